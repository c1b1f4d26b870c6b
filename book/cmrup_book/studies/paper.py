"""Long runs of CMRUP and its extensions."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cmrup.delta import CertifiedDelta, planned_delta
from cmrup.extras.doubling import Doubling
from cmrup.extras.extended import ExtendedCMRUP
from cmrup.extras.refit import RefitUCB
from cmrup.formulas import stage_length
from cmrup.markets.market import Market, paper_market
from cmrup.markets.scipy_noise import SciPyNoise
from cmrup.policy import CMRUP
from cmrup.run import replay, simulate

from .. import gallery
from ._policies import _policy, _regret
from .series import Series

KNOWN: dict[str, Any] = {"dim": 5, "max_price": 3.5, "noise_bound": 1.0}
LONG_HORIZONS = [10**6, 3 * 10**6, 10**7, 3 * 10**7, 10**8]
_LONG_STAGE_1 = 20_000  # the paper's length certifies too large a Δ to lay a useful grid


def _after_stage1(what: str, market: Market, horizon: int, seed: int, **options: Any) -> Any:
    """The policy's "Δ", or its "error": the worst |û − u| over all contexts."""
    policy = _ablated(market, horizon, seed, **options)
    simulate(policy, market, seed, rounds=policy._explore_length())
    return {"error": market.prediction_error(policy.theta), "Δ": policy.delta}[what]


def _ablated(
    market: Market, horizon: int, seed: int, rule: str = "default", **options: Any
) -> ExtendedCMRUP:
    if rule == "certified":
        certified = CertifiedDelta(market.contexts.points, failure=0.05)
        options |= {"delta": certified, "explore_rounds": _LONG_STAGE_1}
    if rule == "tight":  # no seller could do this: Δ is the error that this Stage 1 will make
        options["delta"] = _after_stage1("error", market, horizon, seed, **options)
    return _policy(market, horizon, seed, ExtendedCMRUP, **options)


def inside_the_theorem(
    market: Market, horizon: int, seed: int = 0, *, redirect: str = "unit-free"
) -> CMRUP:
    """CMRUP with the certified Δ and the proved C_ucb."""
    rule = CertifiedDelta(market.contexts.points)
    return _policy(market, horizon, seed, c_ucb=math.sqrt(10), delta=rule, redirect=redirect)


def theorem() -> dict[Any, Series]:
    loss = partial(_regret, gallery.jump_market(), make=inside_the_theorem)
    return {"jump": Series(loss, LONG_HORIZONS, range(10))}


def long_runs() -> dict[Any, Series]:
    horizons = [10**k for k in range(4, 9)]
    return {
        noise: Series(partial(_regret, paper_market(noise)), horizons, range(4))
        for noise in ("uniform", "cliff")
    }


def lower_bound() -> dict[Any, Series]:
    def mean_over_places(horizon: int, seed: int) -> float:
        return float(np.mean([_regret(m, horizon, seed) for m in gallery.hard_family(horizon)]))

    horizons = [4_000 * 4**i for i in range(5)]
    return {"CMRUP": Series(mean_over_places, horizons, range(10), quick=16_000)}


def ablations() -> dict[Any, Series]:
    T = 128_000
    delta, markets = planned_delta("experiment", T, 5, 3.5), gallery.comparison_markets(T)
    knobs: dict[str, dict[Any, dict[str, Any]]] = {
        "markdown, in Δ": {v: {"markdown": v} for v in (0, 1, 2, 3, 4, 6)},
        "redirect": {v: {"redirect": v} for v in ("unit-free", "never")},
        "warm-up, in T^(2/3)": {
            v: {"warmup": round(v * stage_length(T))} for v in (0, 0.25, 1, 2)
        },
        "Δ, times the default": {v: {"delta": v * delta} for v in (0.25, 0.5, 1, 2, 4)},
        "C_ucb": {v: {"c_ucb": v} for v in (0.1, 0.25, 0.5, 1, 2, 3.16)},
        "B": {v: {"max_price": v} for v in (3.5, 5, 7, 14)},
    }
    return {
        (knob, value, name): Series(
            partial(_regret, markets[name], make=_ablated, **KNOWN | option), [T], range(20)
        )
        for knob, options in knobs.items()
        for value, option in options.items()
        for name in ("smooth", "cliff", "atomic")
    }


