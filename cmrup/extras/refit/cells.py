"""RefitUCB between refits: cells of residuals p − û, one round, and the safe curve."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ...engine.base import NO_ARM
from ...engine.jit import Array, compiled, inlined
from ._sequential import FALL, FEWER, LIMIT, LOG, MORE, MORE_WHEN_DEAR, settle, wilson
from .features import Ranges, leverage, predict
from .offers import STEP
from .theta import BIN_WIDTH, BINS, RESIDUALS, Fit

MAX_CELLS = 128
FEWEST_CELLS, MORE_CELLS = 16, 4  # n answers get FEWEST_CELLS + MORE_CELLS · ∛n
SMOOTHING = (3, 9, 33, 129, 513, 2049)  # windows, in bins, for the density of past residuals
EVEN_SHARE = 0.05  # that density is at least this share of a uniform one
SAFE_SHARE = 0.03  # of the rounds follow the safe curve alone
SAFE_FROM = 500_000  # after this many answers. Fewer do before, while that curve is loose
PROBING, MAX_PROBING = 25.0, 0.25  # the chance of a probe is this times d / t, up to a limit
RARE_PROBING = 0.5  # or this times the context's leverage, if that is more
PROBE_LOW, PROBE_HIGH = -0.75, 2.25  # it moves the price by this many of its cell's reaches,
MAX_MOVE = 0.25  # and by less than this share of the price
_AUDITS = 0.03  # of the rounds test the fit, for each unit that the audits' stake has won
_MOST_AUDIT_STAKE = 1000.0  # so that a few refusals do not end those, but ten may
_AUDITS_FROM = 2000  # answers, if there is no log. Until then, probes and refits are enough
_NEW_LOG_AUDITS = 0.2  # of the rounds test a new log,
_LOG_AUDITS = 2.0  # and after t answers at least this over t, or more where few buy
_PRICE_MARGIN = 0.005  # of a price: an error in θ can put one so near a jump on its far side
SCARCE = 0.5  # sales are scarce below this rate
RANDOM_QUOTES = 12  # between refits, so many unfamiliar contexts get a random price
BRACKETS = 8  # intervals of û, whose ends narrow the search for the best cell
NUMBERS = np.dtype(
    [
        ("shift", float),  # ⟨mean context, θ⟩, so that û = ⟨x, θ⟩ − shift
        ("spread", float),  # the largest |û| in the fit
        ("floor", float),
        ("cap", float),
        ("ceiling", float),  # STEP times the highest price that has sold
        ("answers", float),
        ("wait", float),  # the answers until the safe curve is updated
        ("audit_stake", float),  # a bet that dear prices sell more than the curves promise
        ("unfamiliar", float),  # the unfamiliar contexts since the last refit
    ]
)


class Cells(NamedTuple):
    """One entry for each cell, from the lowest residual to the highest."""

    offset: Array  # its lowest residual. It posts û + offset, so past sales never flatter it
    width: Array  # it is scored at û + offset + width, the most that it could be worth
    centre: Array  # the mean residual of its answers from before the last refit
    reach: Array  # the distance up to the next clear fall in demand
    offers: Array
    sales: Array  # the old ones as fitted, so one odd batch cannot condemn all prices above it
    old_sales: Array  # those before the last refit, as they were or as a log's logit expects
    new_offers: Array  # the part of `offers` since the last refit
    new_sales: Array
    smooth: Array  # the optimistic spline, from curve.py
    safe: Array  # the upper confidence bound that assumes only that demand falls

    def evidence(self) -> tuple[Array, Array]:
        """The older offers and sales of every cell, then its new ones."""
        offers = np.append(self.offers - self.new_offers, self.new_offers)
        return offers, np.append(self.old_sales, self.new_sales)


class State(NamedTuple):
    theta: Array
    cells: Cells
    ranges: Ranges
    whiten: Array  # this and `mean` measure leverage: see `features.find_leverage`
    mean: Array
    best_cells: Array  # at the ends of the BRACKETS, as û goes from −spread to spread
    numbers: Array  # one record of NUMBERS, which compiled code can change in place
    bounds: Array = np.zeros((0, 0, 0))  # this and `bets` are the sequential test's
    bets: Array = np.zeros((0, 0))


@inlined
def choose_price(state: State, x: Array, draw: float) -> tuple[float, int]:
    """A price in working units, which the caller clips to the floor and cap, and its cell."""
    cells, now = state.cells, state.numbers[0]
    value, outlier = predict(state.ranges, state.theta, x)
    u_hat = value - now["shift"]
    top = min(now["cap"], now["ceiling"])
    cell = _best_cell(state, _bracket(state, u_hat), u_hat, False)

    rarity = 0.0 if outlier else leverage(state.whiten, state.mean, x)
    unfamiliar = rarity > 1
    now["unfamiliar"] += unfamiliar
    if unfamiliar and now["unfamiliar"] <= RANDOM_QUOTES:
        guess = max(u_hat + cells.offset[cell], BIN_WIDTH)
        return min(guess * (0.5 + draw), top), NO_ARM  # within half of the guess

    probing = PROBING * len(x) / (now["answers"] * _plenty(cells, cell) ** 2)
    probing = min(max(probing, RARE_PROBING * rarity), MAX_PROBING)
    safe_share = SAFE_SHARE * min(now["answers"] / SAFE_FROM, 1.0) ** 2
    auditing = _AUDITS * (now["audit_stake"] - 1 + now["answers"] ** -0.5)  # they never stop
    if draw < safe_share:  # in case the spline has missed a jump
        cell = _best_cell(state, _every_cell(state), u_hat, True)
    elif 1 - draw < probing:  # the same draw, from its other end
        cell = _probe(cells, cell, u_hat, (1 - draw) / probing)
    elif draw < auditing and (_has_log(state) or now["answers"] >= _AUDITS_FROM):
        cell = _audit(state, cell, top - u_hat)

    price = u_hat + cells.offset[cell]
    if price + cells.width[cell] > top:  # the cell holds the highest price allowed
        return now["ceiling"], NO_ARM
    return price, NO_ARM if outlier or unfamiliar or price < now["floor"] else cell


@inlined
def _audit(state: State, cell: int, highest: float) -> int:
    """A price that is too low sells as predicted, so try the nearest cell that seldom sells."""
    cells, usual = state.cells, _promise(state.cells, cell)
    level = usual * min(usual, FALL)  # few sales need a deeper fall to show
    if _has_log(state) and not cells.sales[cell:].any():
        # Above a log's data no refusal can refute it, so go down to where it promises sales.
        for j in range(cell - 1, -1, -1):
            if state.bounds[LOG, FEWER, j + 1] > level:
                return j
    for j in range(cell + 1, len(cells.offset)):
        if cells.offset[j] + cells.width[j] > highest:
            return j - 1
        bound, least = 1.0, 1.0
        if _has_log(state):
            bound, least = state.bounds[LOG, MORE, j], state.bounds[LOG, MORE, -1]
        # Beyond its data a log's bound falls no further, and a dearer offer tests it no better.
        if bound <= level or (bound <= least and _promise(cells, j) <= level):
            return j
    return len(cells.offset) - 1


def _keep_auditing(state: State, own_answers: int) -> None:
    """Top up the audits' stake, lest a run of bad luck end the trial of a log."""
    usual = max(state.cells.smooth[state.best_cells[BRACKETS // 2]], SCARCE)
    chance = min(_NEW_LOG_AUDITS, _LOG_AUDITS / (usual**2 * (own_answers + 1)))
    state.numbers["audit_stake"] = max(state.numbers["audit_stake"][0], 1 + chance / _AUDITS)


@inlined
def _has_log(state: State) -> bool:
    return len(state.bounds) > LOG


@inlined
def _promise(cells: Cells, cell: int) -> float:
    return min(cells.smooth[cell], cells.safe[cell])


@inlined
def _every_cell(state: State) -> tuple[int, int]:
    return 0, len(state.cells.offset) - 1


@inlined
def _bracket(state: State, u_hat: float) -> tuple[int, int]:
    """The first and the last cell that can be best. A higher û favours a lower cell."""
    spread = state.numbers[0]["spread"]
    if abs(u_hat) >= spread:
        return _every_cell(state)
    i = min(int(BRACKETS * (u_hat + spread) / (2 * spread)), BRACKETS - 1)
    return state.best_cells[i + 1], state.best_cells[i]


@inlined
def _best_cell(state: State, among: tuple[int, int], u_hat: float, safe: bool) -> int:
    """The allowed cell with the most optimistic revenue, by the `safe` curve alone or by both."""
    cells, now = state.cells, state.numbers[0]
    floor, top = now["floor"], min(now["cap"], now["ceiling"])
    first, last = among
    best, most = first, 0.0
    for j in range(first, last + 1):
        price = u_hat + cells.offset[j]
        if price > top:
            break
        demand = cells.safe[j] if safe else _promise(cells, j)
        score = min(price + cells.width[j], top) * demand
        if score > most or price <= floor:  # the floor lies in the last such cell
            best, most = j, score
    return best


@inlined
def _plenty(cells: Cells, cell: int) -> float:
    """Under 1 where sales are scarce. Chance then mimics a fall, so probes must do more."""
    return min(cells.smooth[cell] / SCARCE, 1.0)


@inlined
def _probe(cells: Cells, cell: int, u_hat: float, draw: float) -> int:
    """A cell on either side of the next fall in demand. Prices under a jump hide θ."""
    price = max(u_hat + cells.offset[cell], BIN_WIDTH / 2)
    reaches = PROBE_LOW + draw * (PROBE_HIGH - PROBE_LOW)
    move = reaches * max(cells.reach[cell], MAX_MOVE * price * (1 - _plenty(cells, cell)))
    move /= 1 + abs(move) / (MAX_MOVE * price)
    return _cell_at(cells, price + move - u_hat)


@inlined
def count_answer(state: State, x: Array, share: float, cell: int, sold: bool) -> None:
    cells, now = state.cells, state.numbers[0]
    if sold and STEP * share > now["ceiling"]:
        now["ceiling"] = STEP * share
        update_safe_curve(state)
    if cell == NO_ARM:
        value, outlier = predict(state.ranges, state.theta, x)
        if outlier or leverage(state.whiten, state.mean, x) > 1:
            return  # its residual is not to be trusted
        cell = _cell_at(cells, share - value + now["shift"])
    cells.offers[cell] += 1
    cells.sales[cell] += sold
    cells.new_offers[cell] += 1
    cells.new_sales[cell] += sold
    now["answers"] += 1
    now["wait"] -= 1
    if now["wait"] <= 0:
        update_safe_curve(state)


@inlined
def _test_answer(state: State, x: Array, share: float, sold: float) -> bool:
    """Whether this answer makes the sequential test reject a source. `sold` is NaN if unknown."""
    value, outlier = predict(state.ranges, state.theta, x)
    if outlier or leverage(state.whiten, state.mean, x) > 1:
        return False  # the fit promises nothing about it
    cells, now = state.cells, state.numbers[0]
    u_hat = value - now["shift"]
    cell = _cell_at(cells, share - u_hat)
    above = cell + (share - u_hat > cells.offset[cell] + BIN_WIDTH / 2)
    above = max(above, _cell_at(cells, share * (1 + _PRICE_MARGIN) - u_hat))
    usual = _promise(cells, _best_cell(state, _bracket(state, u_hat), u_hat, False))
    more = MORE
    if _promise(cells, cell) <= FALL * usual:
        more = MORE_WHEN_DEAR
        chance = max(_promise(cells, cell), usual / 2)  # so that one odd sale wins little
        stake = settle(now["audit_stake"], chance, sold == 1, usual)
        now["audit_stake"] = min(stake, _MOST_AUDIT_STAKE)
    rejected = False
    for source in range(len(state.bounds)):
        bets, bounds = state.bets[source], state.bounds[source]
        bets[FEWER] = settle(bets[FEWER], 1 - bounds[FEWER, above], sold == 0)
        bets[more] = settle(bets[more], bounds[MORE, cell], sold == 1, usual)
        rejected |= max(bets[FEWER], bets[more]) >= LIMIT
    return rejected


@inlined
def _take_answer(state: State, x: Array, share: float, cell: int, sold: bool) -> bool:
    count_answer(state, x, share, cell, sold)
    return _test_answer(state, x, share, 1.0 * sold)


@compiled
def update_safe_curve(state: State) -> None:
    """Bring the safe curve up to date, and the cells worth searching."""
    cells, now = state.cells, state.numbers[0]
    _pool(cells.offers, cells.sales, now["answers"], cells.safe)
    # A small error in θ can put a cell across a jump. Its old sales must not outvote new refusals.
    bound, z = 1.0, _deviations(now["answers"]) + 1
    for j in range(len(cells.safe)):
        bound = min(bound, wilson(cells.new_sales[j], cells.new_offers[j], z))
        cells.safe[j] = min(bound, cells.safe[j])
    now["wait"] = math.sqrt(cells.new_offers.sum())  # the update is slow
    for i in range(BRACKETS + 1):
        u_hat = now["spread"] * (2 * i / BRACKETS - 1)
        state.best_cells[i] = _best_cell(state, _every_cell(state), u_hat, False)


def make_cells(fit: Fit, lowest: float, highest: float) -> Cells:
    """Cells between two residuals, narrow where prices were posted and widening from there."""
    n = len(fit.bins)
    offers = fit.by_bin(fit.offers)
    demand = fit.demand()
    density = sum(scipy.ndimage.uniform_filter1d(offers, window) for window in SMOOTHING)
    inside = (lowest <= RESIDUALS) & (highest >= RESIDUALS)
    mesh = np.cumsum(np.sqrt(density + EVEN_SHARE * n / BINS) * inside)
    cells = int(min(FEWEST_CELLS + MORE_CELLS * n ** (1 / 3), MAX_CELLS))
    starts = np.unique(np.searchsorted(mesh, mesh[-1] * np.arange(cells) / cells, side="right"))

    falls = np.searchsorted(-demand, -FALL * demand[starts], side="right")

    def by_cell(by_bin: Array) -> Array:
        return np.add.reduceat(by_bin, np.append(0, starts[1:]))  # the end cells take the rest

    count = by_cell(offers)
    centre = by_cell(offers * RESIDUALS) / np.maximum(count, 1)
    return Cells(
        offset=RESIDUALS[starts],
        width=BIN_WIDTH * np.diff(starts, append=starts[-1] + 1),
        centre=np.where(count > 0, centre, RESIDUALS[starts]),
        reach=BIN_WIDTH * (np.minimum(falls, starts[-1] + 1) - starts),
        offers=count,
        sales=by_cell(offers * demand),
        old_sales=by_cell(fit.by_bin(fit.sales)),
        new_offers=np.zeros(len(starts)),
        new_sales=np.zeros(len(starts)),
        smooth=np.ones(len(starts)),
        safe=np.ones(len(starts)),
    )


@inlined
def _cell_at(cells: Cells, residual: float) -> int:
    cell, end = 0, len(cells.offset)
    while end - cell > 1:  # bisection, since NumPy's would allocate
        middle = (cell + end) // 2
        if cells.offset[middle] <= residual + BIN_WIDTH / 2:
            cell = middle
        else:
            end = middle
    return cell


def safe_bounds(offers: Array, sales: Array) -> Array:
    bounds = np.empty(len(offers))
    _pool(offers, sales, offers.sum(), bounds)
    return bounds


@inlined
def _deviations(answers: float) -> float:
    """The width of the safe curve. It grows, so that bad luck shuts no price out for good."""
    return math.sqrt(math.log(answers + 2))


@inlined
def _pool(offers: Array, sales: Array, answers: float, bounds: Array) -> None:
    """Fill `bounds`. Demand only falls, so the cells below count too."""
    bound, z = 1.0, _deviations(answers)
    for j in range(len(bounds)):
        n, sold = 0.0, 0.0
        for width in range(1, j + 2):
            n, sold = n + offers[j + 1 - width], sold + sales[j + 1 - width]
            if width & (width - 1) == 0:  # a power of two
                bound = min(bound, wilson(sold, n, z))
        bounds[j] = bound
