"""The verdict on each of Lemmas 2 to 7, from a variant's runs."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cmrup.delta import CertifiedDelta, certified_delta
from cmrup.markets.contexts import FiniteContexts
from cmrup.markets.market import Market
from cmrup.stage1 import Stage1

from ..display import _cell
from . import inequalities
from ._observed import _INACCURATE, _WIDEST, _ObservedRun, _play_stage1
from ._rounding import _at_most
from .checking import Inequalities, Report, measure, tally
from .terms import regret_terms, term_bounds

_CASES = ("direct", "redirect", "boundary")  # of Lemma 6
_STAGE1_HORIZON, _STAGE1_ROUNDS = 8_000_000, 40_000  # T, and its T₁
_STAGE1_FAILURE = 1e-9  # the chance that a right Stage 1 is called wrong
_MOST_CORNERS_DIM = 12  # a box with more features has too many corners to visit
_SAMPLE = 1000  # contexts drawn to learn the market's scale


class Finding(NamedTuple):
    """What the runs showed of one lemma."""

    status: str  #: "holds", "violated", "no cases" or "hypothesis fails"
    why: str  #: the reason, and what was not checked
    report: Report  #: the cases, violations and tightest margin of each inequality
    proof_gap: bool = False  #: it held, but a step of its proof may fail in other runs


def _confidence(r: Any) -> Inequalities:
    r, index = r.stage3(), np.arange(r.M)
    yield "S(w_j) ≤ the upper bound", r.S(r.w(index)), r.uppers
    yield "the upper bound ≤ S(w_(j−1)) + 2b_j", r.uppers, r.S(r.w(index - 1)) + 2 * r.radii


def _optimism(r: Any) -> Inequalities:
    r = r.stage3()
    if len(r.j):
        yield "the grid reaches c: c ≤ w_M", r.c, r.w(r.M)
    yield "V* ≤ max_j U_j", r.V, r.scores.max(axis=1)


def _one_round(r: _ObservedRun) -> Inequalities:
    j, a = r.stage3().j, r.stage3().a
    nearest_allowed = a.clip((j - 1).clip(0), j)
    yield "the index played is j, or j − 1 if there is one", abs(a - nearest_allowed), 0
    yield from inequalities.direct_case(r)
    yield from inequalities.redirect_case(r)
    yield from inequalities.boundary_case(r)


def _adding_up(r: _ObservedRun) -> Inequalities:
    if not len(r.stage3().j):
        return
    terms = regret_terms(r)
    charges = sum(terms.values()) - terms["credit"]
    yield "regret ≤ opening + grid + confidence + jumps", r.regret.sum(), charges
    if _total_bites(r):
        yield from inequalities.stage3_total(r)
    # The cap is on every probe of the selected index, whether or not τ called for it.
    counted = r.only("warmup", *_CASES)
    stayed = (counted.mode == "redirect") & (counted.a == counted.j)
    counted.mode = np.where(stayed, "direct", counted.mode)
    counted.a = counted.a.clip(0, r.M - 1)
    yield from inequalities.counting_bounds(counted)


def _total_bites(r: _ObservedRun) -> bool:
    """Whether Lemma 7's bound is under the trivial one, the regret of always posting zero."""
    bounds = term_bounds(r)
    return bool(sum(bounds.values()) - bounds["opening"] < r.stage3().V.sum())


def _scores_cover_cells(r: Any) -> bool:
    """Lemma 5's proof: each score is at least its cell's top price times its top demand."""
    r, index = r.stage3(), np.arange(r.M)
    prices = r.u[:, None] + np.minimum(r.w(index + 1), r.c)
    return bool(_at_most(prices * r.S(r.w(index)), r.scores).all())


_CHECKS: dict[int, Callable[[Any], Inequalities]] = {
    3: lambda r: inequalities.sandwich(r.only("warmup", *_CASES)),
    4: _confidence,
    5: _optimism,
    6: _one_round,
    7: _adding_up,
}


def _not_checked(causes: list[str]) -> Finding:
    return Finding("hypothesis fails", f"Not checked: {'; '.join(causes)}.", Report())


