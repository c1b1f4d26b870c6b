"""VAPE (Tullii et al., 2024): valuation approximation, then price elimination."""

import math
from typing import Any, NamedTuple

import numpy as np

from cmrup.engine.args import Seed, positive
from cmrup.engine.jit import Array, dot, inlined
from cmrup.engine.phased import compile_steps
from cmrup.formulas import log_horizon

from ._episodes import _arm_count, _OnePhase


class _State(NamedTuple):
    theta: Array
    inverse: Array  # V⁻¹, for the ridge regression
    direction: Array  # room for V⁻¹x
    offsets: Array  # an arm posts û plus its offset
    counts: Array
    sales: Array
    lower: Array  # bounds on each arm's demand
    upper: Array
    mu: float  # explore while √(xᵀV⁻¹x) exceeds this
    spread: float  # a bound lies spread/√count + bias from the mean
    bias: float


@inlined
def _leverage(state: _State, x: Array) -> float:
    """xᵀV⁻¹x, leaving V⁻¹x in `state.direction`."""
    for i in range(len(x)):
        state.direction[i] = dot(state.inverse[i], x)
    return dot(state.direction, x)


@inlined
def choose(state: Any, x: Array, draw: float) -> tuple[float, int]:
    """A uniform share for an unfamiliar x; else the least-tried arm that may be best."""
    state = _State(*state)
    if _leverage(state, x) > state.mu**2:
        return draw, -1
    u_hat = dot(x, state.theta)
    assured = -np.inf  # the best revenue under the lower bounds
    for k in range(len(state.offsets)):
        price = u_hat + state.offsets[k]
        if 0 <= price <= 1:
            assured = max(assured, price * state.lower[k])
    share = draw
    arm = -1
    fewest = np.inf
    for k in range(len(state.offsets)):
        price = u_hat + state.offsets[k]
        if 0 <= price <= 1 and price * state.upper[k] >= assured and state.counts[k] < fewest:
            share = price
            arm = k
            fewest = state.counts[k]
    return share, arm


@inlined
def learn(state: Any, x: Array, share: float, arm: int, sold: bool) -> None:
    """Narrow the arm's bounds, or add a uniform price's answer to the ridge regression."""
    state = _State(*state)
    if arm >= 0:
        state.counts[arm] += 1
        state.sales[arm] += sold
        mean = state.sales[arm] / state.counts[arm]
        reach = state.spread / math.sqrt(state.counts[arm]) + state.bias
        state.lower[arm] = mean - reach
        state.upper[arm] = mean + reach
        return
    gain = 1 / (1 + _leverage(state, x))
    surprise = sold - dot(x, state.theta)
    for i in range(len(x)):
        state.theta[i] += gain * state.direction[i] * surprise
        for j in range(len(x)):
            state.inverse[i, j] -= gain * state.direction[i] * state.direction[j]


class VAPE(_OnePhase):
    """A uniform price while x is unfamiliar; else the least-tried offset that may be best.

    We take α = T⁻⁴, B_θ = B, B_x² = d and the uniform law's Lipschitz constant.

    Departures: with its own constants it explores for most of our horizons, so we add the
    factors `step` on the grid step ε, `tolerance` on the threshold μ, and `width` on the demand
    bounds; and we explore on [0, B] with offsets over ±c, where its authors use [−B, B] and
    ±(c + 1).
    """

    _steps = compile_steps(choose, learn)
    _mode_name = "eliminate"

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        seed: Seed = 0,
        *,
        step: float = 0.1,
        tolerance: float = 3.0,
        width: float = 0.1,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        reach = min(positive("noise_bound", noise_bound) / self.max_price, 1.0)
        d = self.dim
        log_t = log_horizon(self.horizon)
        width = positive("width", width)
        epsilon = ((d * log_t) ** 2 / self.horizon) ** (1 / 3)
        mu = epsilon / (1 + math.sqrt(d * (math.log(1 + self.horizon * d) + 4 * log_t)))
        epsilon *= positive("step", step)
        side = _arm_count(reach / epsilon, "horizon, step and noise_bound / max_price")
        arms = 2 * side + 1
        state = _State(
            theta=np.zeros(d),
            inverse=np.eye(d),
            direction=np.zeros(d),
            offsets=epsilon * np.arange(-side, side + 1.0),
            counts=np.zeros(arms),
            sales=np.zeros(arms),
            lower=np.zeros(arms),
            upper=np.ones(arms),
            mu=positive("tolerance", tolerance) * mu,
            spread=width * math.sqrt(8 * log_t),
            bias=width * epsilon / reach,
        )
        self._step_state = tuple(state)
