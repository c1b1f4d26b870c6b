"""The paper's suggested extensions, built around Algorithm 1."""

from typing import Any, NamedTuple

import numpy as np

from .. import one_round
from ..engine.args import Seed, number, one_of, price_limits, whole
from ..engine.base import NO_ARM
from ..engine.grid import RADIUS, W_NEXT, Grid, checked_size, scan
from ..engine.inputs import vector
from ..engine.jit import Array, inlined
from ..engine.rounds import compile_rounds
from ..engine.settings import EXTENDED_OPTIONS, setting
from ..formulas import DIRECT, WARMUP, clip, probe_price, redirect
from ..policy import CMRUP


class Constants(NamedTuple):
    """Algorithm 1's constants, then the extensions'."""

    delta: float
    c_ucb: float
    log_t: float
    threshold: float
    max_price: float
    size: float  # M
    shift: float  # how far a probe lies above the paper's
    floor: float  # −∞ and +∞ stand for no limit
    cap: float
    discard: float  # 1 to discard the answer to a probe that was clipped at zero, else 0


@inlined
def _price(grid: Grid, k: Constants, u_hat: float, j: int) -> float:
    return probe_price(u_hat, grid.table[W_NEXT, j], k.delta) + k.shift


@inlined
def choose(grid: Grid, k: Any, u_hat: float, drawn: int) -> tuple[float, int, int, int]:
    """Algorithm 1's choice, made again among the allowed probes if it crosses a limit.

    Clipping alone would not do: a probe cut to the cap would be credited with the cap's
    sales at its own higher price, and would win for ever.
    """
    _, selected, played, mode = one_round.choose(grid, k, u_hat, drawn)
    if mode != WARMUP and not k.floor <= _price(grid, k, u_hat, played) <= k.cap:
        lowest = _price(grid, k, u_hat, 0)
        step = 2 * k.delta
        first = int(clip(np.ceil((k.floor - lowest) / step), 0.0, k.size))
        last = int(clip(np.floor((k.cap - lowest) / step), -1.0, k.size - 1))
        if first <= last:
            selected = scan(grid.table, first, last + 1 - first, u_hat, k.delta)
            played, mode = redirect(selected, grid.table[RADIUS, selected], k.threshold)
            if played < first:
                played = selected
                mode = DIRECT
    price = _price(grid, k, u_hat, played)
    if not k.floor <= price <= k.cap or (k.discard and price < 0):
        played = NO_ARM
    return clip(price, max(k.floor, 0.0), min(k.cap, k.max_price)), selected, played, mode


@inlined
def update(grid: Grid, k: Any, played: int, sold: bool) -> None:
    if played != NO_ARM:
        one_round.update(grid, k, played, sold)


class ExtendedCMRUP(CMRUP):
    """CMRUP with more options. With none set, it is CMRUP.

    The book's bound on regret allows for any `explore_rounds` and `warmup`. It does not cover
    the other options.

    Args:
        price_floor: No stage posts less.
        price_cap: No stage posts more.
        explore_range: Stage 1's prices, as (low, high). It should hold every valuation.
        explore_rounds: T₁, the length of Stage 1, from `dim` to `horizon`. The default is
            ⌈T^(2/3)⌉. Every rule for Δ uses this T₁.
        clipped: "keep" or "discard" the answer to a probe that was clipped at zero.
        warmup: The length of Stage 2, or "once" to visit each index one time.
        markdown: The multiple of Δ taken off each probe.

    The other arguments are those of `CMRUP`.
    """

    price_floor: float | None = setting()
    price_cap: float | None = setting()
    explore_range: tuple[float, float] = setting()
    explore_rounds: int | None = setting()
    clipped: str = setting()
    warmup: int | str | None = setting()
    markdown: float = setting()

    _saved_as = "ExtendedCMRUP"
    _unused_in_stage1 = (*CMRUP._unused_in_stage1, "clipped", "warmup", "markdown")
    _rounds = compile_rounds(choose, update, Constants)

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        c_ucb: float = 1.0,
        seed: Seed = 0,
        *,
        price_floor: float | None = None,
        price_cap: float | None = None,
        explore_range: tuple[float, float] | None = None,
        explore_rounds: int | None = None,
        clipped: str = "keep",
        warmup: int | str | None = None,
        markdown: float = 3.0,
        **options: Any,
    ) -> None:
        price_floor, price_cap, low, high = price_limits(price_floor, price_cap, max_price)
        if explore_range is not None:
            start, end = vector("explore_range", explore_range, 2).tolist()
            if not low <= start < end <= high:
                raise ValueError(
                    f"explore_range must be an interval within the allowed prices "
                    f"[{low:g}, {high:g}], got {explore_range!r}"
                )
            low = start
            high = end
        if explore_rounds is not None:
            most = whole("horizon", horizon)
            explore_rounds = whole("explore_rounds", explore_rounds, whole("dim", dim), most)
            if options.get("theta") is not None:
                raise ValueError("explore_rounds cannot be set when theta skips Stage 1")
        if isinstance(warmup, str):
            one_of("warmup", warmup, ("once",))
        elif warmup is not None:
            warmup = whole("warmup", warmup, least=0)
        self._set(
            price_floor=price_floor,
            price_cap=price_cap,
            explore_range=(low, high),
            explore_rounds=explore_rounds,
            clipped=one_of("clipped", clipped, ("keep", "discard")),
            warmup=warmup,
            markdown=number("markdown", markdown),
        )
        super().__init__(horizon, dim, max_price, noise_bound, c_ucb, seed, **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"explore_rounds": None, **state})  # older pickles lack it

    def _explore_length(self) -> int:
        return self.explore_rounds or super()._explore_length()

    def _explore_range(self) -> tuple[float, float]:
        return self.explore_range

    def _warmup_length(self) -> int:
        if self.warmup is None:
            return super()._warmup_length()
        return self._size() if self.warmup == "once" else int(self.warmup)

    def _draw_warmups(self, n: int) -> Array:
        if self.warmup != "once":
            return super()._draw_warmups(n)
        self._warmups_left -= n
        return np.arange(n) + (self._size() - self._warmups_left - n)

    def _constants(self, delta: float) -> Any:
        return Constants(
            **super()._constants(delta)._asdict(),
            size=float(checked_size(self.noise_bound, delta)),
            shift=(3 - self.markdown) * delta,
            floor=self.price_floor or -np.inf,
            cap=self.price_cap or np.inf,
            discard=float(self.clipped == "discard"),
        )

    def _offset(self, w_next: Any) -> Any:
        return super()._offset(w_next) + self._k.shift

    def _settings(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in EXTENDED_OPTIONS}
        if self.explore_rounds is None:  # the saved file's one optional setting
            del options["explore_rounds"]
        return super()._settings() | options
