"""ExUCB (Luo, Sun and Liu, 2022): explore, then UCB over residual cells."""

import math
from typing import Any, NamedTuple

import numpy as np

from cmrup.engine.args import Seed, positive
from cmrup.engine.jit import Array, dot, inlined
from cmrup.engine.phased import compile_steps

from ._episodes import EpisodicPolicy, _arm_count

RIDGE = 0.01  # λ, in squared shares of max_price
_ROUND, _LOG_LENGTH = range(2)  # in `clock`: this phase's round, and log ℓ


class _State(NamedTuple):
    theta: Array
    midpoints: Array  # of the residual cells
    mean: Array  # each cell's estimated demand
    spread: Array  # 1/√weight
    weight: Array  # λ + Σ share²
    sales: Array  # Σ share² · sold
    clock: Array
    width: float


@inlined
def choose(state: Any, x: Array, draw: float) -> tuple[float, int]:
    """The cell with the best optimistic revenue."""
    state = _State(*state)
    u_hat = dot(x, state.theta)
    cells = len(state.midpoints)
    growth = 2 * state.clock[_LOG_LENGTH]
    growth += cells * math.log(1 + state.clock[_ROUND] / (RIDGE * cells))
    reach = math.sqrt(state.width) * max(1.0, math.sqrt(RIDGE * cells) + math.sqrt(growth))
    share = u_hat
    arm = -1
    best = -np.inf
    for j in range(cells):
        price = u_hat + state.midpoints[j]
        if 0 < price < 1:
            revenue = price * (state.mean[j] + reach * state.spread[j])
            if revenue > best:
                share = price
                arm = j
                best = revenue
    return share, arm


@inlined
def learn(state: Any, x: Array, share: float, arm: int, sold: bool) -> None:
    """Ridge regression of revenue on price, within the cell."""
    state = _State(*state)
    state.clock[_ROUND] += 1
    if arm >= 0:
        state.weight[arm] += share**2
        state.sales[arm] += share**2 * sold
        state.mean[arm] = state.sales[arm] / state.weight[arm]
        state.spread[arm] = 1 / math.sqrt(state.weight[arm])


class ExUCB(EpisodicPolicy):
    """`explore` · ℓ^(2/3) uniform prices, then UCB over `cells` · ℓ^(1/6) residual cells.

    `width` is the factor s on the squared confidence radius.

    Departures: the whole horizon is one episode, unless `first_episode` asks for doubling;
    ties go to the lowest cell, where the public code draws one at random; and prices are in
    shares of max_price, so s and λ are not on that code's scale.
    """

    _steps = compile_steps(choose, learn)

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        seed: Seed = 0,
        *,
        explore: float = 1.0,
        cells: float = 10.0,
        width: float = 0.0005,
        first_episode: int | None = None,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed, first_episode)
        self._explore = positive("explore", explore)
        self._cells = positive("cells", cells)
        self._width = positive("width", width)

    def _explore_length(self) -> float:
        return self._explore * self._length ** (2 / 3)

    def _after_exploring(self, theta: Array) -> tuple[float, str]:
        size = _arm_count(self._cells * self._length ** (1 / 6), "horizon and cells")
        reach = np.abs(theta).sum()
        state = _State(
            theta=theta,
            midpoints=-reach + (np.arange(size) + 0.5) * (1 + 2 * reach) / size,
            mean=np.zeros(size),
            spread=np.full(size, np.inf),
            weight=np.full(size, RIDGE),
            sales=np.zeros(size),
            clock=np.array([1.0, math.log(self._length)]),
            width=self._width,
        )
        self._step_state = tuple(state)
        return self._length, "ucb"
