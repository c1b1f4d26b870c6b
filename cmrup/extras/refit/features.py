"""Which contexts RefitUCB can trust, and which it knows too little about.

An outlier has a value outside its feature's usual range. It is left out of every fit, so it can
cost only its own round. A context of high leverage is unlike those that the fit rests on.
"""

from typing import Any, NamedTuple

import numpy as np

from ...engine.jit import Array, inlined
from ...engine.phased import FEATURES, SOLD
from ...stage1 import inverse_root
from .offers import moments

SAMPLE = 1000  # rows are enough to set the usual ranges
FENCE = 3.0  # a usual range extends this many upper quartiles of distance from the median
SKEW = 4.0  # such a quartile counts for at most this many median distances
MOST = 0.9  # if a larger share of rows are outliers, as with very many features, none is
ABSURD = 2.0  # a value that would move the price by more working units is taken for an error
NEAR_MISS = 0.1  # a refusal is informative if the fit gave a sale at least this chance
ROWS_PER_FEATURE = 20  # with fewer such refusals, leverage is measured among all rows
RARE = 12.0  # a context is rare if it has this many times the mean leverage
FAMILIAR = 6.0  # a rare context is unfamiliar until about this many like it have refused


class Ranges(NamedTuple):
    """One entry for each feature."""

    low: Array
    typical: Array
    high: Array


def find_ranges(log: Array, own: Any = ()) -> tuple[Ranges, Array]:
    """The usual range of each feature, and the rows of `log` that lie within them all.

    A range is void if most of the policy's `own` rows lie outside it, as with an old log's dates.
    """
    sample = log[:: len(log) // SAMPLE + 1, FEATURES]
    ends = [_usual_range(values) for values in sample.T]
    low, typical, high = np.reshape(ends, (-1, 3)).T.copy()
    if len(own) >= FAMILIAR:
        void = np.mean((own[:, FEATURES] < low) | (own[:, FEATURES] > high), axis=0) > MOST
        low[void], high[void] = -np.inf, np.inf
    usual = _within(Ranges(low, typical, high), log)
    if len(usual) < (1 - MOST) * len(log):
        return Ranges(low - np.inf, typical, high + np.inf), log
    return Ranges(low, typical, high), usual


def _within(ranges: Ranges, rows: Array) -> Array:
    """The rows that are no outliers."""
    outliers = np.zeros(len(rows), bool)
    for values, low, high in zip(rows[:, FEATURES].T, ranges.low, ranges.high, strict=True):
        outliers |= (values < low) | (values > high)
    return rows[~outliers] if outliers.any() else rows


def _usual_range(values: Array) -> tuple[float, float, float]:
    distinct = np.unique(values)  # a code for "missing", such as −999, counts once
    middle = (len(distinct) - 1) // 2
    typical = distinct[middle]
    if len(distinct) == 1:
        return -np.inf, typical, np.inf
    sides = typical - distinct[:middle][::-1], distinct[middle + 1 :] - typical
    median = np.sort(np.concatenate(sides))[(len(distinct) - 2) // 2]
    below, above = (  # each side's upper quartile, unless errors have taken over that side
        np.clip(side[3 * len(side) // 4], median, SKEW * median) if len(side) else median
        for side in sides
    )
    return typical - FENCE * below, typical, typical + FENCE * above


def near_misses(log: Array, demand: Array) -> Array:
    """The refusals of prices that might have sold, or all rows if those are too few.

    A group that has always bought, or has refused only prices that nobody would pay, may be
    worth almost anything. `demand` is each row's fitted chance of a sale.
    """
    rows = log[(log[:, SOLD] == 0) & (demand > NEAR_MISS)]
    return rows if len(rows) >= ROWS_PER_FEATURE * log[:, FEATURES].shape[1] else log


def find_leverage(rows: Array) -> tuple[Array, Array]:
    """(W, m) such that ‖W(x − m)‖² exceeds 1 if x has high leverage among these rows."""
    mean, covariance = moments(rows)
    root, unseen = inverse_root(covariance)
    # Any step in a direction that has never varied is unfamiliar, rounding errors aside.
    unseen = unseen * np.where(covariance.diagonal() > 0, 1e3, 1e40)[:, None]
    threshold = max(RARE * len(mean), len(rows) / FAMILIAR)
    return np.vstack([root.T, unseen.T]).copy() / np.sqrt(threshold), mean


@inlined
def predict(ranges: Ranges, theta: Array, x: Array) -> tuple[float, bool]:
    """⟨x, θ⟩, with absurd values replaced by typical ones, and whether x is an outlier."""
    value, outlier = 0.0, False
    for i in range(len(x)):
        feature = x[i]
        if not ranges.low[i] <= feature <= ranges.high[i]:
            outlier = True
            if abs((feature - ranges.typical[i]) * theta[i]) > ABSURD:
                feature = ranges.typical[i]
        value += feature * theta[i]
    return value, outlier


@inlined
def leverage(whiten: Array, mean: Array, x: Array) -> float:
    """On the scale of `find_leverage`, where a context above 1 is unfamiliar."""
    total = 0.0
    for k in range(len(x)):
        along = 0.0
        for i in range(len(x)):
            along += whiten[k, i] * (x[i] - mean[i])
        total += along * along
    return total
