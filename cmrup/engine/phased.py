"""A frame for policies that refit between phases and run compiled steps within them."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .args import Seed, whole
from .base import NO_ARM, Notes, Policy, Quote
from .jit import Array, compiled_for, inlined

TICKS = 2.0**32  # in one unit of price
# The columns of the log.
FEATURES = slice(None, -2)
SHARE = -2
SOLD = -1

_DUMMY_PHASE = 15  # rounds
_DUMMY_ROUNDS = 4 * _DUMMY_PHASE  # enough to reach every kind of phase


class Scale(NamedTuple):
    """Three prices. Compiled code takes them as a plain tuple."""

    unit: float
    floor: float
    cap: float


class Steps(NamedTuple):
    choose: Callable[..., tuple[float, int]]
    learn: Callable[..., Any]
    batch: Callable[..., int]


@inlined
def to_tick(share: Any) -> Any:
    """Round a share of the unit, so that a change of currency cannot change its last bit."""
    return np.rint(share * TICKS) / TICKS


@inlined
def _price(share: float, scale: Any) -> float:
    """The allowed price nearest to a share of the unit."""
    unit, floor, cap = scale
    return min(max(to_tick(share) * unit, floor), cap)


def compile_steps(choose: Callable[..., Any], learn: Callable[..., Any]) -> Steps:
    """Compile `choose(state, x, draw) -> (share, arm)` and `learn(state, x, share, arm, sold)`.

    `share` is the price over the policy's unit, and `draw` is uniform on [0, 1). If `learn`
    returns True, a batch stops there, and so does the phase.
    """

    def choose_one(state: Any, x: Array, draw: float, scale: Any) -> tuple[float, int]:
        share, arm = choose(state, x, draw)
        return _price(share, scale), arm

    def learn_one(state: Any, x: Array, share: float, arm: int, sold: bool) -> None:
        learn(state, x, share, arm, sold)

    def batch(state: Any, contexts: Array, values: Array, scale: Any, draws: Array) -> int:
        unit = Scale(*scale).unit
        for t in range(len(contexts)):  # each draw is replaced by its price
            share, arm = choose(state, contexts[t], draws[t])
            price = _price(share, scale)
            draws[t] = price
            if learn(state, contexts[t], to_tick(price / unit), arm, price <= values[t]):
                return t + 1
        return 0

    return Steps(*(compiled_for(choose, step) for step in (choose_one, learn_one, batch)))


class PhasedPolicy(Policy):
    """Works in shares of a unit of price. A phase of mode "explore" posts random prices."""

    horizon: int
    _steps: Steps
    _keeps_history = True
    _needs_horizon = True  # its prices depend on the horizon

    def __init__(self, horizon: Any, dim: int, max_price: float, seed: Seed) -> None:
        endless = horizon is None and not self._needs_horizon
        super().__init__(None if endless else whole("horizon", horizon), dim, max_price, seed)
        self._scale: tuple[float, float, float] = Scale(self.max_price, 0.0, self.max_price)
        self._phase = 0
        self._phase_end = 0  # the round with which this phase ends
        self._mode = ""
        self._step_state: Any = ()  # what the compiled steps read and update
        self._log = np.empty((0, self.dim + 2))  # a row for each answer, in the order answered
        self._answers = 0

    @abstractmethod
    def _next_phase(self) -> tuple[float, str]:
        """Refit, set `_step_state`, and give the length and mode of phase `_phase`."""

    def _history(self, start: int = 0) -> tuple[Array, Array, Array]:
        """The contexts, shares and sales of the answers from `start` on."""
        rows = self._log[start : self._answers]
        return rows[:, FEATURES], rows[:, SHARE], rows[:, SOLD]

    def _begin_phase(self) -> None:
        self._phase += 1
        length, self._mode = self._next_phase()
        self._phase_end += max(int(np.ceil(length)), 1)

    def _random_prices(self, draws: Array) -> Array:
        """The prices for draws that are uniform on [0, 1)."""
        return to_tick(draws) * self.max_price

    def _share_of(self, price: Any) -> Any:
        """A price, or an array of them, as a share of the unit."""
        unit, _floor, _cap = self._scale
        return to_tick(price / unit)

    def _choose(self, x: Array) -> tuple[float, int, str, int]:
        if self.round == self._phase_end:
            self._begin_phase()
        draw = self._rng.random()
        if self._mode == "explore":
            price = self._random_prices(np.array([draw]))[0]
            arm = NO_ARM
        else:
            price, arm = self._steps.choose(self._step_state, x, draw, tuple(self._scale))
        return float(price), self._phase, self._mode, arm

    def _learn(self, quote: Quote, x: Array, sold: bool) -> None:
        share = self._share_of(quote.price)
        if self._keeps_history:
            self._record(x[None], share, sold)
        # An arm of an earlier phase means nothing now; its answer waits for the next refit.
        if quote.stage == self._phase and self._mode != "explore":
            self._steps.learn(self._step_state, x, share, quote.arm, sold)

    def _compile(self) -> None:
        """Hurry a dummy through its first few phases."""
        dummy = self._dummy()
        dummy._set(horizon=dummy.horizon + dummy.round + _DUMMY_ROUNDS)
        for t, x in enumerate(np.random.default_rng(0).random((_DUMMY_ROUNDS, dummy.dim))):
            if t % _DUMMY_PHASE == 0:
                dummy._phase_end = dummy.round
            valuation = dummy.max_price * (0.3 + x[0] / 2)
            quote = Policy.quote(dummy, x)
            Policy.observe(dummy, quote, quote.price < valuation)

    def _dummy(self) -> "PhasedPolicy":
        """A policy of this kind that `_compile` may use up."""
        return copy.deepcopy(self)

    def _play(self, contexts: Array, valuations: Array, trace: bool) -> tuple[Array, Notes]:
        if self.round == self._phase_end:
            self._begin_phase()
        n = min(len(contexts), self._phase_end - self.round)
        contexts = contexts[:n]
        valuations = valuations[:n]
        prices = self._rng.random(n)  # uniform draws, until they are replaced
        if self._mode == "explore":
            prices = self._random_prices(prices)
        elif stop := self._steps.batch(
            self._step_state, contexts, valuations, tuple(self._scale), prices
        ):
            self._rng.bit_generator.advance(stop - n)  # type: ignore[attr-defined]
            n, self._phase_end = stop, self.round + stop
            contexts, valuations, prices = contexts[:n], valuations[:n], prices[:n]
        if self._keeps_history:
            self._record(contexts, self._share_of(prices), prices <= valuations)
        if not trace:
            return prices, {}
        return prices, {"stage": np.full(n, self._phase), "mode": np.full(n, self._mode)}

    def _record(self, contexts: Array, shares: Any, sold: Any) -> None:
        """Add answers to the log."""
        start = self._answers
        end = start + len(contexts)
        if end > len(self._log):
            longer = np.empty((2 * end, self.dim + 2))
            longer[:start] = self._log[:start]
            self._log = longer
        rows = self._log[start:end]
        rows[:, FEATURES] = contexts
        rows[:, SHARE] = shares
        rows[:, SOLD] = sold
        self._answers = end

    def _changed(self, name: str, value: Any) -> Any:
        if name == "horizon" and not self._needs_horizon:
            return None if value is None else whole("horizon", value)
        return super()._changed(name, value)

    def __getstate__(self) -> dict[str, Any]:
        # The rest of the log is unwritten memory.
        return {**super().__getstate__(), "_log": self._log[: self._answers]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_scale" not in state:  # the oldest pickles
            self._scale = Scale(self.max_price, 0.0, self.max_price)
