"""Prices and acceptance rates by group, with intervals."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..engine.args import probability
from ..engine.inputs import answers, require_same_rows, vector
from ..engine.jit import Array


def audit(
    prices: ArrayLike, sold: ArrayLike, groups: ArrayLike, *, level: float = 0.95
) -> dict[str, Array]:
    """One row for each group, ready for `pandas.DataFrame`.

    The mean price has a Student interval (NaN for a group of one) and the acceptance rate a
    Wilson interval. Both treat rounds as independent, which a learning policy's are only
    roughly: they describe this run, not another one.

    >>> audit([1, 3, 2], [True, False, True], ["a", "a", "b"])["acceptance"]
    array([0.5, 1. ])
    """
    require_same_rows(prices=prices, sold=sold, groups=groups)
    level = probability("level", level)
    prices = vector("prices", prices)
    sold = answers(sold, len(prices))
    labels = np.asarray(groups, dtype=object)
    if labels.shape != prices.shape:
        raise ValueError(f"groups must have shape {prices.shape}, got {labels.shape}")
    members: dict[Any, list[int]] = {}
    for row, label in enumerate(labels):
        if not isinstance(label, str) and str(label) in ("None", "nan", "<NA>", "NaT"):
            raise ValueError(f"groups, row {row}: missing value. Give it a label of its own")
        members.setdefault(label, []).append(row)
    names = sorted(members, key=lambda label: (type(label).__name__, label))
    rows = [_summary(prices[members[name]], sold[members[name]], level) for name in names]
    table = {column: np.array([row[column] for row in rows]) for column in rows[0]}
    return {"group": np.array(names, dtype=object), **table}


def _summary(prices: Array, sold: Array, level: float) -> dict[str, float]:
    from scipy import stats  # slow to import, and nothing else in the core needs it

    n = len(prices)
    mean = prices.mean()
    reach = stats.t.ppf((1 + level) / 2, n - 1) * stats.sem(prices) if n > 1 else np.nan
    low, high = stats.binomtest(int(sold.sum()), n).proportion_ci(level, method="wilson")
    return {
        "offers": n,
        "price": mean,
        "price_low": mean - reach,
        "price_high": mean + reach,
        "acceptance": sold.mean(),
        "acceptance_low": low,
        "acceptance_high": high,
    }
