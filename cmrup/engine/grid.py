"""The residual grid, and how to find its best score without computing them all.

Scores are lines in û, so the best score in a block of indices is convex in û, and lies
under its chords. A block whose bound, the chord, is below a known score cannot hold the winner.
The answer is exactly that of a full scan, with ties going to the lowest index.
"""

from typing import NamedTuple

import numpy as np

from ..formulas import grid_point, grid_size, score
from .jit import Array, inlined

# The table's rows: w_(j+1), n_j, the sales, m̂_j, b_j and the optimistic demand.
ROWS = W_NEXT, COUNT, SALES, MEAN, RADIUS, DEMAND = range(6)
LOW, HIGH = range(2)  # the ends of the span
BLOCK = 32  # indices in a block
CHORDS = 2  # in a block's bound
HINTS = 32  # slices of the span
FEW_BLOCKS = 8  # up to here, opening every block is cheaper than keeping block bounds
MAX_SIZE = 10_000_000


class Grid(NamedTuple):
    table: Array  # one column for each index j, padded to whole blocks
    bounds: Array  # bounds[k, block]: the block's best score at the k-th knot of the span
    span: Array  # the least and greatest û that the bounds cover
    hints: Array  # the last winner in each slice of the span


def checked_size(c: float, delta: float) -> int:
    if not c <= MAX_SIZE * delta:
        raise ValueError(
            f"the grid is too large to hold: noise_bound / delta = {c:g} / {delta:g} is over "
            f"{MAX_SIZE:,} points; raise delta or lower noise_bound"
        )
    if not 1e-307 < delta < 4e307:  # or prices and scores would round to 0, or overflow
        raise ValueError(f"delta must lie between 1e-307 and 4e307, but comes to {delta:g}")
    return max(grid_size(c, delta), 1)


def empty_grid(c: float, delta: float) -> Grid:
    size = checked_size(c, delta)
    blocks = -(-size // BLOCK)
    table = np.zeros((len(ROWS), blocks * BLOCK))
    table[W_NEXT, :size] = grid_point(np.arange(1, size + 1), c, delta)  # type: ignore[arg-type]
    table[W_NEXT, size:] = -np.inf  # padding never wins
    table[DEMAND, size:] = 1.0
    span = np.array([np.inf, -np.inf])
    return Grid(table, np.zeros((CHORDS + 1, blocks)), span, np.zeros(HINTS, np.int64))


@inlined
def score_of(table: Array, j: int, u_hat: float, delta: float) -> float:
    column = np.uint64(j)  # unsigned: no test for a negative index, so loops vectorise
    return score(u_hat, table[W_NEXT, column], delta, table[DEMAND, column])


@inlined
def scan(table: Array, first: int, count: int, u_hat: float, delta: float) -> int:
    """The plain way: the best of `count` indices, starting at `first`."""
    winner = first
    best = -np.inf
    for k in range(count):
        value = score_of(table, first + k, u_hat, delta)
        if value > best:
            winner = first + k
            best = value
    return winner


@inlined
def best_index(grid: Grid, u_hat: float, delta: float) -> int:
    """The index with the best score."""
    table, bounds, span, hints = grid
    if not span[LOW] < u_hat < span[HIGH]:
        _widen(grid, u_hat, delta)
    place = min((u_hat - span[LOW]) / (span[HIGH] - span[LOW]), 1 - 1e-15)
    knot = int(place * CHORDS)
    along = place * CHORDS - knot
    rounding = 1e-12 * (abs(span[LOW]) + abs(span[HIGH]) + abs(table[W_NEXT, 0]) + delta)

    # Start from the index that last won near this û.
    hint = np.uint64(place * HINTS)
    winner = hints[hint]
    best = score_of(table, winner, u_hat, delta)
    if best <= 0:  # `_top` needs a positive score
        hints[hint] = scan(table, 0, table.shape[1], u_hat, delta)
        return hints[hint]

    # A pass with no branch trims the blocks at both ends.
    blocks = bounds.shape[1]
    bounded = blocks > FEW_BLOCKS
    start = 0
    stop = blocks
    if bounded:
        start = blocks
        stop = 0
        for block in range(blocks):
            opens = _bound(bounds, block, knot, along) + rounding >= best
            start = min(start, block if opens else blocks)
            stop = max(stop, block + 1 if opens else 0)

    for block in range(start, stop):
        if bounded and _bound(bounds, block, knot, along) + rounding < best:
            continue
        first = block * BLOCK
        challengers = -1 if winner // BLOCK == block else 0  # the winner itself is none
        for k in range(BLOCK):
            challengers += int(score_of(table, first + k, u_hat, delta) >= best)
        if challengers:
            top = _top(table, block, u_hat, delta)
            at = BLOCK
            for k in range(BLOCK):
                at = min(at, k if score_of(table, first + k, u_hat, delta) == top else BLOCK)
            if top > best or first + at < winner:
                winner = first + at
                best = top
    hints[hint] = winner
    return winner


@inlined
def refresh_bound(grid: Grid, block: int, delta: float) -> None:
    """Work out a block's bound again, after one of its scores has changed."""
    if grid.bounds.shape[1] <= FEW_BLOCKS:
        return
    low = grid.span[LOW]
    high = grid.span[HIGH]
    for knot in range(CHORDS + 1):
        u_hat = low + (high - low) * knot / CHORDS
        grid.bounds[knot, block] = _top(grid.table, block, u_hat, delta)


@inlined
def _bound(bounds: Array, block: int, knot: int, along: float) -> float:
    """A block's bound, a share `along` of the way from one knot to the next."""
    left = bounds[np.uint64(knot), np.uint64(block)]
    right = bounds[np.uint64(knot) + np.uint64(1), np.uint64(block)]
    return left + along * (right - left)


@inlined
def _top(table: Array, block: int, u_hat: float, delta: float) -> float:
    """A block's best score, or 0. Positive floats order as their bits do, which vectorises."""
    top = np.int64(0)
    for k in range(BLOCK):
        value = np.float64(score_of(table, block * BLOCK + k, u_hat, delta))
        top = max(top, value.view(np.int64))
    return np.int64(top).view(np.float64)


@inlined
def _widen(grid: Grid, u_hat: float, delta: float) -> None:
    """Stretch the span over a new û, with room to spare so that this is seldom needed."""
    low = min(grid.span[LOW], u_hat)
    high = max(grid.span[HIGH], u_hat)
    room = 0.02 * (high - low) + 1e-6 * (abs(u_hat) + delta)
    grid.span[LOW] = low - room
    grid.span[HIGH] = high + room
    for block in range(grid.bounds.shape[1]):
        refresh_bound(grid, block, delta)
