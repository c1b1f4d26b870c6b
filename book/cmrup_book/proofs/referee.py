"""Which lemmas survive a change to the algorithm's formulas?"""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import z3

from cmrup.plain import PlainCMRUP

from .. import _edits, gallery, lemmas
from ..display import _Verdicts
from . import steps as s
from ._witness import _STORIES, _witness
from .dependencies import theorem
from .solver import Statement, Undecided, claim_of, conjuncts, example
from .states import THRESHOLDS, any_round, known, pinned_down
from .variants import Formulas, Unfollowable, other_changes


def _demand_bounds(r: lemmas.Record) -> Iterator[tuple[str, Any, Any]]:
    """Lemma 4 on a run, for the variant's own optimistic demand."""
    D = np.array(list(map(r.policy.optimistic_demand, r.m_hat.tolist(), r.b_a)), dtype=float)
    yield "S(w_j) ≤ D_j", r.S(r.w(r.a)), D
    yield "D_j ≤ S(w_(j−1)) + 2b_j", D, r.S(r.w(r.a - 1)) + 2 * r.b_a


PROVED = "proved"
REFUTED = "refuted"
RESTS = "rests on a broken lemma"
UNDECIDED = "undecided"
TIMEOUT_MS = 10_000
CHECKS = {
    3: [lemmas.sandwich],
    4: [_demand_bounds],
    5: [lemmas.optimism],
    6: [lemmas.direct_case, lemmas.redirect_case, lemmas.boundary_case],
    7: [lemmas.counting_bounds, lemmas.stage3_total],
}
# For each of the solver's symbols: the book's, and a familiar value to try first.
SYMBOLS: dict[str, tuple[str, float]] = {
    "C": ("C_ucb", 1),
    "d": ("d", 2),
    "c": ("c", 1),
    "delta": ("Δ", 0.125),
    "B": ("B", 4),
    "j": ("j", 4),
    "u": ("u", 2.25),
    "u_hat": ("û", 2.375),
}
_FAMILIAR = {name: value for name, (_, value) in SYMBOLS.items()}
_UNROUND = _FAMILIAR | {"u": 2.254, "u_hat": 2.129}  # for formulas that round
_ROUNDS = 3000  # of each run: enough for all three of Lemma 6's cases
_USES_THE_COUNTS = 4  # the first lemma that does
_USES_THE_THRESHOLD = (6, 7)
_USE_CHECK_ALL = "To check this variant on runs, use lemmas.check_all."
_NO_ROUND = "The solver found no round that breaks the lemma."
_AFTER_A_FAILED_STEP = {
    4: "A bound of another shape or width needs a concentration inequality of its own.",
    7: "The lemma may still hold, perhaps with other constants.",
}


class Verdict(NamedTuple):
    """What became of one lemma."""

    status: str  #: "proved", "refuted", "rests on a broken lemma" or "undecided"
    why: str = ""  #: the reason, in words
    counterexample: dict[str, float] | None = None  #: a round that violates it, by symbol
    cases: int = 0  #: inequalities of the lemma and its proof, checked on the variant's runs
    violations: int = 0  #: how many of those failed


@dataclass(frozen=True, repr=False)
class Examination(_Verdicts):
    """A `Verdict` for each of Lemmas 3 to 7. Lemma 2 does not involve the five formulas."""

    verdicts: dict[int, Verdict]  #: by the lemma's number
    threshold: str = "Δ/c"  #: the τ with which Lemmas 6 and 7 were stated
    remarks: tuple[str, ...] = ()  #: on edits that are ignored, and runs that crashed

    @property
    def broken(self) -> list[int]:
        """The numbers of the lemmas that are not proved."""
        return [number for number, verdict in self.verdicts.items() if verdict.status != PROVED]

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "lemma": number,
                "verdict": v.status,
                "why": v.why,
                "violated in runs": f"{v.violations:,} of {v.cases:,}" if v.cases else "no run",
            }
            for number, v in self.verdicts.items()
        ]


class _Gap(NamedTuple):
    """Why a lemma is not proved."""

    why: str
    broken: list[Any] | None = None  # the conditions under which a step fails


