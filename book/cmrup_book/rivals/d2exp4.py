"""Sampled D2-EXP4 (Xu and Wang, 2022), with the settings of the CMRUP paper's last appendix."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cmrup.engine.args import Seed, positive, whole
from cmrup.engine.inputs import vector
from cmrup.engine.jit import Array, dot, inlined
from cmrup.engine.phased import compile_steps

from ._episodes import _OnePhase
from ._greedy import SLICES, best_offsets, slice_of

EXPERTS = 2048
THETAS = 256
CURVES = 64
PER_THETA = EXPERTS // THETAS
PAPER_B = 3.5  # the appendix gives its settings in the units of this price range
_ANCHORS = 5  # guesses at θ that are not random


class _State(NamedTuple):
    thetas: Array  # expert e has guess e // PER_THETA
    curves: Array  # curves[i, k]: the demand curve of guess i's k-th expert
    advice: Array  # advice[slice of û, curve]: an action
    weights: Array  # of each expert
    totals: Array  # of the weights, for each guess at θ
    backers: Array  # room to list the experts who advised an action
    actions: int
    step: float  # action a posts the share a · step
    eta: float  # the learning rate
    mix: float


@inlined
def choose(state: Any, x: Array, draw: float) -> tuple[float, int]:
    """A uniform action with chance `mix`; else the advice of an expert drawn by weight."""
    state = _State(*state)
    if draw < state.mix:
        action = int(draw / state.mix * state.actions)
    else:
        left = (draw - state.mix) / (1 - state.mix) * state.totals.sum()
        i = 0  # first the guess at θ, then one of its experts
        while i < THETAS - 1 and left >= state.totals[i]:
            left -= state.totals[i]
            i += 1
        k = 0
        while k < PER_THETA - 1 and left >= state.weights[i * PER_THETA + k]:
            left -= state.weights[i * PER_THETA + k]
            k += 1
        action = int(state.advice[slice_of(dot(x, state.thetas[i])), state.curves[i, k]])
    return action * state.step, action


@inlined
def learn(state: Any, x: Array, share: float, arm: int, sold: bool) -> None:
    """Reward the experts who advised this price, weighted by how unlikely it was."""
    if not sold:
        return
    state = _State(*state)
    # Twice as fast as one loop. Each slice waits in a place that the list has yet to reach.
    for i in range(THETAS):
        state.backers[i * PER_THETA] = slice_of(dot(x, state.thetas[i]))
    count = np.uintp(0)  # an index that cannot be negative is quicker
    for i in range(THETAS):
        advised = state.advice[state.backers[i * PER_THETA]]
        for k in range(PER_THETA):
            # Every expert is written down, but only a backer is kept. A branch would be slower.
            state.backers[count] = i * PER_THETA + k
            count += np.uintp(advised[state.curves[i, k]] == arm)
    total = state.totals.sum()
    backing = 0.0
    for expert in state.backers[:count]:
        backing += state.weights[expert]
    chance = (1 - state.mix) * backing / total + state.mix / state.actions
    gain = math.expm1(min(state.eta * share / chance, 100.0))
    for expert in state.backers[:count]:
        state.totals[expert // PER_THETA] += gain * state.weights[expert]
        state.weights[expert] += gain * state.weights[expert]
    if total > 1e100:  # rescale, long before the weights overflow
        for i in range(THETAS):
            state.totals[i] /= total
            for k in range(PER_THETA):
                state.weights[i * PER_THETA + k] /= total


class D2EXP4(_OnePhase):
    """EXP4 over 2,048 experts, each a guess at θ paired with a guess at the demand curve.

    θ is drawn from the box `theta_range` = (low, high), by default the appendix's. `rate`
    and `mix` multiply its learning rate and exploration.

    Departures: it samples its experts, as the CMRUP paper's experiment does. Where that is
    silent we chose a `markdown` of one grid step; rewards divided by max_price; five anchors
    for θ, along the intercept through the middle of the box; the list of curves; and advice
    tabulated over 512 values of û. A late answer is weighted as of its arrival.
    """

    _steps = compile_steps(choose, learn)
    _mode_name = "exp4"

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        seed: Seed = 0,
        *,
        theta_range: Iterable[ArrayLike] | None = None,
        markdown: int = 1,
        rate: float = 1.0,
        mix: float = 1.0,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        rng = self._rng
        slopes = self.dim - 1
        low, high = np.array([[1] + [0] * slopes, [3] + [0.3] * slopes]) / PAPER_B
        if theta_range is not None:
            low, high = (vector("theta_range", end, dim) / max_price for end in theta_range)
        thetas = low + (high - low) * rng.random((THETAS, self.dim))
        thetas[:_ANCHORS] = (low + high) / 2
        thetas[:_ANCHORS, 0] = np.linspace(low[0], high[0], _ANCHORS)

        step = float(np.clip(self.horizon**-0.25, 0.02, 0.10)) / PAPER_B
        actions = int(1 / step + 1e-9) + 1
        reach = min(positive("noise_bound", noise_bound) / self.max_price, 1.0)
        unit = np.linspace(-1, 1, 2 * math.ceil(reach / step) + 1)
        best = np.array([best_offsets(reach * unit, curve) for curve in _curves(unit, rng)])
        price = (np.arange(SLICES)[:, None] + 0.5) / SLICES + best.T
        advice = np.floor(price / step) - whole("markdown", markdown, least=0)
        advice = np.ascontiguousarray(np.clip(advice, 0, actions - 1), dtype=np.uint8)
        curves = np.array([rng.choice(CURVES, PER_THETA, replace=False) for _ in thetas])

        log_experts = math.log(EXPERTS) / self.horizon
        state = _State(
            thetas=thetas,
            curves=curves.astype(np.uint8),
            advice=advice,
            weights=np.ones(EXPERTS),
            totals=np.full(THETAS, float(PER_THETA)),
            backers=np.zeros(EXPERTS + 1, np.uint16),
            actions=actions,
            step=step,
            eta=min(0.5, positive("rate", rate) * math.sqrt(log_experts / actions)),
            mix=min(0.2, positive("mix", mix) * math.sqrt(log_experts * actions)),
        )
        self._step_state = tuple(state)


def _curves(w: Array, rng: np.random.Generator) -> list[Array]:
    """Uniform-like, step-like and cliff-like curves on [−1, 1], then random decreasing ones."""
    curves = [np.clip((width - w) / (2 * width), 0, 1) for width in (1, 0.75, 0.5, 0.25)]
    steps = [(w <= place + 1e-9).astype(float) for place in (-0.5, -0.25, 0, 0.25, 0.5)]
    cliffs = [(1 - jump) * curves[0] + jump * step for step in steps for jump in (0.2, 0.4)]
    curves += steps + cliffs
    drops = rng.dirichlet(np.full(len(w), 0.3), CURVES - len(curves))
    return curves + list(np.cumsum(drops[:, ::-1], axis=1)[:, ::-1].copy())
