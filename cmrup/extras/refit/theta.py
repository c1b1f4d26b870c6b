"""RefitUCB's estimate of θ: maximum likelihood, with a decreasing demand curve profiled out.

The curve absorbs any constant, so values are measured from the mean context, with no intercept.
"""

from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use, which keeps `import cmrup` quick
from scipy.special import xlogy

from ...engine.jit import Array, compiled
from ...engine.phased import SHARE, SOLD
from ...stage1 import inverse_root
from .offers import moments

BINS = 8192
LOW, HIGH = -0.5, 1.5  # residuals beyond these count at the ends
BIN_WIDTH = (HIGH - LOW) / BINS
RESIDUALS = LOW + BIN_WIDTH * (np.arange(BINS) + 0.5)  # the middle of each bin
BANDWIDTHS = (512, 128, 32, 8, 2)  # in bins
STRETCHES = (0.5, 1.5, 4.0)  # the multiples of a scoring step that are tried
KEPT = 16  # thinning keeps this many rows in each bin, times one more than the features
VARIANCE_FLOOR = 0.01  # keeps the weight of an almost certain answer finite
PRIOR = 0.1  # the spread of values across contexts that is expected, in working units
INERTIA = 1.0  # the gain in log-likelihood that it takes to move θ
_merit = attrgetter("log_posterior")


class Fit(NamedTuple):
    theta: Array
    bins: Array  # the bin of each row's residual
    seen: Array  # the bins that have rows, and for each of them:
    offers: Array
    sales: Array
    rates: Array  # the isotonic demand curve
    log_posterior: float

    def by_bin(self, counts: Array) -> Array:
        return np.bincount(self.seen, counts, BINS)

    def demand(self) -> Array:
        return np.interp(np.arange(BINS), self.seen, self.rates)


class ThetaSearch:
    """The likelihood has steps where demand jumps, so its gradient says little.

    Blurred curves therefore propose scoring steps, and the exact likelihood judges them.
    """

    def __init__(self, log: Array) -> None:
        self.log = log
        self.centre, covariance = moments(log)
        self.basis = inverse_root(covariance)[0]  # features made uncorrelated and of unit size
        self._prior = covariance * self.basis.shape[1] / PRIOR**2

    def climb(self, start: Fit) -> Fit:
        """A likelier fit, or `start` itself if there is none."""
        if not self.basis.size:
            return start
        few = self._thinned(start)
        trial = self.evaluate(few, start.theta)
        while (better := self._sweep(few, trial, BANDWIDTHS, STRETCHES)) is not trial:
            trial = better
        trial = self.evaluate(self.log, trial.theta)
        best = self._sweep(self.log, max(start, trial, key=_merit), BANDWIDTHS[1:-1], (1,))
        return best if _merit(best) > _merit(start) + INERTIA else start

    def _thinned(self, fit: Fit) -> Array:
        """Each bin's earliest rows, a choice that ignores sales and so biases nothing.

        Most rows sit just under a jump, and would drown the few that straddle it.
        """
        room = KEPT * (len(fit.theta) + 1)
        order = np.argsort(fit.bins, kind="stable")
        bins = fit.bins[order]
        has_room = bins[room:] != bins[:-room]  # fewer than `room` rows of its bin come first
        return self.log[np.append(order[:room], order[room:][has_room])]

    def _sweep(
        self, log: Array, best: Fit, widths: tuple[int, ...], stretches: tuple[float, ...]
    ) -> Fit:
        for bandwidth in widths:
            step = self._scoring_step(log, best, bandwidth)
            trials = [self.evaluate(log, best.theta + k * step) for k in stretches]
            best = max(best, *trials, key=_merit)
        return best

    def evaluate(self, log: Array, theta: Array) -> Fit:
        bins, (offers, sales) = np.empty(len(log), np.int16), np.zeros((2, BINS))
        _histogram(log, self.centre, theta, bins, offers, sales)
        seen = np.flatnonzero(offers > 0)
        offers, sales = offers[seen], sales[seen]
        curve = decreasing(offers, sales)
        rates = curve.x[curve.blocks[:-1]]
        likelihood = curve.weights @ (xlogy(rates, rates) + xlogy(1 - rates, 1 - rates))
        # Rounded, since rounding error must not decide between two fits.
        merit = round(float(likelihood - theta @ self._prior @ theta / 2), 4)
        return Fit(theta, bins, seen, offers, sales, curve.x, merit)

    def _scoring_step(self, log: Array, fit: Fit, bandwidth: int) -> Array:
        """Fisher scoring, with x measured from its mean among rows of like residual."""
        nearby = fit.seen + bandwidth * np.array([[-1], [1]])
        left, right = np.interp(nearby, fit.seen, fit.rates)
        slope, level = (left - right) / (2 * bandwidth * BIN_WIDTH), (left + right) / 2
        deviation = np.sqrt(level * (1 - level) + VARIANCE_FLOOR)
        dim, groups = len(fit.theta), 2 * BINS // bandwidth
        sums, x = np.zeros((groups, dim + 1)), np.empty((len(log), dim))
        _weigh(log, self.centre, fit.bins, fit.by_bin(slope / deviation), sums, x)
        rate, spread = fit.by_bin(fit.rates), fit.by_bin(deviation)
        errors = (log[:, SOLD] - rate[fit.bins]) / spread[fit.bins]
        information = self.basis.T @ (x.T @ x + self._prior) @ self.basis
        gradient = (errors @ x - self._prior @ fit.theta) @ self.basis
        return self.basis @ np.linalg.solve(information, gradient)


def decreasing(offers: Array, sales: Array) -> Any:
    """SciPy's isotonic regression of the sale rates."""
    return scipy.optimize.isotonic_regression(sales / offers, weights=offers, increasing=False)


# These loops fill arrays that they are given, which takes a fraction of the time to compile.
@compiled
def _histogram(
    log: Array, centre: Array, theta: Array, bins: Array, offers: Array, sales: Array
) -> None:
    for t in range(len(log)):
        residual = log[t, SHARE]
        for i in range(len(theta)):
            residual -= (log[t, i] - centre[i]) * theta[i]
        bins[t] = k = int(min(max((residual - LOW) / BIN_WIDTH, 0.0), BINS - 1.0))
        offers[k] += 1
        sales[k] += log[t, SOLD]


@compiled
def _weigh(log: Array, centre: Array, bins: Array, root: Array, sums: Array, x: Array) -> None:
    """Fill x with each context less its group's weighted mean, times the `root` of its weight."""
    dim, share = len(centre), len(sums) / BINS
    for t in range(len(log)):
        group, weight = int(bins[t] * share), root[bins[t]] ** 2
        sums[group, dim] += weight
        for i in range(dim):
            sums[group, i] += weight * (log[t, i] - centre[i])
    for t in range(len(log)):
        group, factor = int(bins[t] * share), root[bins[t]]
        scale = 1 / sums[group, dim] if factor else 0.0
        for i in range(dim):
            x[t, i] = factor * (log[t, i] - centre[i] - sums[group, i] * scale)
