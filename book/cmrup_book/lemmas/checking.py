"""Checks that count their cases, and fail on a violation or on having none."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..display import Rich, _fold, show, table, with_subscripts
from ._rounding import _at_most
from .record import Record

#: Each is a label, the smaller side and the larger side. A side is a number or an array.
Inequalities = Iterator[tuple[str, Any, Any]]
SHORT_TABLE = 4  # rows
ADVICE = (
    "The text says that this check passes, so it stops the notebook. After an edit, that is a "
    "result: `lemmas.measure` gives the same report as `check` without stopping."
)


class _FailedCheck(AssertionError):
    def _render_traceback_(self) -> list[str]:
        """What Jupyter shows in place of a traceback, which would only bury the result."""
        return [f"{type(self).__name__}: {self}", ADVICE]


class Violation(_FailedCheck):
    """A claim is false in some case."""


class NoCases(_FailedCheck):
    """A check had nothing to check."""


class Tally(NamedTuple):
    """What became of one inequality."""

    cases: int = 0
    violations: int = 0
    margin: float = np.inf  # the least of larger side − smaller side


class Report(dict[str, Tally]):
    """A tally for each inequality."""

    _caveat = ""  # says that a violation came with a failed hypothesis

    def __repr__(self) -> str:
        lines = [
            f"{label}\n    {cases:,} case{'s' * (cases != 1)}, {violations:,} violated, "
            f"tightest margin {round(margin, 6) + 0.0:.3g}"
            for label, (cases, violations, margin) in self.items()
        ]
        return "\n".join([*lines, self._caveat]).rstrip()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        """A sentence that says what held, above a table that is folded if it is long."""
        rich = table(
            {"inequality": label, "cases": cases, "violated": violations}
            | {"tightest margin": round(margin, 6) if cases else "no cases"}
            for label, (cases, violations, margin) in self.items()
        )
        sentence, rows = self.verdict(), with_subscripts(rich.content)
        if len(self) > SHORT_TABLE and self.holds:
            return _fold(sentence, rows)
        return f'<p class="report">{escape(sentence)}</p>{rows}'

    @property
    def _cases(self) -> int:
        return sum(line.cases for line in self.values())

    @property
    def holds(self) -> bool:
        """Every inequality had cases, and none of them was a violation."""
        return self.status == "holds"

    @property
    def status(self) -> str:
        """One of "violated", "no cases" (for at least one inequality) and "holds"."""
        if any(line.violations for line in self.values()):
            return "violated"
        return "holds" if self and all(line.cases for line in self.values()) else "no cases"

    def verdict(self) -> str:
        """The report in one sentence."""
        violations = sum(line.violations for line in self.values())
        empty = sum(not line.cases for line in self.values())
        counted = f"{self._cases:,} case{'s' * (self._cases != 1)}"
        if violations:
            return f"Violated in {violations:,} of {counted}. {self._caveat}".rstrip()
        if empty:
            return f"No violation, but {empty} of the {len(self)} inequalities had no cases."
        subjects = {1: "The inequality", 2: "Both inequalities"}
        return f"{subjects.get(len(self), f'All {len(self)} inequalities')} held ({counted})."

    def __or__(self, other: Any) -> "Report":  # type: ignore[override]
        both = Report({**self, **other})
        both._caveat = self._caveat or getattr(other, "_caveat", "")
        return both


def check(inequalities: Callable[..., Inequalities], *records: object) -> Report:
    """Check every inequality in every record, to within rounding.

    Raises `Violation` if one is false in some case, and `NoCases` if one has no case.
    """
    return _judge(measure(inequalities, *records))


def check_at_most(label: str, smaller: ArrayLike, larger: ArrayLike) -> Report:
    """Check one inequality, element by element."""
    return _judge(tally([(label, smaller, larger)]))


def measure(inequalities: Callable[..., Inequalities], *records: object) -> Report:
    """As `check`, but a violation or a lack of cases is reported, and raises nothing."""
    report, unmet = Report(), []
    for record in records:
        # In a currency whose prices are all tiny, so is their rounding.
        unit = min(1.0, record.B) if isinstance(record, Record) else 1.0
        for label, smaller, larger in inequalities(record):
            gap = np.ravel(np.subtract(larger, smaller, dtype=float))
            failed = int(np.count_nonzero(~_at_most(smaller, larger, unit)))
            cases, violations, margin = report.get(label, Tally())
            margin = float(gap.min(initial=margin))
            report[label] = Tally(cases + gap.size, violations + failed, margin)
            if failed and isinstance(record, Record):
                unmet.append(record._unmet_hypotheses())
    if unmet and all(unmet):
        report._caveat = f"The lemmas' hypotheses are not met here: {'; '.join(unmet[0])}."
    return report


@contextmanager
def must_fail() -> Iterator[None]:
    """Show the violation that a broken case causes, and complain if there is none."""
    try:
        yield
    except Violation as violation:
        cause = violation.args[0] if violation.args else None
        html = cause._repr_html_() if isinstance(cause, Report) else escape(str(violation))
        heading = "Fails, as it should:"
        show(Rich(f"{heading}\n{violation}", "text/html", f"<p><em>{heading}</em></p>{html}"))
    else:
        raise AssertionError(
            "the check passed on a case that was meant to break it, so the text above this "
            "cell, which says that it fails, no longer holds"
        )


def tally(lines: Iterable[tuple[str, ArrayLike, ArrayLike]]) -> Report:
    """As `measure`, for inequalities that are already worked out."""
    return measure(iter, lines)


def _judge(report: Report) -> Report:
    if report.status == "violated":
        broken = Report({label: line for label, line in report.items() if line.violations})
        broken._caveat = report._caveat
        raise Violation(broken)
    if not report.holds:
        raise NoCases(f"zero cases were checked\n{report!r}")
    return report
