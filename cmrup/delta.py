"""Three rules for Δ, the prediction error that the grid is built to absorb."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .engine.args import _SQUARABLE, positive, probability
from .engine.inputs import context_rows
from .engine.jit import Array
from .engine.tables import TableLike
from .formulas import log_horizon, stage_length
from .stage1 import Stage1


@dataclass(frozen=True)
class TheoremDelta:
    """The theorem's rule, Δ = C_θ (B B_x² / λ₀) √(d log T / T₁). Far too large to use."""

    context_bound: float  #: B_x
    min_eigenvalue: float  #: λ₀
    c_theta: float = 1.0  #: C_θ

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, positive(name, value, most=_SQUARABLE))


@dataclass(frozen=True)
class CertifiedDelta:
    """A Δ that covers the error with probability 1 − `failure`, from Stage 1's own contexts.

    Give either `points`, whose convex hull holds every context, or `context_bound`, a bound
    on their length. Columns of `points` are taken in the policy's order. `failure` is the book's
    η, and defaults to 1/T². A larger one, such as 0.05, gives a much smaller Δ.
    """

    points: TableLike | None = None  #: a row for each
    context_bound: float | None = None  #: B_x
    failure: float | None = None  #: η

    def __post_init__(self) -> None:
        if (self.points is None) == (self.context_bound is None):
            raise ValueError("CertifiedDelta needs exactly one of points and context_bound")
        if self.points is not None:
            rows = context_rows(self.points, None, None)[0]
            object.__setattr__(self, "points", tuple(map(tuple, rows.tolist())))
        else:
            bound = positive("context_bound", self.context_bound, most=_SQUARABLE)
            object.__setattr__(self, "context_bound", bound)
        if self.failure is not None:
            object.__setattr__(self, "failure", probability("failure", self.failure))


Rule = str | float | TheoremDelta | CertifiedDelta  #: "experiment", Δ itself, or a rule.
_RULES: dict[str, Any] = {kind.__name__: kind for kind in (TheoremDelta, CertifiedDelta)}


def checked_rule(rule: Any, dim: int) -> Rule:
    points: Any = getattr(rule, "points", None)
    if isinstance(rule, CertifiedDelta) and points and len(points[0]) != dim:
        raise ValueError(f"delta's points have {len(points[0])} columns, but dim is {dim}")
    if isinstance(rule, str) and rule != "experiment":
        raise ValueError(
            'delta must be a positive number, "experiment", TheoremDelta(context_bound, '
            f"min_eigenvalue) or CertifiedDelta(points), got {rule!r}"
        )
    named = isinstance(rule, str | TheoremDelta | CertifiedDelta)
    return rule if named else positive("delta", rule)


def planned_delta(
    rule: Rule, horizon: int, dim: int, width: float, explore_rounds: int | None = None
) -> float:
    """Δ as known before any data; for the certified rule, the least it can turn out to be.

    `width` is that of Stage 1's price range, B in the paper, and `explore_rounds` is its
    length T₁, by default the paper's.
    """
    t1 = explore_rounds or stage_length(horizon)
    rate = math.sqrt(dim * log_horizon(horizon) / t1)
    if isinstance(rule, str):
        return 0.1 * width * rate
    if isinstance(rule, TheoremDelta):
        return rule.c_theta * width * rule.context_bound**2 / rule.min_eigenvalue * rate
    if isinstance(rule, CertifiedDelta):
        return width / 2 / math.sqrt(t1)
    return rule


def certified_delta(rule: CertifiedDelta, horizon: int, stage1: Stage1) -> float:
    """Given the contexts, z is sub-Gaussian around u with scale half the price range."""
    points = np.array(rule.points)
    root, unseen = stage1.decompose()
    log_odds = -math.log(rule.failure) if rule.failure else 2 * log_horizon(horizon)

    def reach(matrix: Array) -> float:
        """The greatest length of xᵀ matrix over all contexts x."""
        if rule.context_bound:
            return rule.context_bound * float(np.linalg.norm(matrix, 2))
        return float(np.linalg.norm(points @ matrix, axis=1).max())

    if unseen.size:  # nothing is known along some direction, but u still lies in [0, B]
        return reach(stage1.fit()[:, None]) + stage1.high
    if rule.context_bound:  # Hsu, Kakade and Zhang's tail bound for a quadratic form
        dim = len(root)
        tail = math.sqrt(dim + 2 * math.sqrt(dim * log_odds) + 2 * log_odds)
    else:  # Hoeffding's bound at each point, on both sides
        tail = math.sqrt(2 * (math.log(2 * len(points)) + log_odds))
    return (stage1.high - stage1.low) / 2 * reach(root) * tail
