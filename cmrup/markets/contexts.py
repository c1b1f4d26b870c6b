"""Where contexts come from: a box, a finite set, or a fixed order."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from ..engine.args import feature_count, whole
from ..engine.inputs import Names, context_rows, named_vector, vector
from ..engine.jit import Array, compiled
from ..engine.tables import TableLike


class BoxContexts:
    """Independent uniform features. Equal ends make a constant, such as the intercept."""

    iid: bool = True  #: whether the draws are independent, with one law
    columns: Names = None  #: feature names, if they were given

    def __init__(self, low: TableLike, high: TableLike) -> None:
        self.low, names = named_vector("low", low, None)
        self.dim = feature_count("the number of features in low", len(self.low))
        self.high, self.columns = named_vector("high", high, self.dim, names, "low")
        if (self.low > self.high).any():
            raise ValueError(f"low must not exceed high, got {self.low} and {self.high}")
        self.norm_bound = float(np.linalg.norm(np.maximum(-self.low, self.high)))
        middle = (self.low + self.high) / 2
        width = self.high - self.low
        self.second_moment = np.outer(middle, middle) + np.diag(width**2 / 12)
        self._varying = np.flatnonzero(width)

    @property
    def points(self) -> Array:
        """The corners. Every context is an average of them."""
        if len(self._varying) > 20:
            raise ValueError(f"the box has 2^{len(self._varying)} corners, too many to list")
        sides = (sorted({*ends}) for ends in zip(self.low, self.high, strict=True))
        return np.array(list(itertools.product(*sides)))

    def value_range(self, theta: TableLike) -> tuple[float, float]:
        """The least and the greatest ⟨x, theta⟩."""
        theta, _ = named_vector("theta", theta, self.dim, self.columns, "the box")
        ends = np.array([self.low * theta, self.high * theta])
        return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())

    def draw(self, rng: np.random.Generator, n: int, start: int = 0) -> Array:
        """n contexts. `start`, the number drawn before them, matters only in a fixed order."""
        contexts = np.empty((n, self.dim))
        _fill_box(contexts, self.low, self.high, rng.random((n, len(self._varying))))
        return contexts


class FiniteContexts:
    """Independent draws from the rows of `points`, equally likely unless weighted."""

    iid: bool = True  #: whether the draws are independent, with one law
    columns: Names = None  #: feature names, if they were given

    def __init__(self, points: TableLike, weights: ArrayLike | None = None) -> None:
        if hasattr(points, "toarray") and hasattr(points, "shape"):  # before it is made dense
            feature_count("the number of features in points", points.shape[-1])
        rows, self.columns = context_rows(points, None, None)
        self.dim = feature_count("the number of features in points", rows.shape[1])
        self.points = rows.copy()
        count = len(rows)
        weights = np.ones(count) if weights is None else vector("weights", weights, count)
        if (weights <= 0).any():
            raise ValueError(f"weights must be positive, got {weights.min()}")
        self.weights = weights / weights.sum()
        self.norm_bound = float(np.linalg.norm(self.points, axis=1).max())
        self.second_moment = (self.points.T * self.weights) @ self.points

    def value_range(self, theta: TableLike) -> tuple[float, float]:
        """The least and the greatest ⟨x, theta⟩."""
        theta, _ = named_vector("theta", theta, self.dim, self.columns, "points")
        values = self.points @ theta
        return float(values.min()), float(values.max())

    def draw(self, rng: np.random.Generator, n: int, start: int = 0) -> Array:
        """n contexts. `start`, the number drawn before them, matters only in a fixed order."""
        rows = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(n), side="right")
        return self.points.take(rows, axis=0)


class OrderedContexts(FiniteContexts):
    """The rows of `points` in their order, each `repeat` times, over and over. Not i.i.d."""

    iid = False
    repeat = 1  # for the oldest pickles, which have none

    def __init__(self, points: TableLike, repeat: int = 1) -> None:
        super().__init__(points)
        self.repeat = whole("repeat", repeat, most=np.iinfo(np.int64).max)

    def draw(self, rng: np.random.Generator, n: int, start: int = 0) -> Array:
        rows = np.arange(start, start + n) // self.repeat
        return self.points.take(rows % len(self.points), axis=0)


@compiled
def _fill_box(out: Array, low: Array, high: Array, uniform: Array) -> None:
    """`uniform` has a column for each feature that varies."""
    column = 0
    for i in range(len(low)):
        start = low[i]
        width = high[i] - low[i]
        for t in range(len(out)):
            out[t, i] = start + width * uniform[t, column] if width else start
        column += width > 0
