"""Each lemma's inequalities, checked round by round on recorded runs."""

from ._check_all import Findings, check_all
from ._judging import Finding
from .adversary import ambush, few_explore
from .checking import NoCases, Report, Violation, check, check_at_most, measure, must_fail
from .inequalities import (
    boundary_case,
    confidence_bounds,
    confidence_event,
    counting_bounds,
    direct_case,
    jump_sum_on_wide_event,
    jump_sum_without_redirect,
    no_clipping,
    optimism,
    redirect_case,
    sandwich,
    stage1_event,
    stage3_total,
    wide_confidence_event,
)
from .plain import PlainRecord
from .record import Record, lemma_run, lemma_runs, stage1_error, threshold
from .terms import exploring_cap, regret_bound, regret_terms, term_bounds

__all__ = [
    "Finding",
    "Findings",
    "NoCases",
    "PlainRecord",
    "Record",
    "Report",
    "Violation",
    "ambush",
    "boundary_case",
    "check",
    "check_all",
    "check_at_most",
    "confidence_bounds",
    "confidence_event",
    "counting_bounds",
    "direct_case",
    "exploring_cap",
    "few_explore",
    "jump_sum_on_wide_event",
    "jump_sum_without_redirect",
    "lemma_run",
    "lemma_runs",
    "measure",
    "must_fail",
    "no_clipping",
    "optimism",
    "redirect_case",
    "regret_bound",
    "regret_terms",
    "sandwich",
    "stage1_error",
    "stage1_event",
    "stage3_total",
    "term_bounds",
    "threshold",
    "wide_confidence_event",
]
