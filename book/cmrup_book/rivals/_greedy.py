"""Shared by the rivals that estimate θ and a demand curve, then post its best price."""

from typing import Any, NamedTuple

import numpy as np

from cmrup.engine.jit import Array, compiled, dot, inlined
from cmrup.engine.phased import compile_steps
from cmrup.stage1 import Stage1

OFFSETS = np.linspace(-1, 1, 2049)  # residuals at which curves are tabulated
SLICES = 512  # values of û in [0, 1] at which the best residual is tabulated


class _State(NamedTuple):
    theta: Array
    offsets: Array  # for each slice of û
    spread: float


def least_squares(contexts: Array, shares: Array, sold: Array) -> Array:
    """θ̂ from uniform prices, as in CMRUP's Stage 1."""
    stage1 = Stage1(contexts.shape[1], 0.0, 1.0)
    stage1.add(np.ascontiguousarray(contexts), shares.copy(), sold > 0)
    return stage1.fit()


@compiled
def best_offsets(offsets: Array, demand: Array) -> Array:
    """For each slice of û, the offset that earns most under this demand curve."""
    best = np.zeros(SLICES)
    for i in range(SLICES):
        most = -np.inf
        for k in range(len(offsets)):
            revenue = min((i + 0.5) / SLICES + offsets[k], 1.0) * demand[k]
            if revenue > most:
                best[i] = offsets[k]
                most = revenue
    return best


@inlined
def slice_of(u_hat: float) -> int:
    return int(min(max(u_hat * SLICES, 0.0), SLICES - 1))


@inlined
def choose(state: Any, x: Array, draw: float) -> tuple[float, int]:
    """û plus its slice's offset, plus a uniform offset in ±`spread`."""
    theta, offsets, spread = _State(*state)
    u_hat = dot(x, theta)
    return u_hat + offsets[slice_of(u_hat)] + spread * (2 * draw - 1), -1


@inlined
def learn(state: Any, x: Array, share: float, arm: int, sold: bool) -> None:
    """Nothing is learned until the phase ends."""


GREEDY = compile_steps(choose, learn)


def greedy_state(theta: Array, demand: Array) -> tuple[Any, ...]:
    """Post the best price under a demand curve that is tabulated at `OFFSETS`."""
    return tuple(_State(theta, best_offsets(OFFSETS, demand), spread=0.0))


def _probing_state(theta: Array, reach: float) -> tuple[Any, ...]:
    """Post û plus a uniform offset in ±`reach`."""
    return tuple(_State(theta, np.zeros(SLICES), spread=reach))
