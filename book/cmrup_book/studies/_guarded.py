"""Long runs of the guard, around a good policy and a foolish one."""

from functools import partial
from types import SimpleNamespace
from typing import Any

from cmrup.delta import CertifiedDelta
from cmrup.extras.refit import RefitUCB
from cmrup.markets.market import Market

from .. import gallery
from ..guard import Guarded
from ._policies import _policy, _regret
from .series import Series

_SEEDS = {"CMRUP": 3, "RefitUCB": 3, "guarded RefitUCB": 3, "guarded fool": 1}


def _seller(name: str, market: Market, horizon: int, seed: int) -> Any:
    if name == "CMRUP":
        return _policy(market, horizon, seed)
    refit = RefitUCB(horizon, market.dim, market.max_price, seed)
    if name == "RefitUCB":
        return refit
    fool = SimpleNamespace(quote=lambda x: market.max_price, observe=lambda quote, sold: None)
    known = horizon, market.dim, market.max_price, market.noise_bound
    rule = CertifiedDelta(market.contexts.points)
    return Guarded(fool if name == "guarded fool" else refit, *known, rule, seed)


def _percent_lost(seller: str, market: Market, horizon: int, seed: int) -> float:
    best = sum(market.oracle(u)[1].sum() for _, u, _ in market.buyers(horizon, seed))
    return 100 * _regret(market, horizon, seed, partial(_seller, seller)) / float(best)


def _guarded() -> dict[Any, Series]:
    horizons = [10**4, 10**5, 10**6]
    markets = gallery.comparison_markets(horizons[0]) | {"jump": gallery.jump_market()}
    return {
        (seller, name): Series(
            partial(_percent_lost, seller, markets[name]),
            horizons,
            range(seeds),
            quick=horizons[0],
            family=seller if "RefitUCB" in seller else "",
        )
        for seller, seeds in _SEEDS.items()
        for name in ("jump", "atomic", "cliff")
    }
