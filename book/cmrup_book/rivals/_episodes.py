"""What the rivals share, and how they divide the horizon into episodes."""

import math
from abc import abstractmethod

from cmrup.engine.args import Seed, positive, whole
from cmrup.engine.jit import Array, _is_ours
from cmrup.engine.phased import PhasedPolicy
from cmrup.engine.settings import guard_arguments

from ._greedy import least_squares

_MOST_ARMS = 10**7


def _arm_count(size: float, causes: str) -> int:
    return math.ceil(positive(f"the size of the grid, set by {causes},", size, _MOST_ARMS))


class _Rival(PhasedPolicy):
    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if _is_ours(cls):
            guard_arguments()(cls)


class _OnePhase(_Rival):
    """It learns from each answer in its compiled steps, and never refits."""

    _keeps_history = False
    _mode_name: str

    def _next_phase(self) -> tuple[float, str]:
        return self.horizon, self._mode_name


class EpisodicPolicy(_Rival):
    """`first_episode=None` makes the whole horizon one episode, as CMRUP does."""

    def __init__(
        self, horizon: int, dim: int, max_price: float, seed: Seed, first: int | None
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        self._first = self.horizon if first is None else whole("first_episode", first)
        self._length = self._episode_end = self._block_start = 0

    @abstractmethod
    def _explore_length(self) -> float: ...

    @abstractmethod
    def _after_exploring(self, theta: Array) -> tuple[float, str]:
        """The next phase of this episode. A length past the episode's end is cut short."""

    def _next_phase(self) -> tuple[float, str]:
        if self.round == self._episode_end:
            self._length = 2 * self._length or self._first
            self._episode_end += self._length
            length = self._explore_length()
            mode = "explore"
        else:
            if self._mode == "explore":
                self._theta = least_squares(*self._history(self._block_start))
            length, mode = self._after_exploring(self._theta)
        self._block_start = self._answers
        return min(length, self._episode_end - self.round), mode

    def _residuals(self) -> tuple[Array, Array]:
        """p − û and the sale indicator, over the phase that has just ended."""
        contexts, shares, sold = self._history(self._block_start)
        return shares - (contexts * self._theta).sum(axis=1), sold
