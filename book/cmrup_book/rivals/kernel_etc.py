"""Kernel explore-then-commit (Fan, Guo and Yu, 2024): the noise law is smooth."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from cmrup.engine.args import Seed, positive
from cmrup.engine.jit import Array

from ._episodes import EpisodicPolicy
from ._greedy import GREEDY, OFFSETS, greedy_state


class KernelETC(EpisodicPolicy):
    """Post `explore` · (ℓd)^(5/7) uniform prices, smooth the sales over p − û, and commit.

    The exponents are those for two derivatives. The Nadaraya–Watson kernel has width
    `bandwidth` · n^(−1/5).

    Departures: the whole horizon is one episode, unless `first_episode` asks for doubling;
    the kernel is Gaussian; and the price maximises estimated revenue directly, with no
    estimate of the curve's derivative.
    """

    _steps = GREEDY

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        seed: Seed = 0,
        *,
        explore: float = 0.2,
        bandwidth: float = 0.2,
        first_episode: int | None = None,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed, first_episode)
        self._explore = positive("explore", explore)
        self._bandwidth = positive("bandwidth", bandwidth, most=1000)

    def _explore_length(self) -> float:
        return self._explore * (self._length * self.dim) ** (5 / 7)

    def _after_exploring(self, theta: Array) -> tuple[float, str]:
        residuals, sold = self._residuals()
        step = OFFSETS[1] - OFFSETS[0]
        cells = np.rint((np.clip(residuals, -1, 1) + 1) / step).astype(int)
        width = self._bandwidth * max(len(sold), 1) ** -0.2 / step
        sales, offers = (
            gaussian_filter1d(np.bincount(cells, weights, len(OFFSETS)).astype(float), width)
            for weights in (sold, None)
        )
        self._step_state = greedy_state(theta, sales / (offers + 1e-3 * offers.max() + 1e-12))
        return self._length, "greedy"
