"""One refit: from a log and a first θ to everything that RefitUCB's rounds need."""

from typing import Any

import numpy as np

from ...engine.jit import Array, dot, dot_rows
from ._logit import fit_log
from .cells import BRACKETS, NUMBERS, Cells, State, make_cells
from .features import Ranges, find_leverage, find_ranges, near_misses
from .offers import STEP, highest_sale
from .theta import ThetaSearch


def fit_state(log: Array, theta: Array, keep_theta: bool, mostly_logged: bool) -> State:
    """A `mostly_logged` log holds more offers from `learn` than the policy has made quotes."""
    ranges, usual = find_ranges(log)
    search = ThetaSearch(usual)
    fit = search.evaluate(usual, theta)
    if not keep_theta:
        fit = fit_log(search, fit) if mostly_logged else search.climb(fit)

    shift = dot(search.centre, fit.theta)
    u_hat = dot_rows(usual, fit.theta) - shift
    numbers = np.zeros(1, NUMBERS)
    numbers["shift"] = shift
    numbers["spread"] = abs(u_hat).max()
    numbers["ceiling"] = STEP * highest_sale(log)
    numbers["answers"] = len(usual)
    whiten, mean = find_leverage(near_misses(usual, fit.demand()[fit.bins]))
    return State(
        theta=fit.theta,
        cells=make_cells(fit, -u_hat.max(), 1 - u_hat.min()),
        ranges=ranges,
        whiten=whiten,
        mean=mean,
        best_cells=np.zeros(BRACKETS + 1, int),
        numbers=numbers,
    )


def restore_state(saved: dict[str, Any]) -> State:
    """The state from a file, which holds its tuples as lists and every number as a float."""
    state = State(**{name: saved[name] for name in State._fields})
    return state._replace(
        cells=Cells(*state.cells),
        ranges=Ranges(*state.ranges),
        best_cells=state.best_cells.astype(int),
        numbers=state.numbers.view(NUMBERS),
    )