def examine(variant: type[PlainCMRUP]) -> Examination:
    """Prove each lemma again with the variant's formulas, and check it on the variant's runs.

    The variant's `__init__` and its five formulas are run on symbols, down every branch, with
    nothing in reach but numbers, mathematical functions and other such code. A formula that goes
    beyond that leaves undecided the lemmas that use it, and a change to any other method leaves
    them all so. Lemma 4 is stated for the variant's own `optimistic_demand`. The threshold τ may
    be Δ/c, the paper's Δ, or the balanced (C² log T / T)^(1/3).

    "Refuted" means that the lemma, with the book's constants, is false in a round that can occur.
    It does not mean that the variant is bad. A step that fails with no such round is "undecided".

    It cannot see floating-point error, a constant that other code changes later, or options of
    `__init__` at values other than their defaults.
    """
    if not (isinstance(variant, type) and issubclass(variant, PlainCMRUP)):
        raise ValueError(f"variant must be a subclass of PlainCMRUP, got {variant!r}")
    remarks = _edits.remarks_on(variant)
    try:
        if changes := ", ".join(other_changes(variant)):
            raise Unfollowable(f"The solver sees only the formulas, but {changes} changed too")
        formulas = Formulas(variant)
    except Unfollowable as error:
        undecided = dict.fromkeys(CHECKS, Verdict(UNDECIDED, f"{error}."))
        return Examination(undecided, remarks=(*remarks, _USE_CHECK_ALL))
    with s.using(formulas):
        rule = _threshold_rule(formulas)
        _require_values(formulas, rule)
    tau, _ = THRESHOLDS[rule]
    checkable = not formulas.keep_state  # which runs and built rounds take for granted
    lines, crashes = _by_runs(variant, rule, gallery.quick_markets() if checkable else [])
    remarks += crashes[:1] if checkable else [_USE_CHECK_ALL]
    unforeseen = crashes and not any(_gaps(number, formulas, rule) for number in CHECKS)

    verdicts: dict[int, Verdict] = {}
    for number, lemma in theorem().lemmas.items():
        report = lemmas.checking.tally(lines[number])
        uses = {f"Lemma {k}": verdicts[k].status for k in lemma.uses}
        unproved = " and ".join(name for name in uses if uses[name] != PROVED)
        broken = " and ".join(name for name in uses if uses[name] in (REFUTED, RESTS))
        gaps = [] if broken else _gaps(number, formulas, rule)
        if unforeseen:
            gaps.append(_Gap("A run crashed."))
        if not unproved:  # the proof is for real numbers, and a run is not
            gaps += [_Gap(f"A run violates “{k}”.") for k in report if report[k].violations]
        if broken:
            verdict = Verdict(RESTS, f"It uses {broken}.")
        elif gaps and checkable and (found := _search(variant, number, gaps, rule)):
            verdict = Verdict(REFUTED, *found)
        elif gaps:
            why, failed = gaps[0]
            more = _AFTER_A_FAILED_STEP.get(number, _NO_ROUND)
            verdict = Verdict(UNDECIDED, f"{why} {more}" if failed else why)
        elif unproved:
            verdict = Verdict(UNDECIDED, f"Its own steps are proved. It needs {unproved}.")
        else:
            verdict = Verdict(PROVED)
        if number in _USES_THE_THRESHOLD and verdict.status in (PROVED, REFUTED):
            verdict = verdict._replace(why=f"With τ = {tau}. {verdict.why}".strip())
        verdicts[number] = verdict._replace(
            cases=sum(tally.cases for tally in report.values()),
            violations=sum(tally.violations for tally in report.values()),
        )
    return Examination(verdicts, tau, tuple(remarks))


def _search(variant: type, number: int, gaps: list[_Gap], rule: str) -> Any:
    """Look for a round that violates the lemma: among familiar values, then where a step fails."""
    if number not in _STORIES:  # one round cannot refute Lemma 7's sum
        return None
    states = (pinned_down(gap.broken, _FAMILIAR) for gap in gaps if gap.broken)
    symbols = {name: z3.Real(name) for name in SYMBOLS}
    hints = (example(state, symbols, TIMEOUT_MS) for state in states if state)
    with suppress(Undecided), warnings.catch_warnings(action="ignore"):
        for near in itertools.chain([_FAMILIAR, _UNROUND], hints):
            if near and (found := _witness(variant, number, near, rule)):
                return found
    return None


