"""What `check_all` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..display import _Verdicts
from .checking import Report

_HOLDS, _VIOLATED, _NO_CASES, _UNMET = "holds", "violated", "no cases", "hypothesis fails"
_TITLES = {
    2: "Stage-1 error ≤ certified Δ",
    3: "sandwich",
    4: "confidence",
    5: "optimism",
    6: "one round",
    7: "regret decomposition",
}


class Finding(NamedTuple):
    """What the runs showed of one lemma."""

    status: str  #: "holds", "violated", "no cases" or "hypothesis fails"
    why: str  #: the reason, and what was not checked
    report: Report  #: the cases, violations and tightest margin of each inequality
    doubtful: bool = False  #: it held, but a step of its proof may fail in other runs


@dataclass(frozen=True, repr=False)
class Findings(_Verdicts):
    """The result of `check_all`."""

    verdicts: dict[int, Finding]  #: by the lemma's number, 2 to 7
    delta: float  #: Δ in the runs for Lemmas 3 to 7
    horizon: int  #: T in those runs
    remarks: list[str]  #: what else the variant's author should know

    @property
    def violated(self) -> list[int]:
        """The lemmas that failed while their assumptions and the Stage-1 event held."""
        return sorted(k for k, found in self.verdicts.items() if found.status == _VIOLATED)

    @property
    def holds(self) -> bool:
        """Whether every lemma was checked and held, and none is doubtful."""
        return all(
            found.status == _HOLDS and not found.doubtful for found in self.verdicts.values()
        )

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "lemma": f"{k}, {_TITLES[k]}",
                "verdict": status,
                "cases": sum(line.cases for line in report.values()),
                "remarks": why,
            }
            for k, (status, why, report, _) in self.verdicts.items()
        ]
