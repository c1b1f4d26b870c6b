"""What a log of offers says before any fit: the scale of prices, and whether they vary."""

import math

import numpy as np
import scipy

from ...engine.jit import Array
from ...engine.phased import FEATURES, SHARE, SOLD
from ...stage1 import inverse_root

STEP = 1.5  # no quote is more than this many times the highest price that has sold
_SLIP = 4.0  # times the third highest sale: more than the policy itself climbs in two steps
SMALL_CHANGE = 0.02  # of the median price
NEAR_DIMS = 6  # with more features than this, a row has no near neighbours
MANY_ITEMS = 100  # this many distinct offers are enough to judge a log by
MOST_ROWS = 0.8  # the share of rows that a pricing rule is fitted to
TRIMS = 4  # the times that those rows are chosen afresh


def moments(log: Array) -> tuple[Array, Array]:
    """The mean and the covariance of the contexts."""
    x = log[:, FEATURES] - log[0, FEATURES]  # a constant column becomes exactly zero
    mean = np.ones(len(x)) @ x / len(x)
    return log[0, FEATURES] + mean, x.T @ x / len(x) - np.outer(mean, mean)


def highest_sale(log: Array) -> float:
    """One or two sales far above all the others are taken for slips, and do not set the scale."""
    paid = log[:, SHARE] * log[:, SOLD]
    highest = np.sort(paid[paid > 0])[-3:]
    return float(highest[highest <= _SLIP * highest[0]].max()) if len(highest) else 0.0


def working_unit(price: float, max_price: float) -> float:
    """`max_price`, halved for as long as it stays above `price`. Halving rescales exactly."""
    return max_price / 2.0 ** max(math.floor(math.log2(max_price / price) + 1e-9), 0)


def varied(log: Array) -> Array:
    """The rows whose price the features do not predict. The choice ignores sales."""
    _, first, item = np.unique(log[:, :SOLD], axis=0, return_index=True, return_inverse=True)
    if len(first) < MANY_ITEMS:  # otherwise an item that many saw at one price counts once
        first = item = np.arange(len(log))
    log = log[first]
    price, (centre, covariance) = log[:, SHARE], moments(log)
    x = (log[:, FEATURES] - centre) @ inverse_root(covariance)[0]
    design, close = np.c_[np.ones(len(x)), x], np.ones(len(x), bool)
    for _ in range(TRIMS):  # trimmed least squares finds the linear rule that most rows follow
        residual = price - design @ np.linalg.lstsq(design[close], price[close], 1e-9)[0]
        close = abs(residual) <= np.quantile(abs(residual), MOST_ROWS) + 1e-9
    small = SMALL_CHANGE * np.median(price) + 1e-9
    departs = abs(residual) > small
    if 0 < x.shape[1] <= NEAR_DIMS and departs.sum() > 1:
        # A rule of tiers, curves or rounding gives like prices to like contexts.
        jitter = np.random.default_rng(0).random(x.shape)  # equal contexts pair off at random
        x += 1e-9 * jitter
        _, nearest = scipy.spatial.KDTree(x).query(x[departs], 2, eps=0.5)
        _itself, neighbour = nearest.T
        change = np.minimum(*(abs(v[departs] - v[neighbour]) for v in (price, residual)))
        departs[departs] = change > max(small, np.median(abs(residual)) / 2)
    return departs[item.ravel()]