def _gaps(number: int, formulas: Formulas, rule: str) -> list[_Gap]:
    """What is missing from a lemma's own proof. The theorem covers steps that are unchanged."""
    edited = {*formulas.changed, *formulas.unfollowed}
    steps = [step for step in theorem().lemmas[number].steps if _formulas_in(step) & edited]
    with s.using(formulas):
        gaps = [gap for step in steps if (gap := _fault(step, rule))]
        if number == _USES_THE_COUNTS and "redirect" in edited:
            why = "The redirect may leave the grid, and the counts are then not the lemma's."
            if "redirect" in formulas.unfollowed or _can(z3.Not(s.on_grid(s.played())), rule):
                gaps.append(_Gap(why))
    return gaps


@functools.cache
def _formulas_in(step: Callable[[], Statement]) -> set[str]:
    used = set()

    def noting(name: str, *arguments: Any) -> Any:
        used.add(name)
        return s.own_formula(name, *arguments)

    with s.using(noting):
        step()
    return used


@functools.lru_cache  # most variants inherit the same hazards
def _can(event: Any, rule: str) -> bool:
    """Might this happen in some round? Only "no" is certain."""
    with suppress(Undecided):
        return example([*known(rule), *any_round(), event], {}, TIMEOUT_MS) is not None
    return True


def _threshold_rule(formulas: Formulas) -> str:
    """The rule whose τ is where the variant starts to redirect. Failing that, Δ/c."""
    if "redirect" in formulas.changed:
        disagrees = z3.And(s.j >= 1, (s.played() == s.j) != (s.b > s.tau))
        for rule in THRESHOLDS:
            if not _can(disagrees, rule):
                return rule
    return "unit-free"


def _require_values(formulas: Formulas, rule: str) -> None:
    """Each formula must give a number wherever `quote` calls it, or it is set aside."""
    demand = s.m_hat if "optimistic_demand" in formulas.unfollowed else s.D()
    calls = {
        "probe_price": (s.u_hat, s.w(s.j + 1), s.delta),
        "radius": (s.n, s.C, s.log_T),
        "optimistic_demand": (s.m_hat, s.b),
        "score": (s.u_hat, s.w(s.j + 1), s.delta, demand),
        "redirect": (s.j, s.b, s.tau),
    }
    for name in formulas.followed:
        for what, when in formulas.hazards(name, *calls[name]):
            if name not in formulas.unfollowed and _can(when, rule):
                formulas.unfollowed[name] = f"The method {name} may {what}"


def _fault(step: Callable[[], Statement], rule: str) -> _Gap | None:
    try:
        given, then = step()
    except Unfollowable as error:
        return _Gap(f"{error}.")
    claim = claim_of(step).rstrip(".")
    for part in conjuncts(then):
        broken = [*given.values(), z3.Not(part)]
        with suppress(Undecided):  # most steps need no more, and fewer facts are often quicker
            if example(broken, {}, TIMEOUT_MS // 5) is None:
                continue
        broken += known(rule)
        try:
            if example(broken, {}, TIMEOUT_MS) is not None:
                return _Gap(f"This step of the proof fails: “{claim}”.", broken)
        except Undecided:
            return _Gap(f"The solver could not settle this step: “{claim}”.")
    return None


def _by_runs(variant: Any, rule: str, markets: Any) -> tuple[dict[int, list[Any]], list[str]]:
    """Each lemma's inequalities on the variant's runs, and the errors that ended any."""
    lines: dict[int, list[Any]] = {number: [] for number in CHECKS}
    crashes = []
    for seed, market in enumerate(markets):
        try:
            with warnings.catch_warnings(action="ignore"):
                record = lemmas.PlainRecord(variant, market, 1 / 4, _ROUNDS, seed, rule)
                for number, checks in CHECKS.items():
                    lines[number] += [line for check in checks for line in check(record)]
        except (Exception, SystemExit) as error:
            crashes.append(f"A run raised {error!r}.")
    return lines, crashes
