"""Isotonic pricing (Bracale et al., 2025): demand only falls as the price rises."""

import numpy as np
from scipy.optimize import isotonic_regression

from cmrup.engine.args import Seed, positive
from cmrup.engine.jit import Array

from ._episodes import EpisodicPolicy
from ._greedy import GREEDY, OFFSETS, _probing_state, greedy_state


class IsotonicPricing(EpisodicPolicy):
    """Uniform prices give θ̂, û plus a uniform offset gives a decreasing Ŝ, then greedy.

    The block for θ̂ has `explore` times its authors' d^(1/3) ℓ^(3/4) rounds, and that for the
    curve `probe` times as many.

    Departures: the whole horizon is one episode, unless `first_episode` asks for doubling;
    and the factors `explore` and `probe` are ours.
    """

    _steps = GREEDY

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        seed: Seed = 0,
        *,
        explore: float = 0.2,
        probe: float = 1.0,
        first_episode: int | None = None,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed, first_episode)
        self._reach = positive("noise_bound", noise_bound) / self.max_price
        self._explore = positive("explore", explore)
        self._probe = positive("probe", probe)

    def _explore_length(self) -> float:
        return self._explore * self.dim ** (1 / 3) * self._length**0.75

    def _after_exploring(self, theta: Array) -> tuple[float, str]:
        if self._mode == "explore":
            self._step_state = _probing_state(theta, self._reach)
            return self._probe * self._explore_length(), "probe"
        residuals, sold = self._residuals()
        order = np.argsort(residuals, kind="stable")
        demand = (-self._reach >= OFFSETS).astype(float)
        if len(sold):
            fitted = isotonic_regression(sold[order], increasing=False).x
            demand = np.maximum(demand, np.interp(OFFSETS, residuals[order], fitted, right=0))
        self._step_state = greedy_state(theta, demand)
        return self._length, "greedy"
