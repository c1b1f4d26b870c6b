"""RMLP (Javanmard and Nazerzadeh, 2019): the noise law is known."""

from collections.abc import Callable

import numpy as np

from cmrup.engine.args import Seed, positive, whole
from cmrup.engine.jit import Array

from ._episodes import _Rival
from ._greedy import GREEDY, greedy_state, least_squares
from ._likelihood import _THETA, blur, fit, tabulate


class RMLP(_Rival):
    """Episodes double. Each prices greedily, with θ fitted to the last by maximum likelihood.

    Departures: the first episode posts `first_episode` · d uniform prices; there is no ℓ₁
    penalty, since no θ here is sparse, but a weak prior; and the law is blurred by
    `smoothing` · (d/n)^(1/2) after n answers, so that the policy can run on laws with atoms.
    """

    _steps = GREEDY

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        survival: Callable[[Array], Array],
        seed: Seed = 0,
        *,
        first_episode: int = 20,
        smoothing: float = 0.3,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        self._curve = tabulate(survival, self.max_price)
        self._first = whole("first_episode", first_episode) * self.dim
        self._smoothing = positive("smoothing", smoothing)
        self._episode_start = 0

    def _next_phase(self) -> tuple[float, str]:
        if self._phase == 1:
            return self._first, "explore"
        history = self._history(self._episode_start)
        answers = self._answers - self._episode_start
        if self._phase == 2:
            self._point = np.append(least_squares(*history), 0.0)
        curve = blur(self._curve, self._smoothing * (self.dim / max(answers, 1)) ** 0.5)
        self._point = fit(self._point, curve, history, free_scale=False)
        self._step_state = greedy_state(self._point[_THETA], curve)
        self._episode_start = self._answers
        return self.round, "greedy"
