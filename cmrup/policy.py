"""CMRUP: Algorithm 1, compiled. Read `plain.py` first.

`quote` and `observe` come from `Policy`, which checks the input and keeps track of open quotes,
and then calls `_choose` and `_learn` below. What Stages 2 and 3 do in a round is in `one_round.py`.
Its warnings, its compiling and its saved state are in `engine/_staged.py`.
"""

from typing import Any, Never

import numpy as np

from . import one_round
from .delta import CertifiedDelta, Rule, certified_delta, checked_rule, planned_delta
from .engine import watch
from .engine._staged import _Staged
from .engine.args import _SQUARABLE, Seed, one_of, positive, whole
from .engine.base import NO_ARM, DemandCurve, Notes, Quote
from .engine.grid import COUNT, MEAN, RADIUS, W_NEXT, checked_size, empty_grid
from .engine.inputs import named_vector
from .engine.jit import Array
from .engine.rounds import (
    MODE,
    NO_DRAWS,
    as_columns,
    blank_notes,
    compile_rounds,
    summarise_all,
)
from .engine.settings import refuse_options, setting
from .engine.tables import TableLike
from .formulas import EXPLORE, MODES, WAIT, log_horizon, stage_length
from .stage1 import Stage1

_REDIRECTS = ("unit-free", "literal", "balanced", "never")


