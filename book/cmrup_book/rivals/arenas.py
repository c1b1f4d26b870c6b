"""Where the contest is held: simulated markets, and tables of real prices."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import zscore

from cmrup.engine.args import one_of
from cmrup.engine.base import PricingWarning
from cmrup.engine.jit import Array
from cmrup.markets.contexts import FiniteContexts
from cmrup.markets.market import Market
from cmrup.markets.noise import Noise
from cmrup.run import replay, simulate

from .. import gallery, hindsight

# Each table with its max_price and noise_bound: round figures that a seller might guess.
TABLES = {
    "computers": (gallery.computers, 6000, 1000),
    "diamonds": (gallery.diamonds, 20_000, 3000),
}
QUANTILES = 2100  # a multiple of the jump market's 21 contexts, so that each weighs the same


@dataclass(frozen=True)
class Arena:
    """Buyers, and the facts about them that some policies are told.

    On real prices the oracle knows each valuation, so nobody can come close to it.
    """

    market: Market  # for real prices, a linear fit that serves only to brief the policies
    valuations: Array | None = None  # real prices, one for each of the market's contexts

    def loss(self, policy: Any, horizon: int, seed: int) -> float:
        """Pseudo-regret; on real prices, the part of the valuations not earned."""
        # A policy is often run outside its assumptions here, and says so.
        with warnings.catch_warnings(action="ignore", category=PricingWarning):
            if self.valuations is None:
                return float(simulate(policy, self.market, seed, rounds=horizon).regret or 0)
            rows = gallery.resample(len(self.valuations), horizon, seed)
            contexts = self.market.contexts.points[rows]
            values = self.valuations[rows]
            return values.sum() - replay(policy, contexts, values).revenue

    @cached_property
    def oracle_revenue(self) -> float:
        """Per buyer."""
        earned = self.market.oracle(self._u)[1] if self.valuations is None else self.valuations
        return float(earned.mean())

    @cached_property
    def fixed_price_loss(self) -> float:
        """The share of the oracle's revenue that the best fixed price loses."""
        if self.valuations is not None:
            return 1 - hindsight.best_fixed_price(self.valuations)[1] / self.oracle_revenue
        atoms = list(getattr(self.market.noise, "atoms", ()))
        prices = np.add.outer(np.unique(self._u[::10]), atoms).ravel()
        prices = np.append(prices, np.linspace(0, self.market.max_price, 1001))
        best = max(self.market.revenue(price, self._u).mean() for price in prices)
        return max(1 - float(best) / self.oracle_revenue, 0.0)

    @cached_property
    def _u(self) -> Array:
        """Evenly spaced quantiles of the mean valuation."""
        contexts = self.market.contexts
        listed = isinstance(contexts, FiniteContexts) and np.ptp(contexts.weights) == 0
        u = contexts.points @ self.market.theta if listed else self.market.sample(10**5).u
        return np.quantile(u, (np.arange(QUANTILES) + 0.5) / QUANTILES, method="inverted_cdf")


def arena(name: str, horizon: int) -> Arena:
    """The arena of this name. "sorted" and "hard" depend on the horizon."""
    markets = {"jump": gallery.jump_market(), "twin": gallery.smooth_twin()}
    markets |= gallery.comparison_markets(horizon)
    if one_of("name", name, [*markets, "sorted", *TABLES]) in TABLES:
        return _real_prices(*TABLES[name])
    return Arena(gallery.ordered_market(name, horizon) if name == "sorted" else markets[name])


def _real_prices(table: Callable[[], Any], max_price: float, noise_bound: float) -> Arena:
    frame = table()
    prices = frame.pop("price").to_numpy(float)
    x = frame.to_numpy(float)
    x[:, 1:] = zscore(x[:, 1:])  # several rivals need features of one size, bar the intercept
    theta = np.linalg.lstsq(x, prices)[0]
    counts, edges = np.histogram(prices - x @ theta, bins=40)
    pieces = zip(itertools.pairwise(edges), counts / len(prices), strict=True)
    noise = Noise(pieces={ends: mass for ends, mass in pieces if mass})
    return Arena(Market(theta, FiniteContexts(x), noise, max_price, noise_bound), prices)
