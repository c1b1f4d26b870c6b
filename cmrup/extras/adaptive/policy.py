"""AdaptiveCMRUP: its two settings, and CMRUP's frame around the gate."""

import math
from typing import Any, Never, Self

import numpy as np

from ...delta import planned_delta
from ...engine.args import Seed, one_of, positive, whole
from ...engine.base import NO_ARM, Notes, Quote
from ...engine.inputs import vector
from ...engine.jit import Array
from ...engine.rounds import MODE, NO_DRAWS, as_columns, blank_notes
from ...engine.settings import refuse_options, setting
from ...formulas import DIRECT, EXPLORE, MODES, WAIT
from ...policy import CMRUP
from . import gate
from .fit import empty_fit
from .queue import Queue

SAVED = ("upper", "pivots", "sizes", "theta")  # the fields of `Fit` in the saved file
_FEWEST_TO_DIAGNOSE = 32  # exploring answers
_ROUNDING = 1e-9  # a context may exceed its bound by this share
IGNORED = (
    "A context predicts an impossible valuation: it got a random price, and taught nothing. "
    "Look for codes for missing data and slipped units."
)
OVERDUE = (
    "An exploring quote is overdue: later answers are held back for it, and more prices are "
    "random. Answer or cancel the oldest of policy.open_quotes."
)
_BEYOND_BOUND = (
    "A context is longer than context_bound: its length is {length:.6g}, against {bound:.6g}. The "
    "certified guarantee no longer holds. Rescale the features, or start with a larger bound."
)


