"""Lemmas 2 to 7 in one call, on any variant of `PlainCMRUP` and any market."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmrup.engine.args import positive, whole
from cmrup.engine.jit import Array
from cmrup.formulas import grid_size
from cmrup.markets.market import Market
from cmrup.plain import PlainCMRUP
from cmrup.run import _require_market

from .._edits import remarks_on
from ..display import _cell, _Verdicts
from ._judging import _CHECKS, _SAMPLE, Finding, _finding, _not_checked, _stage1_finding
from ._observed import _MOVES_GRID, _ObservedRun
from .plain import _with_fixed_delta
from .record import _planted, _unmet_by_market

_INDICES = 6  # few enough that each can be probed until it redirects
_MOST_INDICES = 5000
_HORIZON, _LEAST_HORIZON = 6000, 100
_SCORES = 200_000  # a fine grid gets a shorter run, which computes about this many
_TITLES = {
    2: "Stage-1 error ≤ certified Δ",
    3: "sandwich",
    4: "confidence",
    5: "optimism",
    6: "one round",
    7: "regret decomposition",
}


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
        return sorted(k for k, found in self.verdicts.items() if found.status == "violated")

    @property
    def holds(self) -> bool:
        """Whether every lemma was checked and held, with no gap in its proof."""
        return all(v.status == "holds" and not v.proof_gap for v in self.verdicts.values())

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"lemma": f"{k}, {_TITLES[k]}", "verdict": status}
            | {"cases": report._cases, "remarks": why}
            for k, (status, why, report, _) in self.verdicts.items()
        ]


def check_all(
    variant: type[PlainCMRUP],
    market: Market,
    delta: float | None = None,
    horizon: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Findings:
    """Check Lemmas 2 to 7, round by round, on runs of `PlainCMRUP` or a subclass.

    Lemma 2 is checked on the variant's own Stage 1, against the certified Δ. For the others, θ̂
    is replaced after Stage 1, in three runs whose predictions err by +Δ, by −Δ, and both ways.
    They are judged by the variant's own grid, threshold, scores and upper confidence bounds. A
    bound wider than the paper's counts as a larger C_ucb, unless it fails to shrink like the
    radius and grows five times as wide, in the runs or in one more round at far larger counts.

    "Holds" is an observation on these runs, and no proof; see `proofs.examine`.

    Args:
        variant: The class, not an instance.
        market: Any market. A lemma whose hypotheses it fails is not checked.
        delta: Δ for Lemmas 3 to 7. By default c/6, or κ/2 if that is less.
        horizon: T for Lemmas 3 to 7. By default 6,000, and less on a fine grid.
        seed: The seed of the first run.
        options: More arguments for the variant, such as `c_ucb`.
    """
    _require_market(market)
    c, kappa = market.noise_bound, market.assumptions().buffer
    if delta is None:
        delta = max(min(c / _INDICES, kappa / 2), c / _MOST_INDICES)
    elif np.isfinite(c) and c / positive("delta", delta) > _MOST_INDICES:
        raise ValueError(f"delta must be at least c/{_MOST_INDICES} = {c / _MOST_INDICES:g}")
    kind, seed = _with_fixed_delta(variant, delta), whole("seed", seed, least=0)
    unmet = _unmet_by_market(market, delta)
    if horizon is None:
        size = _INDICES if unmet else grid_size(c, delta)
        horizon = max(min(_HORIZON, _SCORES // size), _LEAST_HORIZON)
    T = whole("horizon", horizon, least=3)  # the lemmas need log T ≥ 1

    def make(kind: Any, T: int = T, seed: int = seed) -> Any:
        return _construct(kind, (T, market.dim, market.max_price, c), seed, options)

    if not unmet and not (c_ucb := make(kind).c_ucb) >= 1:
        unmet = [f"C_ucb = {c_ucb:.3g} is under 1"]
    verdicts = {2: _stage1_finding(lambda T: make(variant, T), market, seed)}
    remarks = remarks_on(variant)
    if unmet:
        return Findings(verdicts | {k: _not_checked(unmet) for k in _CHECKS}, delta, T, remarks)

    runs = [
        _ObservedRun(make(kind, T, each), market, T, theta, each)
        for each, theta in enumerate(_estimates(market, delta, seed), start=seed)
    ]
    verdicts |= {k: _finding(k, [run for run in runs if run.probes]) for k in _CHECKS}
    remarks.append(f"Lemmas 3 to 7: {len(runs)} runs of {T:,} rounds, Δ = {_cell(delta)}.")
    usual = PlainCMRUP(T, market.dim, market.max_price, c).delta
    if not np.isclose(make(variant).delta / usual, 1):
        remarks.append("The variant sets its own Δ. These runs used the one above instead.")
    if any(run.refits for run in runs):
        remarks.append("The variant refits θ. Lemma 2 covers only its first fit.")
    if any(_MOVES_GRID in run.departures for run in runs):
        remarks.append("The variant changes Δ or its grid. No later round was checked.")
    findings = Findings(verdicts, delta, T, remarks)
    if error := next((run.error for run in runs if run.error), None):
        if not findings.violated:
            raise error
        remarks.append(f"A run ended early, because the variant raised {error!r}.")
    return findings


def _construct(kind: Any, known: tuple[Any, ...], seed: int, options: dict[str, Any]) -> Any:
    """The variant, with the seed if its __init__ takes one."""
    signature = inspect.signature(kind)
    for named in ({"seed": seed, **options}, options):
        try:
            signature.bind(*known, **named)
        except TypeError as error:
            cause = error
        else:
            return kind(*known, **named)
    raise ValueError(
        f"variant must take horizon, dim, max_price and noise_bound, in that order, and then "
        f"any options that you give check_all. But {kind.__name__}: {cause}."
    )


def _estimates(market: Market, delta: float, seed: int) -> list[Array]:
    """Values of θ̂ that use all the room of the Stage-1 event, as nearly as the features allow."""
    contexts = market.sample(_SAMPLE, seed).contexts
    scale = np.where(contexts.any(axis=0), abs(contexts).max(axis=0), 1.0)

    def towards(errors: Array) -> Array:
        return np.linalg.lstsq(contexts / scale, errors)[0] / scale

    level = towards(np.ones(_SAMPLE))
    estimates = [_planted(market, delta, level), _planted(market, -delta, level)]
    for feature in [column for column in contexts.T if np.ptp(column)][-1:]:
        centred = feature - (feature.min() + feature.max()) / 2
        estimates.append(_planted(market, delta, towards(centred)))
    return estimates
