"""How the checks treat floating point. The lemmas are about real numbers."""

import copy
from typing import Any

import numpy as np

from cmrup.engine.jit import Array
from cmrup.markets.market import ROUNDING, Market
from cmrup.markets.noise import NoiseLaw
from cmrup.run import _require_market

_TIE = 1e-12  # of the size of a price's terms: far above their rounding, far below ROUNDING


def _at_most(smaller: Any, larger: Any, unit: float = 0.0) -> Array:
    """Where smaller ≤ larger, to within ROUNDING of their size or of `unit`. NaN fails."""
    sides = [np.abs(side, dtype=float) for side in (smaller, larger)]
    size = max(np.max(side, where=np.isfinite(side), initial=unit) for side in sides)
    return np.asarray(np.subtract(larger, smaller, dtype=float) >= -ROUNDING * size)


def _tie(market: Market) -> float:
    """Prices that differ by less than this are one real number, computed in two ways."""
    terms = np.abs(market.theta) @ np.sqrt(np.diag(market.contexts.second_moment))
    return _TIE * max(market.max_price, float(terms))


def _with_exact_ties(market: Market) -> Market:
    """The same market, but a price that ties with a valuation sells.

    A probe often lands exactly on an atom, and 10.000000000000002 must not lose the buyers at
    10. Sales, their chances and S all follow this one rule.
    """
    _require_market(market)
    exact = copy.copy(market)
    exact.noise = _RaisedNoise(market.noise, _tie(market))
    return exact


class _RaisedNoise:
    """A noise law whose buyers pay `tie` more. The oracle stays that of the law itself."""

    def __init__(self, law: NoiseLaw, tie: float) -> None:
        self.law, self.tie = law, tie
        self.mean, self.support = law.mean, law.support

    def survival(self, w: Any) -> Array:
        return self.demand(w, 0.0)

    def demand(self, price: Any, u: Any) -> Array:
        return self.law.demand(price, np.add(u, self.tie))

    def oracle(self, u: Array, max_price: float) -> tuple[Array, Array]:
        return self.law.oracle(u, max_price)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return self.law.draw(rng, n) + self.tie
