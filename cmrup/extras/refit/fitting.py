"""One refit: from a log and a first θ to everything that RefitUCB's rounds need."""

from typing import Any

import numpy as np

from ...engine.jit import Array, dot, dot_rows
from ...engine.phased import SHARE, SOLD
from ._logit import fit_logit, log_likelihood, thinned
from ._sequential import FIRST_STAKES, KINDS, LOG, OWN, find_bounds
from .cells import BRACKETS, NUMBERS, Cells, State, make_cells
from .features import Ranges, _within, find_leverage, find_ranges, near_misses
from .offers import STEP, highest_sale
from .theta import BIN_WIDTH, RESIDUALS, ThetaSearch, _merit

_OWN_ANSWERS = 300  # fill the gaps in a log's prices, so that it needs no logit
_RIVAL_GAIN = 10  # in log-likelihood, plus one for each feature: more than chance gives


def fit_state(
    log: Array, theta: Array, keep_theta: bool, mostly_logged: bool, sources: Any = ()
) -> State:
    """A `mostly_logged` log holds more offers from `learn` than the policy has made quotes.

    `sources` has the rows of each source that the sequential test is to judge.
    """
    own = sources[OWN] if len(sources) > LOG else np.empty(0)
    ceiling = STEP * highest_sale(log)
    if len(own) > _OWN_ANSWERS:
        mostly_logged = False
        sources = own, thinned(sources[LOG], theta)
        log = np.vstack([sources[LOG], own[~np.isnan(own[:, SOLD])]])  # less the open quotes
    ranges, usual = find_ranges(log, own)
    search, logit = ThetaSearch(usual), None
    fit = search.evaluate(usual, theta)
    if mostly_logged and not keep_theta:
        start, logit = fit_logit(search)
        fit = max(fit, start, key=_merit)
    if logit is not None:
        fit = start._replace(sales=start.offers * logit[start.seen])
    elif not keep_theta:
        fit = search.climb(fit)

    shift = dot(search.centre, fit.theta)
    u_hat = dot_rows(usual, fit.theta) - shift
    numbers = np.zeros(1, NUMBERS)
    numbers["shift"] = shift
    numbers["spread"] = abs(u_hat).max()
    numbers["ceiling"] = ceiling
    numbers["answers"] = len(usual)
    numbers["audit_stake"] = 1
    whiten, mean = find_leverage(near_misses(usual, fit.demand()[fit.bins]))
    state = State(
        theta=fit.theta,
        cells=make_cells(fit, -u_hat.max(), 1 - u_hat.min()),
        ranges=ranges,
        whiten=whiten,
        mean=mean,
        best_cells=np.zeros(BRACKETS + 1, int),
        numbers=numbers,
        bets=np.outer(FIRST_STAKES, np.ones(len(KINDS))),
    )
    bounds = np.array([_bounds(state, rows, source) for source, rows in enumerate(sources)])
    if logit is not None and len(sources) > LOG:
        # A log's batches can stray far from the logit, and it is the logit that sets prices.
        expected = np.interp(state.cells.offset, RESIDUALS, logit)
        lower, upper = bounds[LOG, :, :-1]
        lower[:], upper[:] = np.minimum(lower, expected), np.maximum(upper, expected)
    return state._replace(bounds=bounds) if len(sources) else state


def _bounds(state: State, rows: Array, source: int) -> Array:
    rows = _within(state.ranges, rows)
    residuals = rows[:, SHARE] - dot_rows(rows, state.theta) + state.numbers["shift"]
    cell = np.searchsorted(state.cells.offset[1:], residuals + BIN_WIDTH / 2, side="right")
    offers, sales, refusals = (
        np.bincount(cell, weights, len(state.cells.offset))
        for weights in (None, rows[:, SOLD] == 1, rows[:, SOLD] == 0)
    )
    return find_bounds(offers, sales, refusals, source)


def _rival_theta(state: State, rows: Array) -> Array | None:
    """A θ that these rows clearly prefer to the state's, each with its own best curve."""
    if not len(rows := _within(state.ranges, rows)):
        return None
    search = ThetaSearch(rows)
    fit = search.evaluate(rows, state.theta)
    rival = search.climb(fit)
    gain = log_likelihood(rival, rival.rates) - log_likelihood(fit, fit.rates)
    return rival.theta if gain > _RIVAL_GAIN + len(fit.theta) else None


def restore_state(saved: dict[str, Any]) -> State:
    """The state from a file, which holds its tuples as lists and every number as a float."""
    state = State(**{name: saved[name] for name in State._fields if name in saved})
    return state._replace(
        cells=Cells(*state.cells),
        ranges=Ranges(*state.ranges),
        best_cells=state.best_cells.astype(int),
        numbers=state.numbers.view(NUMBERS),
    )
