"""What the fitted prices would have earned, judged by answers that had no say in them."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from cmrup.engine.base import PricingWarning
from cmrup.engine.jit import Array

from ._log import _BAND, Log

_FOLDS, _RESAMPLES = 5, 200
_NEAR = 1 / 8  # of the range tried, in judging how likely a price was to be offered
_RAREST = 1 / 50  # no price counts as less likely, lest a few rows decide everything


class Earnings(NamedTuple):
    """Revenue per offer: as `logged`, and the `estimate` at the fitted `prices`, one for each row.

    `interval` is a 90% interval for the estimate, and `gain` one for its excess over the log's.
    For a share `at_edge` of the rows, the fit wanted a price beyond those tried.
    """

    logged: float
    estimate: float
    interval: Array
    gain: Array
    prices: Array
    at_edge: float


def earnings(log: Log, seed: int = 0) -> Earnings:
    """Price each fifth of the log by a fit to the rest, and see how offers near those prices sold.

    It assumes that sales fall with price, and that the logged prices depended on nothing but the
    features and chance. It does not use the fitted demand curve, which flatters its own peak.
    """
    rng, wanted = np.random.default_rng(seed), np.empty(len(log.prices))
    folds = rng.permutation(log._customers.max() + 1)[log._customers] % _FOLDS
    with warnings.catch_warnings(action="ignore", category=PricingWarning):
        for fold in range(_FOLDS):
            held_out = folds == fold
            wanted[held_out] = log.fit(~held_out).best_price(log.contexts[held_out])
    low, high = log._tried(log.contexts)
    prices, width = wanted.clip(low, high), np.maximum(high - low, 1e-9 * high.max())
    offered, fitted = (log.prices - low) / width, (prices - low) / width
    # A customer whose fitted price was seldom offered stands for many who never saw theirs.
    below, above = np.searchsorted(np.sort(offered), [fitted - _NEAR, fitted + _NEAR])
    weights = prices / np.maximum((above - below) / len(prices), _RAREST)
    gaps = offered - fitted
    # Where prices come in steps, customers held back to the first or last step have most of the
    # gaps near zero. They would speak for everybody, so they are judged apart.
    held_back = np.sign(prices - wanted)

    def revenues(counts: Array) -> Array:
        """The logged revenue; and at the fitted prices, the least, the estimate and the most."""
        ours = np.zeros(3)
        for group in np.unique(held_back[counts > 0]):
            rows = held_back == group
            rates = _sale_rate(gaps[rows], log.sold[rows], counts[rows] * weights[rows])
            ours += counts[rows] @ prices[rows] * rates
        return np.append(counts @ (log.prices * log.sold), ours) / counts.sum()

    logged, _, estimate, _ = revenues(np.ones(len(prices)))
    draws = [revenues(log._resample(rng)) for _ in range(_RESAMPLES)]
    before, least, _, most = np.transpose(draws)
    interval, gain = (
        np.array([np.quantile(least - base, _BAND[0]), np.quantile(most - base, _BAND[1])])
        for base in (0, before)
    )
    return Earnings(logged, estimate, interval, gain, prices, float(np.mean(held_back != 0)))


def _sale_rate(gaps: Array, sold: Array, weights: Array) -> Array:
    """The least, the estimate and the most that an isotonic fit gives at a gap of zero."""
    # The bootstrap understates the error of such a fit, so each end of the interval is read
    # √n / 2 offers away from zero, on its own safe side.
    steps = max(int(np.sqrt(len(gaps)) / 2), 1)
    dearer = np.sort(gaps[gaps >= 0])[:steps].max(initial=0)
    cheaper = np.sort(gaps[gaps <= 0])[-steps:].min(initial=0)
    drawn = weights > 0
    at, place = np.unique(gaps[drawn], return_inverse=True)
    offers, sales = (np.bincount(place, each[drawn]) for each in (weights, weights * sold))
    rates = isotonic_regression(sales / offers, weights=offers, increasing=False).x
    least, most = rates[at >= dearer].max(initial=0), rates[at <= cheaper].min(initial=1)
    return np.array([least, np.interp(0, at, rates), most])
