"""The contest's runs. The rivals are imported late, as most chapters do not need them."""

from functools import cache, partial
from typing import Any

from .series import Series


@cache
def _arena(market: str, horizon: int) -> Any:
    from ..rivals.contest import arena

    return arena(market, horizon)


def _share_lost(market: str, name: str, horizon: int, seed: int, tuned_at: int = 0) -> float:
    from ..rivals.contest import POLICIES, tuned_settings

    where = _arena(market, horizon)
    setting = tuned_settings(market, tuned_at or horizon)[name]
    policy = POLICIES[name].build(where.market, horizon, seed, setting)
    return where.loss(policy, horizon, seed) / horizon / where.oracle_revenue


def contest() -> dict[Any, Series]:
    """Every policy on every market, with the setting tuned for that market and horizon."""
    from ..rivals.contest import MARKETS, POLICIES, REPORTING_SEEDS, TOLD_THE_LAW

    return {
        (market, name): Series(
            partial(_share_lost, market, name),
            [16_000, 256_000],
            REPORTING_SEEDS,
            quick=16_000,
            family=name if name in TOLD_THE_LAW else "",
        )
        for market in MARKETS
        for name in POLICIES
    }


def jumps() -> dict[Any, Series]:
    """Each policy keeps the setting of the middle horizon, and scales as its own paper says."""
    return {
        (market, name): series._replace(
            loss=partial(_share_lost, market, name, tuned_at=256_000),
            horizons=[16_000 * 4**i for i in range(5)],
            seeds=series.seeds[
                : 10 if name in ("RefitUCB", "D2-EXP4") else 20
            ],  # those are slow
        )
        for (market, name), series in contest().items()
        if market in ("jump", "twin")
    }
