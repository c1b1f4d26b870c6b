"""ShallowPricing (Cohen, Lobel and Paes Leme, 2020): the noise is next to nothing."""

import math
from typing import Any, NamedTuple

import numpy as np

from cmrup.engine.args import Seed, positive
from cmrup.engine.jit import Array, dot, inlined
from cmrup.engine.phased import compile_steps

from ._episodes import _OnePhase


class _State(NamedTuple):
    centre: Array  # of the ellipsoid of possible θ
    shape: Array  # its matrix
    axis: Array  # room for shape · x
    margin: float
    epsilon: float


@inlined
def _half_range(shape: Array, x: Array, axis: Array) -> float:
    """Half the range of ⟨x, θ⟩ over the ellipsoid, leaving shape · x in `axis`."""
    for i in range(len(x)):
        axis[i] = dot(shape[i], x)
    return math.sqrt(max(dot(axis, x), 0.0))


@inlined
def choose(state: Any, x: Array, draw: float) -> tuple[float, int]:
    centre, shape, axis, margin, epsilon = _State(*state)
    half = _half_range(shape, x, axis)
    if 2 * half > epsilon:
        return dot(x, centre), 0
    return dot(x, centre) - half - margin, -1


@inlined
def learn(state: Any, x: Array, share: float, arm: int, sold: bool) -> None:
    """The smallest ellipsoid around what is left after a cut loosened by the margin."""
    centre, shape, axis, margin, epsilon = _State(*state)
    if arm < 0:
        return
    half = _half_range(shape, x, axis)
    d = max(len(x), 2)
    if 2 * half <= epsilon:  # answers to later quotes got here first
        return
    side = 1 if sold else -1
    depth = (side * (share - dot(x, centre)) - margin) / half
    if depth <= -1 / d:
        return
    depth = min(depth, 0.0)
    move = (1 + d * depth) / (d + 1)
    grow = d * d * (1 - depth**2) / (d * d - 1)
    squeeze = 2 * move / (1 + depth)
    for i in range(len(x)):
        centre[i] += side * move * axis[i] / half
        for j in range(len(x)):
            shape[i, j] = grow * (shape[i, j] - squeeze * axis[i] * axis[j] / half**2)


class ShallowPricing(_OnePhase):
    """Bisect an ellipsoid of possible θ until it is thin along x, then price safely below it.

    `margin` bounds the noise, and `epsilon` is the range at which bisection stops (at least
    4 · d · margin), both in shares of max_price. The first ellipsoid is ‖θ‖ ≤ max_price.

    Departures: its `margin` and `epsilon` are tuned, not derived from the noise and the horizon.
    """

    _steps = compile_steps(choose, learn)
    _mode_name = "ellipsoid"

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        seed: Seed = 0,
        *,
        margin: float = 1e-4,
        epsilon: float = 1e-3,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        d = self.dim
        margin = positive("margin", margin)
        epsilon = max(positive("epsilon", epsilon), 4 * max(d, 2) * margin)
        state = _State(
            centre=np.zeros(d),
            shape=np.eye(d),
            axis=np.zeros(d),
            margin=margin,
            epsilon=epsilon,
        )
        self._step_state = tuple(state)