class CMRUP(_Staged):
    """Conservative-Markdown Redirect-UCB Pricing, the paper's Algorithm 1.

    Args:
        horizon: T, the number of buyers.
        dim: d, the length of a context, its intercept included.
        max_price: B, a price above every valuation.
        noise_bound: c, the furthest a valuation lies from its linear prediction.
        c_ucb: The width of the confidence radii. The theorem holds for any C_ucb ≥ 1.
        seed: An integer or a NumPy Generator. Two policies with one integer post the same
            random prices. None takes a fresh seed.
        delta: Δ, as "experiment" (0.1 B √(d log T / T₁)), a `TheoremDelta`, a
            `CertifiedDelta` or a number.
        theta: An estimate θ̂ to use in place of Stage 1, which is then skipped.
        redirect: The threshold τ; an index is probed directly while b_j > τ. It is Δ/c
            ("unit-free"), the paper's Δ ("literal"), (C_ucb² log T / T)^(1/3), which makes the
            theorem's bound least ("balanced"), or 0 ("never").

    >>> policy = CMRUP(horizon=1000, dim=2, max_price=3.5, noise_bound=1.0, seed=0)
    >>> quote = policy.quote([1.0, 0.3])
    >>> quote
    Quote(price=3.30028, round=1, stage=1, mode='explore')
    >>> policy.observe(quote, sold=False)
    """

    horizon: int
    noise_bound: float = setting()  #: c
    c_ucb: float = setting()  #: C_ucb
    redirect: str = setting()  #: the rule for τ
    theta: Array | None = setting()  #: θ̂, once Stage 1 is over
    delta: float | None = setting()  #: Δ, once Stage 1 is over
    grid_size: int | None = setting()  #: M, once Stage 1 is over

    _saved_as = "CMRUP"
    _rounds = compile_rounds(one_round.choose, one_round.update, one_round.Constants)

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        c_ucb: float = 1.0,
        seed: Seed = 0,
        *,
        delta: Rule = "experiment",
        theta: TableLike | None = None,
        redirect: str = "unit-free",
        **unknown: Never,
    ) -> None:
        refuse_options(self, unknown)
        super().__init__(whole("horizon", horizon), dim, max_price, seed)
        self._set(
            noise_bound=positive("noise_bound", noise_bound),
            c_ucb=positive("c_ucb", c_ucb, most=_SQUARABLE),
            redirect=one_of("redirect", redirect, _REDIRECTS),
            theta=None,
            delta=None,
            grid_size=None,
        )
        self._t1 = self._explore_length()  # T₁
        self._explores_left = self._t1  # quotes still to make in Stage 1
        self._warmups_left = 0  # and in Stage 2, once it has begun
        low, high = self._explore_range()
        self._stage1 = Stage1(self.dim, low, high)
        self._delta_rule = checked_rule(delta, self.dim)
        self._planned_delta = planned_delta(
            self._delta_rule, self.horizon, self.dim, high - low, self._t1
        )
        checked_size(self.noise_bound, self._planned_delta)  # fail now, not after Stage 1
        self._watch = watch.Watch(self.dim, self._t1)
        if theta is not None:
            if isinstance(delta, CertifiedDelta):
                raise ValueError("delta cannot be certified when theta skips Stage 1")
            theta, self.columns = named_vector("theta", theta, self.dim)
            self._lay_grid(theta, self._planned_delta)

    @property
    def stage(self) -> int:
        """The stage of the next quote."""
        if self.theta is None:
            return 1
        return 2 if self._warmups_left else 3

    # One round: `PlainCMRUP.quote` and `PlainCMRUP.observe`.

    def _choose(self, x: Array) -> tuple[float, int, str, int]:
        """The price for context x, with its stage, its mode and the index played."""
        self._check_contexts(x[None])
        stage = self.stage
        if stage == 1:  # a uniform price
            mode = self._take_explores(1)
            return float(self._stage1.price(self._rng.random())), stage, MODES[mode], NO_ARM
        # Stage 2 draws a uniform index. Stage 3 draws none, and takes the best score.
        drawn = int(self._draw_warmups(1)[0]) if stage == 2 else -1
        price, _selected, played, mode = self._rounds.quote(
            self._plain_grid, self._plain_k, self.theta, x, drawn
        )
        return price, stage, MODES[mode], played

    def _learn(self, quote: Quote, x: Array, sold: bool) -> None:
        """Add an answer to Stage 1's regression, or count it at the index played."""
        if quote.mode == "explore":
            self._add_to_stage1(x[None], np.array([quote.price]), np.array([sold]))
        elif quote.stage > 1:
            self._rounds.observe(
                self._plain_grid, self._plain_k, quote.arm, sold, self._watch.cusum
            )
            self._check_sales()

    # Stage 1: T₁ uniform prices, then least squares.

    def _explore_length(self) -> int:
        """T₁ = ⌈T^(2/3)⌉."""
        return stage_length(self.horizon)

    def _explore_range(self) -> tuple[float, float]:
        """Stage 1's prices are uniform on [0, B]."""
        return 0.0, self.max_price

    def _take_explores(self, n: int) -> int:
        """The mode of Stage 1's next n quotes. After T₁ of them, it waits for their answers."""
        if self._explores_left:
            self._explores_left -= n
            return EXPLORE
        if self.round + n > self._t1 + self._patience():
            self._warn(watch.STILL_WAITING, key="still-waiting")
        return WAIT

    def _forget(self, quote: Quote) -> None:
        """A cancelled quote of Stage 1 is replaced by another."""
        if quote.mode == "explore":
            self._explores_left += 1

    def _add_to_stage1(self, contexts: Array, prices: Array, sold: Array) -> None:
        """Take in answers. With the last of the T₁, fit θ̂ and settle Δ."""
        self._stage1.add(contexts, prices, sold)
        if self._stage1.answers == self._t1:
            delta = self._planned_delta
            if isinstance(self._delta_rule, CertifiedDelta):
                certified = certified_delta(self._delta_rule, self.horizon, self._stage1)
                delta = max(delta, certified)
            for key, message in self._stage1.diagnose(self.columns).items():
                self._warn(message, key=key)
            self._lay_grid(self._stage1.fit(), delta)

    # The grid of M = ⌈c/Δ⌉ indices: `PlainCMRUP.lay_grid`.

    def _lay_grid(self, theta: Array, delta: float) -> None:
        """End Stage 1, and begin Stage 2 with every count at zero."""
        size = checked_size(self.noise_bound, delta)
        self._grid = empty_grid(self.noise_bound, delta)
        self._k = self._constants(delta)
        summarise_all(self._grid, self._k, size)
        # For single rounds, since Numba accepts plain tuples several times faster than named ones.
        self._plain_grid = tuple(self._grid)
        self._plain_k = tuple(self._k)
        self._set(theta=theta, delta=delta, grid_size=size)
        self._explores_left = 0
        self._warmups_left = self._warmup_length()
        if size == 1:
            message = watch.SINGLE_POINT.format(delta=delta, c=self.noise_bound)
            self._warn(message, key="single-point")

    def _size(self) -> int:
        """M, or 0 before there is a grid."""
        return self.grid_size or 0

    # Stage 2: T_w uniform indices.

    def _warmup_length(self) -> int:
        """T_w = ⌈T^(2/3)⌉."""
        return stage_length(self.horizon)

    def _draw_warmups(self, n: int) -> Array:
        """The indices of Stage 2's next n quotes."""
        self._warmups_left -= n
        return (self._rng.random(n) * self._size()).astype(np.int64)

    # Stage 3: the best score, redirected once its radius is at most τ.

    def _constants(self, delta: float) -> Any:
        """What `one_round` needs besides the grid, τ included."""
        log_t = log_horizon(self.horizon)
        threshold = {
            "unit-free": delta / self.noise_bound,
            "literal": delta,
            "balanced": (self.c_ucb**2 * log_t / self.horizon) ** (1 / 3),
            "never": 0.0,
        }[self.redirect]
        return one_round.Constants(delta, self.c_ucb, log_t, threshold, self.max_price)

    def demand_curve(self) -> DemandCurve:
        """Each probe's offset p − û and sale rate m̂_j, with the bounds m̂_j ± b_j."""
        with self._lock:
            if self.delta is None:
                raise ValueError("there is no demand curve until Stage 1 is over")
            table = self._grid.table[:, : self.grid_size].copy()
        mean = table[MEAN]
        b = table[RADIUS]
        offers = table[COUNT].astype(int)
        return DemandCurve(
            offset=self._offset(table[W_NEXT]),
            rate=np.where(offers > 0, mean, np.nan),
            lower=np.maximum(mean - b, 0),
            upper=np.where(offers > 0, np.minimum(mean + b, 1), 1.0),
            offers=offers,
        )

    def _offset(self, w_next: Any) -> Any:
        """How far a probe's price lies above û."""
        return one_round.probe_price(0.0, w_next, self._k.delta)

    # Many rounds at once, for `simulate` and `replay`.

    def _play(self, contexts: Array, valuations: Array, trace: bool) -> tuple[Array, Notes]:
        """`_choose` and `_learn` for the leading rows, up to the end of the present stage."""
        stage = self.stage
        n = min(len(contexts), self._explores_left or self._warmups_left or len(contexts))
        contexts = contexts[:n]
        valuations = valuations[:n]
        self._check_contexts(contexts)
        notes = blank_notes(n, trace)
        if stage == 1:
            prices = np.asarray(self._stage1.price(self._rng.random(n)))
            mode = self._take_explores(n)
            notes[:, MODE] = mode
            if mode == EXPLORE:
                self._add_to_stage1(contexts, prices, prices <= valuations)
        else:
            prices = np.empty(n)
            drawn = self._draw_warmups(n) if stage == 2 else NO_DRAWS
            self._rounds.batch(
                self._grid,
                self._k,
                self.theta,
                contexts,
                valuations,
                drawn,
                prices,
                notes,
                self._watch.cusum,
            )
            self._check_sales()
        return prices, as_columns(notes, stage) if trace else {}

    def _shown(self) -> dict[str, Any]:
        shown = {**super()._shown(), "stage": self.stage}
        if self.delta is not None:
            shown.update(delta=float(f"{self.delta:.3g}"), grid_size=self.grid_size)
        return shown