def _covered_ablations() -> dict[Any, Series]:
    """The ablations again, with a Δ that covers the prediction's error."""
    T = 128_000
    markets = gallery.comparison_markets(T) | {"jump": gallery.jump_market()}
    regret = partial(_regret, make=_ablated)
    measures = {
        "unchanged": regret,
        "no markdown": partial(regret, markdown=0),
        "no redirect": partial(regret, redirect="never"),
        "neither": partial(regret, markdown=0, redirect="never"),
        "no warm-up": partial(regret, warmup=0),
        "C_ucb = √10": partial(regret, c_ucb=math.sqrt(10)),
        "error": partial(_after_stage1, "error"),
        "Δ": partial(_after_stage1, "Δ"),
    }
    return {
        (rule, what, name): Series(partial(measure, markets[name], rule=rule), [T], range(40))
        for rule in ("default", "tight", "certified")
        for what, measure in measures.items()
        for name in ("smooth", "cliff", "atomic", "jump")
    }


def extensions() -> dict[Any, Series]:
    from scipy import stats

    smooth = paper_market("uniform")
    study: dict[Any, Series] = {}
    makers: dict[str, Callable[..., Any]] = {
        "known horizon": _policy,
        "doubling": lambda market, horizon, seed: Doubling(**KNOWN, seed=seed),
        "one visit each": partial(_ablated, warmup="once"),
    }
    for name, make in makers.items():  # 8,000 is just before a restart, and 9,000 just after
        for first in (8_000,) if name == "one visit each" else (8_000, 9_000):
            horizons = [first * 2**i for i in range(8)]
            study[name, first] = Series(
                partial(_regret, smooth, make=make), horizons, range(20)
            )

    def truncated(noise: SciPyNoise, horizon: int, seed: int) -> float:
        c = noise.truncation_radius(horizon)
        return _regret(Market(smooth.theta, smooth.contexts, noise, 2.5 + c, c), horizon, seed)

    laws = {"Gaussian": stats.norm(scale=0.25), "Laplace": stats.laplace(scale=0.1)}
    for name, law in laws.items():
        horizons = [8_000 * 2**i for i in range(6)]
        study[name, 8_000] = Series(partial(truncated, SciPyNoise(law)), horizons, range(6))

    raised = Market(np.add(smooth.theta, [7, 0, 0, 0, 0]), smooth.contexts, smooth.noise, 10.5)
    measures = {
        "regret": partial(_regret, make=_ablated),
        "stage1_error": partial(_after_stage1, "error"),
    }
    for market, low in (smooth, 0), (smooth, 1), (raised, 0), (raised, 8):
        for what, measure in measures.items():
            loss = partial(measure, market, explore_range=(low, market.max_price))
            study[what, low, market.max_price] = Series(loss, [256_000], range(40))
    return study


def real_prices() -> dict[Any, Series]:
    features = gallery.computers()
    dollars = features.pop("price")

    def unearned(make: Callable[..., Any], horizon: int, seed: int) -> float:
        rows = gallery.resample(len(dollars), horizon, seed)
        run = replay(make(horizon, seed=seed), features.iloc[rows], dollars.iloc[rows])
        return dollars.mean() - run.revenue / horizon

    cmrup = partial(CMRUP, dim=10, max_price=6000, noise_bound=1000)
    refit = partial(RefitUCB, dim=10, max_price=6000)
    return {
        make.func.__name__: Series(partial(unearned, make), [100_000], range(10))
        for make in (cmrup, refit)
    }
