"""Logistic demand: what a practitioner would fit."""

import numpy as np
from scipy.special import expit

from cmrup.engine.args import Seed, positive
from cmrup.engine.jit import Array
from cmrup.engine.phased import SOLD

from ._episodes import _Rival
from ._greedy import GREEDY, OFFSETS, greedy_state


class LogisticPricing(_Rival):
    """Logistic regression of sales on the context and the price, then the model's best price.

    It follows no paper, and is told nothing about the noise. After 20d uniform prices it is
    refitted to all the data, with a `ridge` penalty, each time that they have grown by a
    share `growth`. An episode of length ℓ opens with `explore` · √(dℓ) uniform prices.
    """

    _steps = GREEDY

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        seed: Seed = 0,
        *,
        explore: float = 0.02,
        growth: float = 0.3,
        ridge: float = 0.003,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        self._explore = positive("explore", explore)
        self._growth = positive("growth", growth)
        self._ridge = positive("ridge", ridge)
        self._weights = np.zeros(self.dim + 1)

    def _next_phase(self) -> tuple[float, str]:
        length = self._growth * self.round
        if self._phase % 2:
            return self._explore * (self.dim * length) ** 0.5 or 20 * self.dim, "explore"
        log = self._log[: self._answers]
        self._weights = regress(log[:, :SOLD], log[:, SOLD], self._weights, self._ridge)
        *on_features, on_price = self._weights
        steepness = max(-on_price, 1.0)  # demand must fall with the price
        self._step_state = greedy_state(
            np.array(on_features) / steepness, expit(-steepness * OFFSETS)
        )
        return length, "greedy"


def regress(rows: Array, sold: Array, weights: Array, ridge: float) -> Array:
    """Newton's method from `weights`, with halved steps."""

    def loss(w: Array) -> float:
        odds = rows @ w
        softplus = np.maximum(odds, 0) + np.log1p(np.exp(-abs(odds)))
        return softplus.sum() - sold @ odds + ridge * w @ w / 2

    for _ in range(50):
        chance = expit(rows @ weights)
        gradient = (sold - chance) @ rows - ridge * weights
        curvature = (rows.T * (chance * (1 - chance))) @ rows + ridge * np.eye(len(weights))
        step = np.linalg.lstsq(curvature, gradient)[0]
        if gradient @ step < 0.1:  # well within the estimate's own error
            return weights + step
        before = loss(weights)
        while loss(weights + step) > before:
            step /= 2
        weights = weights + step
    return weights
