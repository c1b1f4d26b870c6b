"""RefitUCB's sequential test: do new answers agree with what the older evidence predicts?

Each source of evidence bounds the chance of a sale from both sides, assuming only that demand
falls. Products of likelihood ratios (CUSUMs) bet that the chance lies beyond a bound. While the
bounds hold, no bet gains on average, so Ville's inequality limits false alarms.
"""

from typing import Any

import numpy as np

from ...engine.jit import Array, inlined
from .theta import decreasing

OWN, LOG = 0, 1  # the sources: the policy's own answers, and the offers from `learn`
# The kinds of bet. Dear offers have their own, lest the usual price drown those rare ones.
KINDS = FEWER, MORE, MORE_WHEN_DEAR = 0, 1, 2
FALL = 0.8  # demand has clearly fallen once it is down to this share
DEVIATIONS = 2.5  # of the bounds, which so allow for the curve's own error
# By source, a further margin below and above, and the most offers of a block that its bound
# passes over. Its own offers leave wide gaps, are tested for longer, and cost more to lose.
ALLOWANCE = ((0.08, 0.02, np.inf), (0.01, 0.01, 2))
FALSE_ALARMS = 1e-6  # at most, for each answer and source
REJECTED_LOGS = 0.04  # and so large a share of true logs at most, for their head start
LIMIT = 2 / FALSE_ALARMS  # an answer settles two kinds of bet
HEAD_START = REJECTED_LOGS * LIMIT / len(KINDS)
FIRST_STAKES = (1.0, HEAD_START)  # by source
SLUMP, SLUMP_ERRORS = 0.03, 5.0  # a fall in the rate of sales counts beyond both together


def find_bounds(offers: Array, sales: Array, refusals: Array, source: int) -> Array:
    """The lower and the upper bound on the chance of a sale at each cell's offset.

    An offer with no answer yet counts as whichever would loosen the bound.
    """
    below, above, skip = ALLOWANCE[source]
    lower = 1 - _upper_bounds(offers[::-1], (offers - sales)[::-1], skip)[::-1] - below
    upper = _upper_bounds(offers, offers - refusals, skip) + above
    # Offers lie above their cell's offset, so a cell's upper bound comes from those below it.
    return np.clip([np.append(lower, 0), np.append(1, upper)], 0, 1)


def _upper_bounds(offers: Array, sales: Array, skip: float) -> Array:
    """Wilson's bound for each block of the isotonic curve, carried on to all higher cells."""
    bounds, seen = np.ones(len(offers)), offers > 0
    if seen.any():
        curve = decreasing(offers[seen], sales[seen])
        n, end = np.repeat(
            [curve.weights, curve.weights.cumsum()], np.diff(curve.blocks), axis=1
        )
        applies = offers[seen].cumsum() > end - n + np.minimum(n / 2, skip)
        bounds[seen] = np.where(applies, wilson(n * curve.x, n, DEVIATIONS), 1)
    return np.minimum.accumulate(bounds)


@inlined
def wilson(sales: Any, offers: Any, z: float) -> Any:
    """The upper end of Wilson's interval for a sale rate. With no offers it is 1."""
    spread = np.sqrt(sales * (offers - sales) / np.maximum(offers, 1.0) + z * z / 4)
    return (sales + z * z / 2 + z * spread) / (offers + z * z)


@inlined
def settle(stake: float, chance: float, won: bool, suspected: float = 1.0) -> float:
    """The stake after a bet on an answer that had at most this `chance`.

    The bet is that its chance is the one `suspected`, or half as much again if that is more.
    It risks Kelly's share of the stake, but at most half.
    """
    if stake >= LIMIT:  # the alarm stands until it is answered
        return stake
    excess = max(suspected - chance, chance / 2)
    share = excess / max(1 - chance, 2 * excess)
    return max(stake * (1 - share + (share / chance if won else 0.0)), 1.0)


def sales_slumped(evidence: tuple[Array, Array], excused: int) -> bool:
    """Mantel and Haenszel's test of each cell's new answers against its older ones.

    It finds a fall too small to break the bounds. So many missing sales are excused.
    """
    offers, sales = np.reshape(evidence, (2, 2, -1))  # each by age and cell
    total = np.maximum(offers.sum(axis=0), 1)
    rate, weight = sales.sum(axis=0) / total, offers.prod(axis=0) / total
    missing = offers[-1] @ rate - sales[-1].sum() - excused
    return bool(
        missing > SLUMP * weight.sum() + SLUMP_ERRORS * abs(weight @ (rate - rate**2)) ** 0.5
    )
