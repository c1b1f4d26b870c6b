"""RefitUCB's smooth demand curve: a logistic spline, with a step wherever the data ask."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs
from scipy.special import expit, logit

from ...engine.jit import Array
from .cells import Cells

KNOTS = 20
SLOPE = -4.0  # the prior slope of the log-odds in w
_LINE_PRIOR = LINE_DOUBT = (3.0, 6.0)  # the prior deviations of the intercept and of that slope
ROUGHNESS = (10.0, 100.0, 1000.0, 10000.0)  # the variance of the slope's drift; the data choose
JUMP_SIZE = 2.0  # the prior standard deviation of a step in the log-odds
JUMP_SCORE = 1.5  # a step is tried if its score statistic is at least this
JUMP_COST = 3.0  # the gain in log-evidence that earns a step its place
OPTIMISM = 1.4  # posterior standard deviations
MAX_BONUS = 0.5  # in log-odds. Far from the data σ is boundless, and would set the price
NEWTON_STEPS = 30  # the most in one fit, and the most halvings of each
CONVERGED = 1e-3  # a step that promises less log-posterior than this is not taken


class Posterior(NamedTuple):
    weights: Array
    covariance: Array
    log_evidence: float


def relative_prices(cells: Cells) -> Array:
    """w: each cell's centre, then each one's offset, over the typical price paid, less one."""
    # A tenth of a sale at half a unit keeps the typical price positive.
    typical = (cells.sales @ cells.offset.clip(0) + 0.05) / (cells.sales.sum() + 0.1)
    return np.append(cells.centre, cells.offset) / typical - 1


def choose_design(w: Array, offers: Array, sales: Array) -> Array:
    """The spline's columns, scaled so that each weight has a standard normal prior."""
    cells = len(w) // 2
    edges = np.unique(w[cells + np.linspace(0, cells - 1, KNOTS + 1).astype(int)])
    knots = (edges[1:] + edges[:-1]) / 2
    hinges = np.maximum(np.sign(knots) * (w[:, None] - knots), 0) * np.sqrt(np.diff(edges))
    line = np.column_stack([np.ones(len(w)), w]) * _LINE_PRIOR
    steps = np.tile(JUMP_SIZE * np.tri(cells)[:, 1:], (2, 1))

    def best_with(jumps: list[int]) -> tuple[Array, Posterior]:
        designs = [np.hstack([line, np.sqrt(v) * hinges, steps[:, jumps]]) for v in ROUGHNESS]
        fits = [(design, _posterior(design, w, offers, sales)) for design in designs]
        return max(fits, key=lambda pair: round(pair[1].log_evidence, 4))

    jumps: list[int] = []
    design, fit = best_with(jumps)
    while True:
        rate = expit(SLOPE * w + design @ fit.weights)
        spread = offers * rate * (1 - rate)
        overlap = design.T @ (spread[:, None] * steps)
        information = spread @ steps**2 - np.sum(overlap * (fit.covariance @ overlap), axis=0)
        drop = (offers * rate - sales) @ steps / np.sqrt(information + 1)
        # Of equally good places take the highest, so that the prices below it get tried.
        place = int(np.flatnonzero(drop >= drop.max() - 1e-6)[-1])
        if drop[place] < JUMP_SCORE:
            break
        richer, better = best_with([*jumps, place])
        if better.log_evidence < fit.log_evidence + JUMP_COST:
            break
        jumps, design, fit = [*jumps, place], richer, better
    return np.ascontiguousarray(design)


def optimistic_curve(design: Array, w: Array, offers: Array, sales: Array) -> Array:
    """Demand at each cell's offset: the posterior mode, raised by a bonus for uncertainty."""
    fit = _posterior(design, w, offers, sales)
    deviation = np.sqrt(np.sum(design @ fit.covariance * design, axis=1))
    bonus = np.minimum(OPTIMISM * deviation, MAX_BONUS)
    return expit(SLOPE * w + design @ fit.weights + bonus)[len(w) // 2 :]


def _posterior(design: Array, w: Array, offers: Array, sales: Array) -> Posterior:
    """Laplace's approximation, by Newton's method with halved steps."""
    base, prior = SLOPE * w, np.eye(design.shape[1])

    def log_posterior(weights: Array) -> float:
        odds = base + design @ weights
        return sales @ odds - offers @ np.logaddexp(0.0, odds) - weights @ weights / 2

    def solve(rate: Array, target: Array) -> tuple[Array, Array]:
        curvature = (design.T * (offers * rate * (1 - rate))) @ design + prior
        return dposv(curvature, target)[:2]  # Cholesky's factor, and the solution

    rate = (sales + 0.5) / (offers + 1)
    weights = solve(rate, (offers * rate * (1 - rate) * (logit(rate) - base)) @ design)[1]
    value = log_posterior(weights)
    for _ in range(NEWTON_STEPS):
        rate = expit(base + design @ weights)
        gradient = (sales - offers * rate) @ design - weights
        root, step = solve(rate, gradient)
        if gradient @ step < CONVERGED:
            break
        for _ in range(NEWTON_STEPS):
            trial = log_posterior(weights + step)
            if trial > value:
                weights, value = weights + step, trial
                break
            step /= 2
    return Posterior(weights, dpotrs(root, prior)[0], value - np.log(root.diagonal()).sum())