def _stage1_finding(make: Callable[[int], Any], market: Market, seed: int) -> Finding:
    """Lemma 2, with the Δ that Stage 1's own contexts certify."""
    failures = market.assumptions().failures
    if unmet := [f"{fault} (Assumption {k})" for k in (1, 2) for fault in failures[k]]:
        return _not_checked(unmet)
    if not market.noise_bound:
        return Finding("no cases", "With c = 0 there is no grid to end Stage 1.", Report())
    horizon = _STAGE1_HORIZON
    while (policy := make(horizon)).t1 > _STAGE1_ROUNDS and horizon > _STAGE1_ROUNDS:
        horizon //= 2
    buyers = market.sample(min(horizon, 2 * _STAGE1_ROUNDS), seed)
    if (played := _play_stage1(policy, buyers)) == len(buyers.u):
        return Finding("no cases", f"Stage 1 did not end in {played:,} rounds.", Report())

    listed = market.dim <= _MOST_CORNERS_DIM or isinstance(market.contexts, FiniteContexts)
    points = market.contexts.points if listed else buyers.contexts[:_SAMPLE]
    sums = Stage1(market.dim, 0.0, market.max_price)
    sums.xx = buyers.contexts[:played].T @ buyers.contexts[:played]
    delta = certified_delta(CertifiedDelta(points, failure=_STAGE1_FAILURE), horizon, sums)
    error = abs(points @ (policy.theta - market.theta)).max()
    why = f"After {played:,} rounds the error is {_cell(error)}, "
    why += f"and the certified Δ is {_cell(delta)}."
    report = tally([("|û − u| / Δ ≤ 1", error / delta, 1)])
    if report.holds and delta >= (points @ market.theta).max():
        return Finding("no cases", f"{why} So large a Δ would cover θ̂ = 0.", Report())
    if report.holds and error > policy.delta:
        own = _cell(policy.delta)
        why += f" The policy's own Δ is only {own}, so it is outside the theorem."
    return Finding(report.status, why, report)


def _finding(lemma: int, runs: list[_ObservedRun]) -> Finding:
    if not runs:
        return Finding("no cases", "No quote was a Probe that selects an index.", Report())
    departures = sorted({cause for run in runs for cause in run.departures})
    if lemma == 7 and departures:
        return _not_checked(departures)
    report = measure(_CHECKS[lemma], *runs)
    modes = {mode for run in runs for mode in np.unique(run.mode)}
    notes = list(_constants(lemma, runs))
    for label, line in report.items():
        if line.violations:
            why = f"“{label}” fails in {line.violations:,} of {line.cases:,} cases."
            return Finding("violated", " ".join([why, *notes]), report)
    if not report._cases:
        if _INACCURATE in departures:
            return _not_checked([_INACCURATE])
        why = "No round of Stage 3 called the method score for all the indices, in order."
        return Finding("no cases", why, report)
    if lemma == 7 and "direct" not in modes:
        return Finding("no cases", " ".join(["No probe was direct.", *notes]), report)

    gaps = []  # faults in the proof that these runs happened to forgive
    if lemma == 4 and any(run.too_narrow for run in runs):
        gaps.append("But a bound is narrower than its count warrants, and may fail elsewhere.")
    if lemma == 4 and any(run.never_shrinks for run in runs):
        gaps.append("But a bound does not shrink with its count, and will fail in longer runs.")
    if lemma == 5 and not all(map(_scores_cover_cells, runs)):
        gaps.append("But a score is too low for the proof, so it may fail on another market.")
    if _INACCURATE in departures:
        notes.append(f"Some rounds were set aside, because {_INACCURATE}.")
    if lemma == 6 and (missing := [case for case in _CASES if case not in modes]):
        notes.append(f"No {' or '.join(missing)} round occurred.")
    if lemma == 7 and not any(map(_total_bites, runs)):
        notes.append("Only its steps were checked: its total exceeds the trivial bound.")
    return Finding("holds", " ".join(gaps + notes), report, proof_gap=bool(gaps))


def _constants(lemma: int, runs: list[_ObservedRun]) -> Iterator[str]:
    """The constants with which this lemma was stated, where they are not the usual ones."""
    widened = [run.C for run in runs if not _at_most(run.C, run.policy.c_ucb)]
    if widened and lemma in (4, 6, 7):
        yield f"Stated with C_ucb = {max(widened):.2g}, to cover the wider bound."
    if lemma in (4, 6, 7) and any(run.too_wide for run in runs):
        yield f"Its bound grows over {_WIDEST} radii wide; if that is meant, raise c_ucb."
    moved = [run.tau for run in runs if run.tau != run.delta / run.c]
    if moved and lemma in (6, 7):
        yield f"Stated with the variant's threshold, τ ≈ {max(moved):.2g}."
