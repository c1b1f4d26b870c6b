"""Signs that CMRUP is failing, in Stage 1 and after it. Nothing here changes a price."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .grid import COUNT, MEAN
from .inputs import Names
from .jit import Array, compiled, inlined

PATIENCE = 1000  # the fewest rounds to wait for an answer before a warning

# Stage 1's answers near the ends of its price range.
_TOP = 0.05  # the share of the price range that counts as near its top, or its bottom
_SIGNIFICANCE = 0.01  # a warning needs a count that sound data would give this seldom
_TOP_RATE = 0.05  # the most that should sell near the top
_GATED_TOP_RATE = 0.25  # or there, if only the best prospects get those prices
_BOTTOM_RATE = 2 / 3  # the least that should sell near the bottom

# Far contexts. The first ones set each feature's range.
FEWEST_FIRST = 30
MOST_FIRST = 500
# Far is FAR times the distance from the median that a share USUAL of the first values keep within.
FAR = 10.0
USUAL = 0.95
# A long tail strays now and then. So much distance is forgiven, and 1 more in each such period.
FORGIVEN = 6
FORGIVING_PERIOD = 2000
TILE = 32  # rows compared side by side, which vectorises
MEDIAN, INVERSE_FAR = range(2)  # the rows of `Watch.ranges`
SEEN, DISTANCE = range(2)  # in `Watch.tally`: contexts so far, and the far ones' total distance

# Collapsing sales, by Page's CUSUM test.
SETTLED = 30  # an index with this many answers has a record
CUSUM_SHARE = 0.6  # of that record: fewer sales count as missing
MISSING_SALES = 30.0  # the alarm's threshold
LEVEL, PEAK = range(2)  # in `Watch.cusum`: the sum now, and at its highest

# For each key of the saved file, the attribute of `Watch`.
_SAVED = {name: name for name in ("wanted", "sample", "ranges", "tally")} | {"slump": "cusum"}

COLLAPSE = (
    "Sales have collapsed: prices that used to sell now sell far less often. CMRUP assumes "
    "that the market does not change, and adapts very slowly. Start a new policy."
)
STILL_WAITING = (
    "Stage 1 is still waiting for answers: prices stay random until its quotes are closed. "
    "Answer or cancel the oldest of policy.open_quotes."
)
SINGLE_POINT = (
    "The grid has a single point: delta = {delta:.3g} is at least noise_bound = {c:.3g}, so "
    "demand cannot be learned. Use a longer horizon, a lower max_price or a smaller delta."
)
FITTED_ONCE = ". If contexts are sorted or drift, as a timestamp does, use AdaptiveCMRUP."


def _diagnose(
    stage1: Any, columns: Names, gated: bool = False, unanswered: Sequence[float] = ()
) -> dict[str, str]:
    """What a `Stage1` shows to be wrong: warnings by their keys, each with its remedy.

    A `gated` policy explores a new direction when it comes, and offers the top prices
    only to its best prospects. Prices that are still `unanswered` count against the warning,
    since sales and refusals may travel at different speeds.
    """
    found = {}
    root, unseen = stage1.decompose()
    # Regress a column of ones on the features: with an intercept, all of it is explained.
    if np.sum((root.T @ stage1.x_sum) ** 2) < stage1.answers * (1 - 1e-4):
        found["no-intercept"] = (
            "Stage 1 found no intercept: no feature, or mix of features, is constant. "
            "Add a column of ones to the contexts and raise dim by one."
        )
    if unseen.size and not gated and stage1.answers > len(stage1.xx):
        weight = np.abs(unseen) * np.sqrt(np.diag(stage1.xx) + 1e-300)[:, None]
        involved = np.flatnonzero((weight > 1e-4 * weight.max(axis=0)).any(axis=1))
        names = [columns[i] if columns else int(i) for i in involved]
        found["collinear"] = (
            f"Stage 1 found collinear features, in columns {names}: their effects cannot "
            "be told apart. Drop a redundant column; if they differ later on, shuffle "
            "the rows or use AdaptiveCMRUP."
        )
    margin = _TOP * (stage1.high - stage1.low)
    offers = stage1.top_offers + sum(price >= stage1.high - margin for price in unanswered)
    rate = _GATED_TOP_RATE if gated else _TOP_RATE
    if _at_most(offers - stage1.top_sales, offers, 1 - rate) < _SIGNIFICANCE:
        found["top-price-sells"] = (
            f"Buyers still accept the highest price: {stage1.top_sales} of "
            f"{stage1.top_offers} Stage-1 offers near {stage1.high:g} sold, so θ̂ may be "
            "biased. Raise max_price (or the cap) until almost nobody accepts it."
        )
    may_sell = sum(price <= stage1.low + margin for price in unanswered)
    offers = stage1.bottom_offers + may_sell
    if _at_most(stage1.bottom_sales + may_sell, offers, _BOTTOM_RATE) < _SIGNIFICANCE:
        found["lowest-price-refused"] = (
            f"Many visitors refuse even the lowest prices: only {stage1.bottom_sales} of "
            f"{stage1.bottom_offers} Stage-1 offers near {stage1.low:g} sold. θ̂ averages over "
            "them too, so prices will be far too low. Quote only to likely buyers, lower "
            "max_price (or the floor) if it is much too high, or use RefitUCB."
        )
    return found


def _at_most(successes: int, trials: int, chance: float) -> float:
    """The binomial distribution function. Each term is the one before it, times a ratio."""
    i = np.arange(successes)
    ratios = (trials - i) / (i + 1) * chance / (1 - chance)
    logs = trials * np.log1p(-chance) + np.cumsum(np.log(np.append(1, ratios)))
    return float(np.exp(np.logaddexp.reduce(logs)))


class Watch:
    """The first contexts set each feature's range. Later ones add up their distance beyond it."""

    def __init__(self, dim: int, stage_length: int) -> None:
        self.wanted = min(max(stage_length, FEWEST_FIRST), MOST_FIRST)  # first ones yet to come
        self.sample = np.empty((0, dim))  # those that have come
        self.ranges = np.zeros((2, dim))
        self.tally = np.zeros(2)
        self.cusum = np.zeros(2)

    def far_contexts(self, contexts: Array, columns: Names) -> str | None:
        """Take in more contexts. Gives a warning if too many have been far from the first."""
        if self.wanted:
            first, rest = np.split(contexts, [self.wanted])
            self.sample = np.vstack([self.sample, first])
            self.wanted -= len(first)
            if self.wanted:
                return None
            self.ranges = np.column_stack([_range(values) for values in self.sample.T])
            contexts = np.vstack([self.sample, rest])
            self.sample = np.empty((0, contexts.shape[1]))
        tiled = np.tile(self.ranges, TILE) if len(contexts) > TILE else self.ranges
        at = _first_alarm(contexts, tiled, self.tally)
        if at < 0:
            return None
        median, inverse_far = self.ranges
        i = int(np.argmax(abs(contexts[at] - median) * inverse_far))
        return (
            f"Contexts lie far outside the first ones: column {columns[i] if columns else i!r} "
            f"has {contexts[at, i]:.10g} where {median[i]:.10g} was typical. Such values "
            "spoil θ̂ or its prices. Mend codes for missing data and slipped units"
        )

    def collapsed(self, delay: int) -> bool:
        """Late refusals may arrive in one heap, so the longest delay is allowed on top."""
        return self.cusum.item(PEAK) > MISSING_SALES + delay

    def saved(self) -> dict[str, Any]:
        """This part of the saved file. The keys are the format's, and never change."""
        return {key: getattr(self, name) for key, name in _SAVED.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: saved[key] for key, name in _SAVED.items()})


