"""A parametric family: the shape of the noise law is known, but not its scale."""

from collections.abc import Callable

import numpy as np

from cmrup.engine.args import Seed, positive
from cmrup.engine.jit import Array

from ._episodes import _Rival
from ._greedy import GREEDY, OFFSETS, greedy_state, least_squares
from ._likelihood import _LOG_SCALE, _THETA, blur, fit, tabulate

SHAPE_UNIT = 4.0  # the shape is tabulated on ±4 of its own units


class ParametricPricing(_Rival):
    """Doubling episodes, each opening with `explore` · √(dℓ) uniform prices, then greedy.

    θ and the scale σ are fitted to all data by maximum likelihood. `survival` is the law of
    ξ/σ, and should be of size about 1. It is blurred as in `RMLP`.

    Departures: it stands in for the row of Ban and Keskin (2021), who model demand, not
    valuations, and is nearest to Javanmard and Nazerzadeh's RMLP-2. The blur is ours, as is a
    weak prior in place of a bound on θ.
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
        explore: float = 0.5,
        smoothing: float = 0.3,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        self._curve = tabulate(survival, SHAPE_UNIT)
        self._explore = positive("explore", explore)
        self._smoothing = positive("smoothing", smoothing)

    def _next_phase(self) -> tuple[float, str]:
        length = max(self.round, 20 * self.dim)
        if self._phase == 1:
            return length, "explore"
        if self._phase % 2:
            return self._explore * (self.dim * length) ** 0.5, "explore"
        if self._phase == 2:
            self._point = np.append(least_squares(*self._history()), 0.0)
        curve = blur(self._curve, self._smoothing * (self.dim / length) ** 0.5)
        self._point = fit(self._point, curve, self._history(), free_scale=True)
        demand = np.interp(OFFSETS / np.exp(self._point[_LOG_SCALE]), OFFSETS, curve)
        self._step_state = greedy_state(self._point[_THETA], demand)
        return length, "greedy"
