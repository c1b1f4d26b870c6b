"""A run of CMRUP in the paper's symbols, seen by an analyst who knows the market."""

import copy
import math
import warnings
from typing import Any

import numpy as np

from cmrup.delta import Rule
from cmrup.engine.args import number, positive
from cmrup.engine.base import PricingWarning
from cmrup.engine.jit import Array
from cmrup.extras.extended import ExtendedCMRUP
from cmrup.formulas import stage_length
from cmrup.markets.market import Market
from cmrup.plain import PlainCMRUP
from cmrup.policy import CMRUP
from cmrup.run import Run, _require_market, simulate

from .. import gallery
from ._rounding import _at_most, _tie, _with_exact_ties

PROVED_C_UCB = math.sqrt(10)


def threshold(policy: Any, redirect: str | None = None) -> float:
    """τ by the policy's rule, or by the one named. A policy that never redirects is held to Δ/c."""
    rule = redirect or getattr(policy, "redirect", None)
    if rule == "balanced":
        return (policy.c_ucb**2 * math.log(max(policy.horizon, 2)) / policy.horizon) ** (1 / 3)
    return policy.delta if rule == "literal" else policy.delta / policy.noise_bound


class Record:
    """Simulate a fresh CMRUP. The arrays cover its probes: the rounds of Stages 2 and 3.

    The grid and the threshold are worked out here from the paper, not read from the policy.
    A price within rounding of a valuation sells, as it would in real numbers.
    """

    def __init__(self, policy: CMRUP, market: Market, seed: int = 0) -> None:
        _refuse_variants("Record", policy)
        if not hasattr(policy, "grid_size"):
            raise ValueError(f"policy must be a CMRUP, or a subclass of it, got {policy!r}")
        run = simulate(policy, _with_exact_ties(market), seed, trace=True)
        if policy.delta is None or policy.grid_size is None:
            raise ValueError("policy has too short a horizon to finish Stage 1")
        self._read(run, policy, market, policy.grid_size)

    def _read(self, run: Run, policy: Any, market: Market, size: int) -> None:
        self.run, self.policy, self.market = run, policy, market
        self.S = _with_exact_ties(market).noise.survival
        self.T, self.B, self.c = policy.horizon, policy.max_price, policy.noise_bound
        self.delta, self.M, self.C = policy.delta, size, policy.c_ucb
        self.kappa, self.log_T = market.assumptions().buffer, math.log(max(self.T, 2))
        self.tau = threshold(policy)

        trace = self.run.trace
        probes = trace.stage > 1
        self.u, self.u_hat, self.p = trace.u[probes], trace.u_hat[probes], trace.price[probes]
        self.o, self.m = trace.sold[probes], trace.demand[probes]
        self.V, self.regret = trace.oracle[probes], trace.regret[probes]
        self.j, self.a = trace.selected[probes], trace.played[probes]
        self.mode = trace.mode[probes]
        self.U, self.b = trace.score[probes], trace.radius[probes]  # of j, before the round
        # Of the played index a, after the round: the policy's own numbers, then the truth.
        self.m_hat, self.b_a = trace.mean_after[probes], trace.radius_after[probes]
        self.n, total = _running_totals(self.a, self.m)
        self.m_bar = total / self.n

    def w(self, i: int | Array) -> Array:
        """The grid point w_i, for an index or an array of them."""
        return -self.c + 2 * i * self.delta

    def alpha(self, j: int | Array) -> Array:
        """α_j, the fall in demand across the landing cell of j."""
        return self.S(self.w(j - 1)) - self.S(self.w(j))

    def only(self, *modes: str) -> "Record":
        """The same record, cut down to the rounds of these modes."""
        part, keep = copy.copy(self), np.isin(self.mode, modes)
        arrays = ((k, v) for k, v in vars(self).items() if isinstance(v, np.ndarray))
        vars(part).update({name: values[keep] for name, values in arrays})
        return part

    def stage3(self) -> "Record":
        """The same record, without the warm-up."""
        return self.only("direct", "redirect", "boundary")

    def _unmet_hypotheses(self) -> list[str]:
        """What Lemmas 3 to 7 ask of the market, of Δ and of û, and this run lacks."""
        unmet = _unmet_by_market(self.market, self.delta)
        if not _at_most(abs(self.u_hat - self.u), self.delta).all():
            unmet.append("|û − u| exceeds Δ")
        return unmet