@inlined
def next_cusum(level: float, table: Array, played: int, sold: bool) -> Any:
    """The sales missing from a share of each settled index's own record, after this answer."""
    if played < 0 or table[COUNT, played] < SETTLED:
        return level
    return max(level + (CUSUM_SHARE * table[MEAN, played] - sold), 0.0)


def _range(values: Array) -> tuple[float, float]:
    """A feature's median, and one over the distance from it that is far."""
    distinct = np.unique(values)  # so that a common code for missing data counts once
    median = distinct[(len(distinct) - 1) // 2]
    distances = np.sort(abs(distinct - median))[1:]
    reach = distances[int(USUAL * (len(distances) - 1))] if len(distances) else abs(median)
    return median, 1 / (FAR * reach) if reach > 1e-150 else 0.0


@compiled
def _first_alarm(contexts: Array, ranges: Array, tally: Array) -> int:
    """The first row at which the total distance is more than is forgiven, or −1."""
    cells = contexts.reshape(contexts.size)
    far_cells = 0
    for start in range(0, len(cells), ranges.shape[1]):
        tile = cells[start : start + ranges.shape[1]]
        for i in range(len(tile)):
            far_cells += int(abs(tile[i] - ranges[MEDIAN, i]) * ranges[INVERSE_FAR, i] > 1)
    alarm = -1
    for t in range(len(contexts) if far_cells else 0):
        distance = 0.0
        for i in range(contexts.shape[1]):
            gap = abs(contexts[t, i] - ranges[MEDIAN, i])
            distance = max(distance, gap * ranges[INVERSE_FAR, i])
        if distance > 1:
            tally[DISTANCE] += distance
            if alarm < 0 and tally[DISTANCE] > FORGIVEN + (tally[SEEN] + t) / FORGIVING_PERIOD:
                alarm = t
    tally[SEEN] += len(contexts)
    return alarm
