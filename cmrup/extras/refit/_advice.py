"""What RefitUCB's fit says of a buyer, with no optimism and no exploring."""

import numpy as np
from scipy.special import expit, logit

from ...engine.base import DemandCurve
from ...engine.jit import Array
from ...engine.phased import FEATURES, SHARE
from .cells import State, safe_bounds
from .curve import SLOPE, _posterior
from .features import predict
from .offers import SMALL_CHANGE
from .theta import decreasing

_FEW_BEYOND = 5  # a price is at the edge if fewer offers were clearly above it, or below it


def demand_curve(state: State, unit: float) -> DemandCurve:
    offers, sales = state.cells.offers, state.cells.sales
    seen = offers > 0
    rate = np.full(len(offers), np.nan)
    rate[seen] = decreasing(offers[seen], sales[seen]).x
    lower = 1 - safe_bounds(offers[::-1], (offers - sales)[::-1])[::-1]  # from the refusals
    return DemandCurve(
        offset=(state.cells.offset - state.numbers["shift"]) * unit,
        rate=rate,
        lower=np.fmin(lower, rate),
        upper=np.fmax(safe_bounds(offers, sales), rate),
        offers=offers.astype(int),
    )


class Advice:
    """The lower of the two curves that set the quotes, less the spline's bonus."""

    def __init__(self, state: State, design: Array, w: Array, contexts: Array) -> None:
        cells = state.cells
        fitted = SLOPE * w + design @ _posterior(design, w, *cells.evidence()).weights
        odds = np.minimum(fitted[len(w) // 2 :], logit(safe_bounds(cells.offers, cells.sales)))
        weights = cells.offers + 1
        self._odds = decreasing(weights, weights * odds).x
        self._offset = cells.offset - state.numbers["shift"]
        self._prior_slope = SLOPE * np.ptp(w[len(w) // 2 :]) / np.ptp(cells.offset)
        self._theta = state.theta
        predictions = [predict(state.ranges, state.theta, x) for x in contexts]
        self.values, self.outliers = np.transpose(predictions)

    def chance(self, offsets: Array) -> Array:
        """The log-odds are linear between cells, and fall as the prior's do beyond them."""
        beyond = offsets - np.clip(offsets, self._offset[0], self._offset[-1])
        return expit(np.interp(offsets, self._offset, self._odds) + self._prior_slope * beyond)

    def best_prices(self, floor: float, top: float) -> Array:
        # The cells' own offsets are among these, since a best price may sit on a jump.
        places = np.arange(len(self._offset))
        offsets = np.interp(np.arange(0, len(places), 1 / 8), places, self._offset)

        def best(value: float) -> float:
            prices = np.append(value + offsets, top).clip(floor, max(floor, top))
            return float(prices[np.argmax(prices * self.chance(prices - value))])

        return np.array([best(value) for value in self.values])

    def untried(self, prices: Array, log: Array) -> Array:
        """Whether each price is at the edge of the log's: as it stands, or for such a buyer."""

        def at_edge(asked: Array, tried: Array) -> Array:
            tried, margin = np.sort(tried), SMALL_CHANGE * prices
            below = np.searchsorted(tried, asked - margin)
            above = len(tried) - np.searchsorted(tried, asked + margin)
            return np.minimum(below, above) < _FEW_BEYOND

        offsets = log[:, SHARE] - log[:, FEATURES] @ self._theta
        edge = at_edge(prices, log[:, SHARE]) | at_edge(prices - self.values, offsets)
        return edge | (self.outliers > 0)
