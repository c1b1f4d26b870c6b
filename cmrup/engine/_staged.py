"""What CMRUP needs besides Algorithm 1: to be watched, compiled, changed and saved."""

from collections.abc import Callable
from typing import Any

from ..delta import Rule
from ..stage1 import Stage1
from . import watch
from .base import Policy
from .grid import COUNT, SALES, Grid
from .inputs import named_vector, vector
from .jit import Array
from .rounds import summarise_all
from .settings import EXTENDED_OPTIONS, guard_arguments


@guard_arguments(*EXTENDED_OPTIONS)  # a price_cap that did nothing would be a wrong price
class _Staged(Policy):
    # `CMRUP` sets these, and says what they are.
    noise_bound: float
    c_ucb: float
    redirect: str
    theta: Array | None
    delta: float | None
    grid_size: int | None
    _delta_rule: Rule
    _t1: int
    _stage1: Stage1
    _watch: watch.Watch
    _grid: Grid
    _k: Any
    _lay_grid: Callable[[Array, float], None]

    _fitted_once = True  # θ̂ stands still after Stage 1
    _unused_in_stage1: tuple[str, ...] = ("noise_bound", "c_ucb", "redirect")

    def _check_contexts(self, contexts: Array) -> None:
        """Warn of contexts far from the first ones."""
        if message := self._watch.far_contexts(contexts, self.columns):
            advice = watch.FITTED_ONCE if self._fitted_once else "."
            self._warn(message + advice, key="far-contexts")

    def _check_sales(self) -> None:
        """Warn if prices that used to sell no longer do."""
        # Each new θ̂ moves the probes, which can cost a run of sales on a sound market.
        allowance = 0 if self._fitted_once else self._t1 // 2
        if self._watch.collapsed(self._delay + allowance):
            self._warn(watch.COLLAPSE, key="collapse")

    def _patience(self) -> int:
        """The rounds after which an answer is overdue."""
        return max(self._t1, watch.PATIENCE, 2 * self._delay)

    def _own_kind(self) -> Any:
        """The package's class behind this policy. A subclass may take other arguments."""
        return next(kind for kind in type(self).__mro__ if "_saved_as" in vars(kind))

    def _compile(self) -> None:
        """Take a dummy through every stage, and past its first contexts."""
        dummy = self._own_kind()(horizon=60, dim=1, max_price=1, noise_bound=1, delta=0.5)
        for _ in range(dummy.horizon):
            quote = dummy.quote([1.0])
            dummy.observe(quote, quote.price <= 0.5)

    def _changed(self, name: str, value: Any) -> Any:
        """A setting may change until it is first used, and θ̂ once Stage 1 is done with it."""
        if self.theta is None and name in self._unused_in_stage1:
            settings = self._settings() | {name: value}
            return getattr(self._own_kind()(**settings), name)  # our own constructor checks it
        if self.theta is not None and name == "theta" and self._fitted_once:
            theta, _ = named_vector("theta", value, self.dim, self.columns)
            return theta
        return super()._changed(name, value)

    def _settings(self) -> dict[str, Any]:
        return {
            **super()._settings(),
            "noise_bound": self.noise_bound,
            "c_ucb": self.c_ucb,
            "redirect": self.redirect,
            "delta": self._delta_rule,
        }

    def _state(self) -> dict[str, Any]:
        state: dict[str, Any] = {
            "stage1": self._stage1.saved(),
            "watch": self._watch.saved(),
            "explores_left": self._explores_left,
            "warmups_left": self._warmups_left,
        }
        if self.theta is not None:
            state["theta"] = self.theta
            state["delta"] = self.delta
            state["offers"] = self._grid.table[COUNT, : self.grid_size]
            state["sales"] = self._grid.table[SALES, : self.grid_size]
        return state

    def _restore(self, state: dict[str, Any]) -> None:
        self._stage1.restore(state["stage1"])
        if "watch" in state:
            self._watch.restore(state["watch"])
        if "theta" in state:
            self._lay_grid(vector("theta", state["theta"], self.dim), state["delta"])
            self._grid.table[COUNT, : self.grid_size] = state["offers"]
            self._grid.table[SALES, : self.grid_size] = state["sales"]
            summarise_all(self._grid, self._k, len(state["offers"]))
        self._explores_left = state["explores_left"]
        self._warmups_left = state["warmups_left"]
