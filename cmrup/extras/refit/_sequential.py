"""RefitUCB's sequential test: do new answers agree with what the older evidence predicts?

Each source of evidence bounds the chance of a sale from both sides, assuming only that demand
falls. Products of likelihood ratios (CUSUMs) bet that the chance lies halfway from a bound to 0 or
to 1. While the bounds hold, no bet gains on average, so Ville's inequality limits false alarms.
"""

import numpy as np

from ...engine.jit import Array, inlined
from .theta import decreasing

OWN, LOG = 0, 1  # the sources: the policy's own answers, and the offers from `learn`
# The kinds of bet. Dear offers have their own, lest the usual price drown those rare ones.
KINDS = FEWER, MORE, MORE_WHEN_DEAR = 0, 1, 2
DEAR = 0.8  # an offer is dear if demand is surely under this share of the best price's
DEVIATIONS = 2.5  # of the bounds, which so allow for the curve's own error
# By source, a further margin below and above, and the share of a block's offers that its bound
# passes over. Its own offers leave wide gaps, are tested for longer, and cost more to lose.
ALLOWANCE = ((0.08, 0.02, 0.5), (0.01, 0.01, 0.0))
FALSE_ALARMS = 1e-6  # at most, for each answer and source
REJECTED_LOGS = 0.04  # and so large a share of true logs at most, for their head start
LIMIT = 2 / FALSE_ALARMS  # an answer settles two kinds of bet
HEAD_START = REJECTED_LOGS * LIMIT / len(KINDS)
AUDITS_UP, AUDITS_DOWN = 0.16, 0.4  # of the rounds test a new log at a higher or a lower price
ROUTINE, ROUTINE_FROM = 0.03, 2000  # this over √t test any fit, once its bounds are tight
STREAK, STREAK_SHARE = 200, 0.1  # so many rounds with no refusal, and a share of all, bring one
SLUMP, SLUMP_ERRORS = 0.03, 5.0  # a fall in the rate of sales counts beyond both together


def new_bets() -> Array:
    """The stakes, by source and kind."""
    bets = np.ones((2, len(KINDS)))
    bets[LOG] = HEAD_START
    return bets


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
    bounds, seen, z = np.ones(len(offers)), offers > 0, DEVIATIONS
    if seen.any():
        curve = decreasing(offers[seen], sales[seen])
        n, end = np.repeat(
            [curve.weights, curve.weights.cumsum()], np.diff(curve.blocks), axis=1
        )
        rate = curve.x.clip(0, 1)
        spread = np.sqrt(n * rate * (1 - rate) + z * z / 4)
        wilson = (n * rate + z * z / 2 + z * spread) / (n + z * z)
        bounds[seen] = np.where(offers[seen].cumsum() > end - n * (1 - skip), wilson, 1)
    return np.minimum.accumulate(bounds)


@inlined
def settle(stake: float, chance: float, won: bool) -> float:
    """The stake after half of it was bet on an answer that had at most this `chance`."""
    if stake >= LIMIT:  # the alarm stands until it is answered
        return stake
    return max(stake * (1 + (1 / chance if won else 0.0)) / 2, 1.0)


@inlined
def audit_chances(bets: Array, has_log: bool, answers: float) -> tuple[float, float]:
    """Of an audit at a higher price, and at a lower one. They follow the stakes."""
    up, down = (bets[OWN, MORE_WHEN_DEAR] - 1) / 2, 0.0
    if has_log:
        up = max(up, bets[LOG, MORE_WHEN_DEAR] / HEAD_START)
        down = bets[LOG, FEWER] / HEAD_START
    routine = ROUTINE / answers**0.5 if answers > ROUTINE_FROM else 0.0
    return routine + AUDITS_UP * up, AUDITS_DOWN * down


def weigh_streak(bets: Array, streak: int, unreported: int, rounds: int) -> None:
    """No refusal has come for a `streak` of rounds, of which some may be `unreported`."""
    if unreported > 0:  # those may be the refusals, and then the sales prove nothing
        bets[OWN, MORE:] = 1
    elif streak > STREAK + STREAK_SHARE * rounds:  # even probes sell, so start the audits
        bets[OWN, MORE_WHEN_DEAR] = max(bets[OWN, MORE_WHEN_DEAR], 2)


def sales_slumped(evidence: tuple[Array, Array], unreliable: int) -> bool:
    """Mantel and Haenszel's test of each cell's new answers against its older ones.

    It finds a fall too small to break the bounds. So many of the answers may be out of order.
    """
    offers, sales = np.reshape(evidence, (2, 2, -1))  # each by age and cell
    total = np.maximum(offers.sum(axis=0), 1)
    rate, weight = sales.sum(axis=0) / total, offers.prod(axis=0) / total
    missing = offers[-1] @ rate - sales[-1].sum() - unreliable
    return bool(
        missing > SLUMP * weight.sum() + SLUMP_ERRORS * abs(weight @ (rate - rate**2)) ** 0.5
    )
