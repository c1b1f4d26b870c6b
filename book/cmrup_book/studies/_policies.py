"""How the studies make a policy for a market, and measure its regret."""

import warnings
from collections.abc import Callable
from typing import Any

from cmrup.engine.base import PricingWarning
from cmrup.markets.market import Market
from cmrup.policy import CMRUP
from cmrup.run import simulate


def _policy(market: Market, horizon: int, seed: int, kind: Any = CMRUP, **options: Any) -> Any:
    """It is told the market's d, B and c, unless `options` give others."""
    known = {name: getattr(market, name) for name in ("dim", "max_price", "noise_bound")}
    return kind(horizon, seed=seed, **known | options)


def _regret(
    market: Market, horizon: int, seed: int, make: Callable[..., Any] = _policy, **options: Any
) -> float:
    # Many studies run a policy outside its assumptions, of which it rightly warns.
    with warnings.catch_warnings(action="ignore", category=PricingWarning):
        policy = make(market, horizon, seed, **options)
        return simulate(policy, market, seed, rounds=horizon).regret or 0.0
