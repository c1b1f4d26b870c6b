"""Any SciPy law as noise, with a numerical oracle and the radius at which to truncate it."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..engine.args import _as_floats, whole
from ..engine.jit import Array
from .noise import Noise

NEGLIGIBLE = 1e-12  # the tail mass that the oracle's search leaves out
NODES = 129  # values of u at which the oracle is solved outright
_PASSES = 6  # of the search for the best residual
_COARSE = 1025  # points in its first pass
_FINE = 17  # and in each later one


class _Distribution(Protocol):
    """What SciPy's older and newer distributions have in common. They share no base class."""

    def mean(self) -> float: ...
    def support(self) -> tuple[float, float]: ...


class SciPyNoise:
    """A SciPy distribution such as `scipy.stats.norm(scale=0.3)`, tails and all.

    >>> from scipy import stats
    >>> round(SciPyNoise(stats.norm()).truncation_radius(horizon=10_000), 2)
    3.89
    """

    def __init__(self, law: _Distribution) -> None:
        try:
            self._sf = getattr(law, "sf" if hasattr(law, "sf") else "ccdf")
            self._ppf = getattr(law, "ppf" if hasattr(law, "ppf") else "icdf")
            self.mean = float(law.mean())
            low, high = law.support()
        except (AttributeError, TypeError) as error:
            raise ValueError(
                f"law must be one SciPy distribution with its parameters set, got {law!r}"
            ) from error
        if not np.isfinite(self.mean):
            raise ValueError("law has no finite mean: its tails are too heavy to truncate")
        self.support = (float(low), float(high))
        first, last = self._ppf(np.array([NEGLIGIBLE, 1 - NEGLIGIBLE]))
        quantiles = self._ppf(np.linspace(NEGLIGIBLE, 1 - NEGLIGIBLE, _COARSE))
        self._grid = np.union1d(quantiles, np.linspace(first, last, _COARSE))
        self._atoms = None if _is_continuous(law) else _atoms(law, self._sf, first, last)

    def truncation_radius(self, horizon: int) -> float:
        """A bound that ξ exceeds in size with probability at most 1/horizon, for `noise_bound`."""
        tail = 0.5 / max(whole("horizon", horizon), 2)
        return float(np.abs(self._ppf(np.array([tail, 1 - tail]))).max())

    def survival(self, w: ArrayLike) -> Array:
        """S(w) = P(ξ ≥ w)."""
        return self.demand(w, 0.0)

    def demand(self, price: ArrayLike, u: ArrayLike) -> Array:
        """P(price ≤ u + ξ)."""
        if self._atoms:
            return self._atoms.demand(price, u)
        return self._sf(_as_floats("price", price) - _as_floats("u", u))

    def oracle(self, u: Array, max_price: float) -> tuple[Array, Array]:
        """The best price for each u, chosen among the solutions at a few nearby values of u."""
        if self._atoms:
            return self._atoms.oracle(u, max_price)
        nodes = np.unique(u)
        if len(nodes) > NODES:
            nodes = np.linspace(nodes[0], nodes[-1], NODES)
        best = self._best_residual(nodes, max_price)
        above = np.searchsorted(nodes, u)
        w = [np.interp(u, nodes, best), best[above], best[np.maximum(above - 1, 0)]]
        prices = np.clip([*(u + w), np.full(len(u), max_price)], 0, max_price)
        revenue = prices * self.demand(prices, u)
        return prices[revenue.argmax(axis=0), np.arange(len(u))], revenue.max(axis=0)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """n independent values of ξ."""
        if self._atoms:
            return self._atoms.draw(rng, n)
        return self._ppf(np.maximum(rng.random(n), 2.0**-54))

    def _best_residual(self, u: Array, max_price: float) -> Array:
        """A global grid finds the right peak, and finer grids close in on its top."""
        w = self._grid[None]
        rows = np.arange(len(u))
        for _ in range(_PASSES):
            revenue = np.minimum(u[:, None] + w, max_price) * self._sf(w)
            w = np.broadcast_to(w, revenue.shape)
            top = revenue.argmax(axis=1)
            left = w[rows, np.maximum(top - 1, 0)]
            right = w[rows, np.minimum(top + 1, w.shape[1] - 1)]
            w = np.linspace(left, right, _FINE, axis=1)
        return w[:, _FINE // 2]


def _is_continuous(law: Any) -> bool:
    return hasattr(law, "pdf") and not (hasattr(law, "pmf") and law.pmf(law.median()) > 0)


def _atoms(law: Any, above: Any, first: float, last: float) -> Noise:
    """A discrete law is a list of atoms, for which everything is exact."""
    family = getattr(law, "dist", law)
    if hasattr(family, "xk"):
        places = family.xk + (law.support()[0] - family.xk[0])
        masses = family.pk
    elif last - first > 100_000:
        raise ValueError("law is discrete with more than 100,000 atoms; use a continuous one")
    else:
        places = np.arange(first, last + 0.5)
        masses = above(places - 0.5) - above(places + 0.5)
    return Noise({float(a): m for a, m in zip(places, masses, strict=True) if m > 0})
