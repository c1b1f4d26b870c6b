"""RefitUCB's fit to a seller's log: logistic regression, unless the log clearly rejects it.

A log's prices are few and come in batches, such as one shop in one week. A free demand curve
takes a batch's quirks for demand, and can absorb a feature's effect between two price points.
"""

import numpy as np
import scipy
from scipy.special import expit, logit

from ...engine.jit import Array
from ...engine.phased import FEATURES, SHARE, SOLD
from .curve import _LINE_PRIOR, SLOPE, _posterior
from .features import find_ranges
from .offers import STEP, highest_sale
from .theta import BIN_WIDTH, HIGH, RESIDUALS, Fit, ThetaSearch

EFFECT_PRIOR = 3.0  # the prior standard deviation of the features' joint effect on the log-odds
LEAST_FALL = 0.2  # in the log-odds, from the mean price to twice that: demand must fall
LEAST_CHANCE = 1e-4  # of any answer, so that one mistyped offer cannot reject the logit
CEILING_COST = 2.0  # the gain in log-likelihood, over the dispersion, that earns a ceiling
REJECTION = 40.0  # and the free curve's gain, on that scale, that rejects the logit


def fit_logit(search: ThetaSearch) -> tuple[Fit, Array | None]:
    """The fit at the logit's θ, and the logit's rate in every bin, unless the log rejects it."""
    theta, odds = _regress(search)
    fit = search.evaluate(search.log, theta)
    dispersion = _dispersion(fit)

    def loss(rates: Array) -> float:
        return -log_likelihood(fit, rates[fit.seen]) / dispersion

    rates, capped = expit(odds), _with_ceiling(fit, odds)
    if loss(capped) + CEILING_COST < loss(rates):
        rates = capped
    return fit, None if loss(rates) > loss(fit.demand()) + REJECTION else rates


def _regress(search: ThetaSearch) -> tuple[Array, Array]:
    """θ, and the log-odds of a sale in every bin of residuals."""
    in_reach = HIGH * STEP * highest_sale(search.log) or np.inf  # far beyond any quote
    log = search.log[search.log[:, SHARE] <= in_reach]
    mean_price = max(log[:, SHARE].mean(), BIN_WIDTH)
    w = log[:, SHARE] / mean_price - 1
    ones = np.ones(len(log))

    # As for the spline, the columns are scaled so that each weight has a standard normal prior.
    line = np.column_stack([ones, w]) * _LINE_PRIOR
    basis = search.basis * EFFECT_PRIOR / np.sqrt(max(search.basis.shape[1], 1))
    design = np.hstack([line, (log[:, FEATURES] - search.centre) @ basis])
    weights = _posterior(design, w, ones, log[:, SOLD]).weights
    on_line, on_features = np.split(weights, [len(_LINE_PRIOR)])

    level, extra_slope = on_line * _LINE_PRIOR
    steepness = max(abs(SLOPE + extra_slope), LEAST_FALL) / mean_price
    theta = basis @ on_features / steepness
    return theta, level - steepness * (RESIDUALS - mean_price)


def _with_ceiling(fit: Fit, odds: Array) -> Array:
    """The likeliest logit for a market in which only some of the visitors would buy at all."""
    odds = odds - np.average(odds[fit.seen], weights=fit.offers)

    def rates(weights: Array, odds: Array) -> Array:
        ceiling, level, steepness = weights
        return expit(ceiling) * expit(level + steepness * odds)

    def loss(weights: Array) -> float:
        return -log_likelihood(fit, rates(weights, odds[fit.seen]))

    start = [logit(fit.rates[0].clip(LEAST_CHANCE, 0.9)), 0, 2]  # a ceiling steepens the fall
    falling = [(None, None), (None, None), (0, None)]
    return rates(scipy.optimize.minimize(loss, start, bounds=falling).x, odds)


def log_likelihood(fit: Fit, rates: Array) -> float:
    rates = rates.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
    return float(fit.sales @ np.log(rates) + (fit.offers - fit.sales) @ np.log(1 - rates))


def thinned(log: Array, theta: Array) -> Array:
    """As many of the rows as they are worth: copies, or buyers of one batch, say less."""
    _, usual = find_ranges(log)
    dispersion = _dispersion(ThetaSearch(usual).evaluate(usual, theta))
    return log[np.random.default_rng(0).random(len(log)) < 1 / dispersion]


def _dispersion(fit: Fit) -> float:
    """The variance of the bins' sales, over what independent buyers would give. At least 1."""
    seen = np.sum((fit.sales - fit.offers * fit.rates) ** 2)
    independent = fit.offers @ (fit.rates * (1 - fit.rates))
    return float(seen / independent) if seen > independent else 1.0
