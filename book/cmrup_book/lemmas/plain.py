"""A recorded run of `PlainCMRUP`, or of a reader's variant of it."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from cmrup.markets.market import Market
from cmrup.plain import PlainCMRUP, Probe
from cmrup.run import simulate

from ._rounding import _with_exact_ties
from .record import PROVED_C_UCB, Record, _planted, threshold

# What `CMRUP` adds to a trace, and `PlainCMRUP` does not.
_NOTES = ("mode", "u_hat", "score", "radius", "count_after", "mean_after", "radius_after")


def _with_fixed_delta(variant: Any, delta: float) -> Any:
    """The variant with Δ fixed from the start, since its __init__ may derive constants from it.

    What it assigns to `delta` is kept as `_wanted_delta`.
    """
    if not (isinstance(variant, type) and issubclass(variant, PlainCMRUP)):
        raise ValueError(
            f"variant must be the class PlainCMRUP or a subclass of it, got {variant!r}. The "
            "compiled policies take no new formulas."
        )
    fixed = property(lambda _: delta, lambda self, value: setattr(self, "_wanted_delta", value))
    return type(variant.__name__, (variant,), {"delta": fixed, "_wanted_delta": None})


class PlainRecord(Record):
    """As `lemma_run`: Stage 1 is skipped, and the worst prediction errs by exactly Δ.

    `redirect` names the τ by which rounds are sorted into Lemma 6's cases, as for `CMRUP`.
    """

    def __init__(
        self,
        variant: type[PlainCMRUP],
        market: Market,
        delta: float,
        horizon: int,
        seed: int = 0,
        redirect: str = "unit-free",
    ) -> None:
        exact, known = _with_exact_ties(market), (market.max_price, market.noise_bound)
        kind = _with_fixed_delta(variant, delta)
        policy = kind(horizon, market.dim, *known, PROVED_C_UCB, seed)
        policy.t = policy.t1
        policy.lay_grid(_planted(market, delta))
        tau, rows = threshold(policy, redirect), []
        noting = SimpleNamespace(
            quote=policy.quote,
            observe=lambda quote, sold: rows.append(_observe(policy, quote, sold, tau)),
        )
        run = simulate(noting, exact, seed, trace=True, rounds=horizon)
        notes = dict(zip(_NOTES, map(np.array, zip(*rows, strict=True)), strict=True))
        vars(run.trace).update(notes, stage=np.where(notes["mode"] == "warmup", 2, 3))
        self._read(run, policy, market, len(policy.n))
        self.tau = tau


def _observe(policy: PlainCMRUP, quote: Probe, sold: bool, tau: float) -> tuple[Any, ...]:
    """Pass the answer on, and give the round's `_NOTES`. Its mode is the case of Lemma 6."""
    if not 0 <= quote.played < len(policy.n):
        raise ValueError(
            f"variant played index {quote.played}, which is not on the grid. If it explores "
            "again after Stage 1, use lemmas.check_all, which sets those rounds aside."
        )

    def count_mean_radius(i: int) -> tuple[int, float, float]:
        n = policy.n[i]
        return n, policy.sales[i] / max(1, n), policy.radius(n, policy.c_ucb, policy.log_t)

    j, u_hat = quote.selected, quote.x @ policy.theta
    _, mean, b = count_mean_radius(j)
    U = policy.score(u_hat, policy.w[j + 1], policy.delta, policy.optimistic_demand(mean, b))
    case = "direct" if b > tau else "redirect" if j else "boundary"
    mode = "warmup" if policy.t < 2 * policy.t1 else case
    policy.observe(quote, sold)
    return mode, u_hat, U, b, *count_mean_radius(quote.played)
