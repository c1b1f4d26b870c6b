"""The price-grid bandit (Kleinberg and Leighton, 2003), which ignores contexts."""

import math
from typing import Any, NamedTuple

import numpy as np

from cmrup.engine.args import Seed, positive
from cmrup.engine.jit import Array, inlined
from cmrup.engine.phased import compile_steps
from cmrup.formulas import log_horizon

from ._episodes import _arm_count, _OnePhase


class _State(NamedTuple):
    upper: Array  # a bound on each price's revenue
    counts: Array
    sales: Array
    spread: float  # the radius is spread/√count


@inlined
def choose(state: Any, x: Array, draw: float) -> tuple[float, int]:
    upper = _State(*state).upper
    arm = int(np.argmax(upper))
    return (arm + 1) / len(upper), arm


@inlined
def learn(state: Any, x: Array, share: float, arm: int, sold: bool) -> None:
    upper, counts, sales, spread = _State(*state)
    counts[arm] += 1
    sales[arm] += sold
    upper[arm] = share * (sales[arm] / counts[arm] + spread / math.sqrt(counts[arm]))


class GridUCB(_OnePhase):
    """UCB over `prices` · (T / log T)^(1/3) evenly spaced prices.

    Departures: the factors `prices` and `width` are ours, and the radius `width` ·
    √(2 log T / n) is multiplied by the price, which bounds the reward.
    """

    _steps = compile_steps(choose, learn)
    _mode_name = "ucb"

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        seed: Seed = 0,
        *,
        prices: float = 1.0,
        width: float = 0.3,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        log_t = log_horizon(self.horizon)
        size = positive("prices", prices) * (self.horizon / log_t) ** (1 / 3)
        size = _arm_count(size, "horizon and prices")
        spread = positive("width", width) * math.sqrt(2 * log_t)
        state = _State(
            upper=np.full(size, np.inf),
            counts=np.zeros(size),
            sales=np.zeros(size),
            spread=spread,
        )
        self._step_state = tuple(state)
