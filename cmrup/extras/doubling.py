"""The doubling trick: CMRUP with no known horizon."""

from typing import Any

from ..engine.args import Seed, whole
from ..engine.base import DemandCurve, Notes, Policy, Quote
from ..engine.jit import Array
from ..engine.settings import EXTENDED_OPTIONS, guard_arguments, setting
from .extended import ExtendedCMRUP

ADVICE_FROM = 1000  # shorter episodes have too little data for their warnings to mean much


@guard_arguments("redirect", *EXTENDED_OPTIONS)
class Doubling(Policy):
    """Run CMRUP afresh in episodes of length `first_episode`, twice that, and so on.

    `options`, such as `explore_rounds`, go to each episode's `ExtendedCMRUP`. An answer that arrives
    after its episode has ended is accepted, and dropped with the rest of what that episode learned.

    >>> policy = Doubling(dim=1, max_price=3.5, noise_bound=1.0, seed=0)
    >>> for _ in range(10):
    ...     policy.observe(policy.quote([1.0]), sold=False)
    >>> policy.episode.horizon
    8
    """

    first_episode: int = setting()  #: its length, in rounds

    _saved_as = "Doubling"

    def __init__(
        self,
        dim: int,
        max_price: float,
        noise_bound: float,
        c_ucb: float = 1.0,
        seed: Seed = 0,
        *,
        first_episode: int = 1,
        **options: Any,
    ) -> None:
        super().__init__(None, dim, max_price, seed)
        if "theta" in options:
            raise ValueError("theta cannot be given: each episode makes its own estimate")
        self._set(first_episode=whole("first_episode", first_episode))
        #: The current episode's policy, to look at. Quote through `Doubling` itself.
        self.episode: ExtendedCMRUP = ExtendedCMRUP(
            self.first_episode, dim, max_price, noise_bound, c_ucb, **options
        )
        self.episode._rng = self._rng

    @property
    def theta(self) -> Array | None:
        """The current episode's θ̂."""
        return self.episode.theta

    @property
    def delta(self) -> float | None:
        """The current episode's Δ."""
        return self.episode.delta

    def demand_curve(self) -> DemandCurve:
        """The current episode's demand curve."""
        with self._lock:
            return self.episode.demand_curve()

    def _choose(self, x: Array) -> tuple[float, int, str, int]:
        choice = self._current()._choose(x)
        self._advance(1)
        return choice

    def _learn(self, quote: Quote, x: Array, sold: bool) -> None:
        if self._is_current(quote):
            self.episode._delay = self._delay
            self.episode._learn(quote, x, sold)
            self._advance(0)

    def _compile(self) -> None:
        self.episode._compile()

    def _forget(self, quote: Quote) -> None:
        if self._is_current(quote):
            self.episode._forget(quote)

    def _play(self, contexts: Array, valuations: Array, trace: bool) -> tuple[Array, Notes]:
        episode = self._current()
        n = episode.horizon - episode.round
        prices, notes = episode._play(contexts[:n], valuations[:n], trace)
        self._advance(len(prices))
        return prices, notes

    def _is_current(self, quote: Quote) -> bool:
        """Whether the current episode made this quote."""
        return quote.round > self.round - self.episode.round

    def _current(self) -> ExtendedCMRUP:
        """The episode that makes the next quote."""
        if self.episode.round == self.episode.horizon:
            self._begin(2 * self.episode.horizon)
        self.episode.columns = self.columns
        self.episode._delay = self._delay
        return self.episode

    def _begin(self, length: int) -> None:
        """Start a new episode, on the same stream of random numbers."""
        settings: dict[str, Any] = self.episode._settings() | {"horizon": length}
        self.episode = ExtendedCMRUP(**settings)
        self.episode._rng = self._rng

    def _advance(self, rounds: int) -> None:
        """Count the episode's rounds, and pass its warnings on."""
        self.episode.round += rounds
        while self.episode._pending_warnings:
            key, message = self.episode._pending_warnings.pop(0)
            if self.episode.horizon >= ADVICE_FROM:
                self._warn(message, key=key)

    def _settings(self) -> dict[str, Any]:
        settings = self.episode._settings()
        del settings["horizon"]
        return {**settings, "first_episode": self.first_episode}

    def _state(self) -> dict[str, Any]:
        episode = self.episode
        return {"length": episode.horizon, "round": episode.round, "episode": episode._state()}

    def _restore(self, state: dict[str, Any]) -> None:
        self._begin(state["length"])
        self.episode._restore(state["episode"])
        self.episode.round = state["round"]
        self.episode._pending_warnings.clear()

    def _shown(self) -> dict[str, Any]:
        return {**super()._shown(), "episode": self.episode.horizon}