def _running_totals(played: Array, values: Array) -> tuple[Array, Array]:
    """After each round: how often its index has been played, and the sum of those plays' values."""
    n, total = np.zeros((2, len(played)))
    for index in np.unique(played):
        plays = np.flatnonzero(played == index)
        n[plays], total[plays] = np.arange(len(plays)) + 1, np.cumsum(values[plays])
    return n, total


def _unmet_by_market(market: Market, delta: float) -> list[str]:
    """Lemmas 3 to 7 need bounded noise and Assumption 3, but no law for the contexts."""
    c, assumptions = market.noise_bound, market.assumptions()
    low, high = market.noise.support
    if not c:
        return ["c is zero; give the market a noise_bound"]
    if not np.isfinite(high - low):
        return ["the noise is unbounded (Assumption 1)"]
    if max(-low, high) > c + _tie(market):
        return ["the noise can exceed c (Assumption 1)"]
    if assumptions.failures[3]:
        return [f"{fault} (Assumption 3)" for fault in assumptions.failures[3]]
    if not _at_most(2 * delta, assumptions.buffer):
        return [f"2Δ = {2 * delta:.3g} exceeds κ = {assumptions.buffer:.3g}"]
    return []


def _planted(market: Market, error: float, direction: Array | None = None) -> Array:
    """θ* moved in a direction, so far that the worst prediction errs by `error`.

    By default it is the coefficient of the last feature that is not always zero.
    """
    if direction is None:
        used = np.flatnonzero(np.diag(market.contexts.second_moment))
        direction = np.eye(market.dim)[used[-1:]].sum(axis=0)
    reach = np.abs(market.contexts.value_range(direction)).max()
    return market.theta + direction * error / (reach or 1.0)


def _refuse_variants(call: str, *arguments: Any) -> None:
    for argument in arguments:
        kind = argument if isinstance(argument, type) else type(argument)
        if issubclass(kind, PlainCMRUP):
            name = kind.__name__
            raise ValueError(
                f"{call} runs the compiled CMRUP, and cannot take {name}. To check every lemma "
                f"on it, call lemmas.check_all({name}, market). To record one run, call "
                f"lemmas.PlainRecord({name}, market, delta, horizon)."
            )


def lemma_run(
    market: Market,
    delta: float = 1 / 8,
    *,
    error: float = 1.0,
    c_ucb: float = PROVED_C_UCB,
    horizon: int = 150_000,
    seed: int = 0,
    **options: Any,
) -> Record:
    """Hand CMRUP a θ̂ whose worst prediction errs by exactly `error` · Δ, and record it.

    The error is in the last coefficient. `options`, such as `markdown=2` or `redirect="never"`,
    go to the policy.
    """
    _refuse_variants("lemma_run", market, delta, *options.values())
    _require_market(market)
    theta = _planted(market, number("error", error) * positive("delta", delta))
    kind = ExtendedCMRUP if set(options) - {"redirect"} else CMRUP
    known = (horizon, market.dim, market.max_price, market.noise_bound, c_ucb, seed)
    return Record(kind(*known, delta=delta, theta=theta, **options), market, seed)


def lemma_runs(*, delta: float | None = None, seed: int = 0, **options: Any) -> list[Record]:
    """`lemma_run` on each lemma market, with Δ = 1/8 and 1/16 unless `delta` is given.

    The runs take the seeds `seed`, `seed + 1`, and so on.
    """
    deltas = (1 / 8, 1 / 16) if delta is None else (delta,)
    cases = [(market, each) for market in gallery.lemma_markets().values() for each in deltas]
    return [lemma_run(*case, seed=seed + i, **options) for i, case in enumerate(cases)]


def stage1_error(market: Market, horizon: int, seed: int, delta: Rule) -> tuple[float, float]:
    """Run Stage 1 alone. The worst error of û over all contexts, and the Δ that the rule gave."""
    _refuse_variants("stage1_error", market, horizon, seed, delta)
    _require_market(market)
    known = (horizon, market.dim, market.max_price, market.noise_bound)
    policy = CMRUP(*known, seed=seed, delta=delta)
    with warnings.catch_warnings(action="ignore", category=PricingWarning):  # no grid is used
        simulate(policy, market, seed, rounds=stage_length(horizon))
    assert policy.delta is not None, "Stage 1 is over"
    return market.prediction_error(policy.theta), policy.delta