class AdaptiveCMRUP(CMRUP):
    """This book's CMRUP for contexts in any order: explore whenever û is uncertain.

    The default is a practical setting with **no proved guarantee**. It depends neither on the
    currency nor on the features' units. `certified` gives the setting that our theorem covers.
    An exploring quote has stage 1, and a probe stage 3. The policy's own `stage` is always 3.

    Args:
        delta: Δ, as a number. The default is the experiment's, or with `bounds` our theorem's.
        bounds: (B_x, B_θ), for the certified gate. Our theorem then holds for any
            `c_ucb` ≥ 1, the default included.
        redirect: With `bounds`, "unit-free" (the default) or "balanced", as for `CMRUP`. The
            practical setting never redirects.

    The other arguments are those of `CMRUP`.

    >>> policy = AdaptiveCMRUP(horizon=1000, dim=2, max_price=3.5, noise_bound=1.0, seed=0)
    >>> policy.quote([1.0, 0.3]).mode
    'explore'
    """

    bounds: tuple[float, float] | None = setting()
    #: λ, L, β and the balanced Δ of the certified setting; else None
    certificate: gate.Certificate | None = setting()

    _saved_as = "AdaptiveCMRUP"
    _fitted_once = False

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        c_ucb: float = 1.0,
        seed: Seed = 0,
        *,
        delta: float | None = None,
        bounds: tuple[float, float] | None = None,
        redirect: str | None = None,
        **unknown: Never,
    ) -> None:
        refuse_options(self, unknown)
        T = whole("horizon", horizon)
        d = whole("dim", dim)
        B = positive("max_price", max_price)
        c = positive("noise_bound", noise_bound)
        # A redirect trusts a score for good, which is safe only while û errs by at most Δ.
        rules = ("never",) if bounds is None else ("unit-free", "balanced")
        redirect = rules[0] if redirect is None else one_of("redirect", redirect, rules)
        if bounds is not None:
            B_x, B_theta = vector("bounds (context_bound, theta_bound)", bounds, 2).tolist()
            bounds = positive("context_bound", B_x), positive("theta_bound", B_theta)
        try:
            certificate = gate.certificate(T, d, B, c, *bounds, redirect) if bounds else None
            beta = certificate.beta if certificate else gate.PRACTICAL_BETA * B
            planned = certificate.delta if certificate else planned_delta("experiment", T, d, B)
            delta = planned if delta is None else positive("delta", delta)
            limit = (delta / beta) ** 2
        except ArithmeticError:
            given = f"{max_price=}, {delta=} and {bounds=}"
            raise ValueError(f"{given} are too far apart in size to compute with") from None
        super().__init__(T, d, B, c, c_ucb, seed, delta=delta, redirect=redirect)
        self._set(bounds=bounds, certificate=certificate)
        self._gate = gate.Gate(limit, B, math.inf if bounds else c)
        self._fit = empty_fit(d, certificate.ridge if certificate else 0.0)
        self._lay_grid(self._fit.theta.copy(), delta)
        self._queue = Queue()

    @classmethod
    def certified(
        cls,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        context_bound: float,
        theta_bound: float,
        seed: Seed = 0,
        *,
        redirect: str = "unit-free",
    ) -> Self:
        """A setting of our theorem, for ‖x‖ ≤ `context_bound` and ‖θ*‖ ≤ `theta_bound`.

        It has C_ucb = √10, with which the bound fails with probability at most 2/T². The
        constructor's `bounds` allows C_ucb = 1: a smaller bound, which fails with probability
        at most 1/T² + 2M/T.
        """
        c_ucb = math.sqrt(10)
        bounds = (context_bound, theta_bound)
        return cls(
            horizon, dim, max_price, noise_bound, c_ucb, seed, bounds=bounds, redirect=redirect
        )

    def _choose(self, x: Array) -> tuple[float, int, str, int]:
        """CMRUP's probe if the gate finds û precise enough, and otherwise a uniform price."""
        draw = self._rng.random()  # one in every round, as in a batch
        mode, low, high = gate.decide(tuple(self._fit), tuple(self._gate), x)
        if mode == DIRECT:
            return super()._choose(x)
        self._check_contexts(x[None])
        if mode == EXPLORE:
            self._queue.add(self.round + 1, x, low, high)
            self._fit_released()
        else:
            self._warn(IGNORED, key="impossible-valuation")
        return low + (high - low) * draw, 1, MODES[mode], NO_ARM

    def _learn(self, quote: Quote, x: Array, sold: bool) -> None:
        """An exploring answer joins the queue for the fit."""
        super()._learn(quote, x, sold)
        if quote.mode == "explore":
            self._queue.answer(quote.round, sold)
            self._fit_released()

    def _forget(self, quote: Quote) -> None:
        """A cancelled quote no longer holds up the queue."""
        self._queue.cancel(quote.round)
        self._fit_released()

    def _fit_released(self) -> None:
        """Bring θ̂ up to date with the answers that the queue lets through."""
        offers, overdue = self._queue.release(self.round - self._patience())
        for x, low, high, sold in offers:
            gate.learn(tuple(self._fit), tuple(self._gate), x, low, high, sold)
        self._set(theta=self._fit.theta.copy())
        if overdue:
            self._warn(OVERDUE, key="overdue")

    def _play(self, contexts: Array, valuations: Array, trace: bool) -> tuple[Array, Notes]:
        """`_choose` and `_learn` for all the rows."""
        self._check_contexts(contexts)
        prices = self._rng.random(len(contexts))  # uniform draws, until they are replaced
        notes = blank_notes(len(contexts), trace)
        probing = (self._grid, self._k, NO_DRAWS, self._watch.cusum)
        modes = gate.batch(self._fit, self._gate, probing, contexts, valuations, prices, notes)
        self._set(theta=self._fit.theta.copy())
        rows = np.flatnonzero(modes == EXPLORE)
        self._add_to_stage1(contexts[rows], prices[rows], prices[rows] <= valuations[rows])
        if WAIT in modes:
            self._warn(IGNORED, key="impossible-valuation")
        self._check_sales()
        if not trace:
            return prices, {}
        notes[modes != DIRECT, MODE] = modes[modes != DIRECT]
        return prices, as_columns(notes, np.where(modes == DIRECT, 3, 1))

    def _check_contexts(self, contexts: Array) -> None:
        """Later contexts may well lie far from the first. The gate judges those."""
        if self._watch.wanted:
            super()._check_contexts(contexts[: self._watch.wanted])
        if self.bounds:
            context_bound, _ = self.bounds
            length = gate._greatest_length(contexts)
            if length > context_bound * (1 + _ROUNDING):
                message = _BEYOND_BOUND.format(length=length, bound=context_bound)
                self._warn(message, key="beyond-context-bound")

    def _add_to_stage1(self, contexts: Array, prices: Array, sold: Array) -> None:
        """Stage 1's sums serve only for its warnings, which are sought as the answers double."""
        before = self._stage1.answers
        self._stage1.add(contexts, prices, sold)
        after = self._stage1.answers
        if after >= _FEWEST_TO_DIAGNOSE and after.bit_length() > before.bit_length():
            unanswered = [quote.price for quote in self.open_quotes if quote.mode == "explore"]
            found = self._stage1.diagnose(self.columns, gated=True, unanswered=unanswered)
            for key, message in found.items():
                self._warn(message, key=key)

    def _warmup_length(self) -> int:
        return 0

    def _settings(self) -> dict[str, Any]:
        settings = {**super()._settings(), "bounds": self.bounds}
        if self.redirect != "balanced":  # the other rules follow from `bounds`
            del settings["redirect"]
        return settings

    def _state(self) -> dict[str, Any]:
        fit = {name: getattr(self._fit, name) for name in SAVED}
        return {**super()._state(), **fit, "queue": self._queue.saved()}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        for name in SAVED:
            np.copyto(getattr(self._fit, name), state[name])
        self._queue = Queue(state["queue"])

    def _shown(self) -> dict[str, Any]:
        shown = {**super()._shown(), "bounds": self.bounds}
        del shown["stage"]
        return shown
