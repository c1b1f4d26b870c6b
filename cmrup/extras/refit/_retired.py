"""RefitUCB's helpers with the arguments and arrays of earlier releases, run by today's code.

RefitUCB uses none of them, and only an old import path loads this file: see `old_names.py`.
Arguments that steered a mechanism which is gone are accepted and ignored.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...engine.jit import Array
from ...engine.phased import FEATURES
from . import cells, curve, features, offers
from .features import FAMILIAR, RARE, Ranges
from .theta import BIN_WIDTH, Fit, ThetaSearch

# A state is a tuple of these arrays. The rows of its table, values, clock and limits follow.
STEP_FIELDS = ("theta", "values", "table", "clock", "winners", "limits", "whiten")
OFFSET, CENTRE, REACH, OFFERS, SALES, NEW_OFFERS, NEW_SALES, SMOOTH, SAFE = range(9)
SHIFT, U_LOW, U_HIGH, FLOOR, CAP, REFUSALS = range(6)
ANSWERS, STALE, SHORTFALL, STRANGERS, NEWS = range(5)
CORE_LOW, CORE_HIGH, USUAL_LOW, USUAL_HIGH, BELIEVED_LOW, BELIEVED_HIGH = range(6)
TYPICAL, MEAN = 6, 7
SLICES = 32
EVIDENCE = 4.0
# Today's names for the rows of the table, and for the entries of the clock.
ROWS = (
    "offset",
    "centre",
    "reach",
    "offers",
    "sales",
    "new_offers",
    "new_sales",
    "smooth",
    "safe",
)
COUNTS = {"answers": ANSWERS, "wait": STALE, "unfamiliar": STRANGERS}


def improve(search: ThetaSearch, theta: Array, rare: Array | None = None) -> Fit:
    return search.climb(search.evaluate(search.log, theta))


def better_unit(log: Array, floor: float, cap: float) -> float:
    price = offers.STEP * max(offers.highest_sale(log), floor, 2.0**-200)
    unit = 2.0 ** math.ceil(math.log2(price))
    return unit if 8 * unit <= cap else cap


def no_limits(dim: int) -> Array:
    return _limits(Ranges(np.full(dim, -np.inf), np.zeros(dim), np.full(dim, np.inf)))


def find_limits(log: Array, theta: Array, cap: float) -> tuple[Array, Array]:
    ranges, usual = features.find_ranges(log)
    return _limits(ranges), usual


def rarity_matrix(log: Array, demand: Array) -> tuple[Array, Array, float]:
    rows = features.near_misses(log, demand)
    whiten, mean = features.find_leverage(rows)
    refusals = len(rows) / len(mean)
    return whiten * _leverage_scale(refusals), mean, refusals


def are_rare(log: Array, limits: Array, whiten: Array) -> Array:
    return np.sum(((log[:, FEATURES] - limits[MEAN]) @ whiten.T) ** 2, axis=1) > RARE


def look(limits: Array, whiten: Array, theta: Array, x: Array) -> tuple[float, bool, float]:
    value, outlier = features.predict(_ranges(limits), theta, x)
    rarity = 0.0 if outlier else np.sum((whiten @ (x - limits[MEAN])) ** 2)
    return value, not outlier, rarity


def make_table(fit: Fit, lowest: float, highest: float) -> Array:
    named = cells.make_cells(fit, lowest, highest)
    table = np.array([getattr(named, row) for row in ROWS])
    table[SALES] = named.old_sales
    return table


def evidence(table: Array) -> tuple[Array, Array]:
    return _cells(table).evidence()


def refit(
    log: Array, theta: Array, passes: int, last: Any, allowed: Array, rounds: int
) -> tuple[Any, Array, Array]:
    floor, cap = allowed
    limits, log = find_limits(log, theta, cap)
    search = ThetaSearch(log)
    fit = search.evaluate(log, theta)
    for _ in range(passes):
        fit = search.climb(fit)
    whiten, limits[MEAN], refusals = rarity_matrix(log, fit.demand()[fit.bins])
    u_hat = (log[:, FEATURES] - search.centre) @ fit.theta
    table = make_table(fit, max(floor - BIN_WIDTH, 0) - u_hat.max(), cap - u_hat.min())
    w = curve.relative_prices(_cells(table))
    shift = search.centre @ fit.theta
    values = np.array([shift, u_hat.min(), u_hat.max(), floor, cap, refusals])
    clock = np.array([len(log), 0.0, 0.0, 0.0, 0.0])
    state = (fit.theta, values, table, clock, np.zeros(SLICES), limits, whiten)
    return state, curve.choose_design(w, *evidence(table)), w


def step_state(saved: dict[str, Any]) -> Any:
    if "limits" not in saved:  # the first release had no floor, no cap and no limits
        dim = len(saved["theta"])
        saved.update(limits=no_limits(dim), whiten=np.zeros((dim, dim)))
        saved["values"] = np.append(saved["values"], [0, 1, 1])
        saved["clock"] = np.append(saved["clock"], [0, 0])
    return tuple(saved[name] for name in STEP_FIELDS)


def choose(state: Any, x: Array, draw: float) -> tuple[float, int]:
    with _named(state) as named:
        return cells.choose_price(named, x, draw)


def learn(state: Any, x: Array, share: float, cell: int, sold: bool) -> None:
    with _named(state) as named:
        cells.count_answer(named, x, share, cell, sold)


def refresh(state: Any) -> None:
    with _named(state) as named:
        cells.update_safe_curve(named)


def _limits(ranges: Ranges) -> Array:
    """One range serves as the core, the usual and the believed one."""
    return np.array([ranges.low, ranges.high] * 3 + [ranges.typical, np.zeros(len(ranges.low))])


def _ranges(limits: Array) -> Ranges:
    return Ranges(limits[USUAL_LOW], limits[TYPICAL], limits[USUAL_HIGH])


def _leverage_scale(refusals: float) -> float:
    """The released `whiten` over today's."""
    return math.sqrt(max(RARE, refusals / FAMILIAR))


def _cells(table: Array) -> cells.Cells:
    """Views of the table's rows, so that counting an answer changes the table."""
    return cells.Cells(
        **dict(zip(ROWS, table, strict=True)),
        width=np.append(np.diff(table[OFFSET]), BIN_WIDTH),
        old_sales=table[SALES] - table[NEW_SALES],
    )


@contextmanager
def _named(state: Any) -> Iterator[cells.State]:
    """Lend a released state as today's, and write its counts back to the clock."""
    given = dict(zip(STEP_FIELDS, state, strict=False))
    clock = given["clock"]
    theta, values, table, _, _, limits, whiten = step_state(given)
    numbers = np.zeros(1, cells.NUMBERS)  # a spread of zero has every cell searched
    numbers[["shift", "floor"]] = values[SHIFT], values[FLOOR]
    numbers[["cap", "ceiling"]] = values[CAP], values[CAP]
    counts = {name: place for name, place in COUNTS.items() if place < len(clock)}
    for name, place in counts.items():
        numbers[name] = clock[place]
    yield cells.State(
        theta=theta,
        cells=_cells(table),
        ranges=_ranges(limits),
        whiten=whiten / _leverage_scale(values[REFUSALS]),
        mean=limits[MEAN],
        best_cells=np.zeros(cells.BRACKETS + 1, int),
        numbers=numbers,
    )
    for name, place in counts.items():
        clock[place] = numbers[0][name]
