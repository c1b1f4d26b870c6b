"""Long runs on contexts that are not i.i.d."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from cmrup.extras.adaptive import AdaptiveCMRUP
from cmrup.markets.contexts import OrderedContexts
from cmrup.markets.market import Market, paper_market
from cmrup.policy import CMRUP

from .. import gallery
from ._policies import _policy, _regret
from .paper import LONG_HORIZONS, inside_the_theorem
from .series import Series


def sorted_jump(horizon: int) -> Market:
    """The jump market, with its contexts in ascending order."""
    jump = gallery.jump_market()
    repeat = math.ceil(horizon / len(jump.contexts.points))
    rows = OrderedContexts(jump.contexts.points, repeat=repeat)
    return Market(jump.theta, rows, jump.noise, jump.max_price)


def inside_our_theorem(
    horizon: int, seed: int = 0, redirect: str = "unit-free", *, c_ucb: float = math.sqrt(10)
) -> AdaptiveCMRUP:
    """The certified AdaptiveCMRUP for the jump market, in any order."""
    certified = partial(AdaptiveCMRUP, bounds=(math.sqrt(2), 2.2), c_ucb=c_ucb)
    return _policy(gallery.jump_market(), horizon, seed, certified, redirect=redirect)


def any_order() -> dict[Any, Series]:
    """Certified policies on the sorted jump market, with the gate and without."""
    jump = gallery.jump_market()

    def without_the_gate(horizon: int, seed: int) -> CMRUP:
        gated = inside_our_theorem(horizon, seed, "balanced")
        same = partial(CMRUP, c_ucb=gated.c_ucb, redirect="balanced")
        return _policy(jump, horizon, seed, same, delta=gated.delta)

    def loss(make: Callable[[int, int], Any], horizon: int, seed: int) -> float:
        return _regret(sorted_jump(horizon), horizon, seed, lambda *_: make(horizon, seed))

    makers: dict[str, Any] = {
        "AdaptiveCMRUP": inside_our_theorem,
        "CMRUP": partial(inside_the_theorem, jump),
        "balanced": partial(inside_our_theorem, redirect="balanced"),
        "balanced, no gate": without_the_gate,
    }
    return {
        name: Series(partial(loss, makers[name]), LONG_HORIZONS, range(10)) for name in makers
    }


def orders() -> dict[Any, Series]:
    """The default settings of both policies, on contexts in several orders."""

    def market(name: str, horizon: int, seed: int) -> Market:
        if name in gallery.ORDERS:
            return gallery.ordered_market(name, horizon, seed)
        usual = paper_market("uniform" if name == "smooth" else "cliff")
        if name != "cliff, late":
            return usual
        rows = usual.sample(horizon, seed).contexts
        rows[: horizon // 4, 1] = 0
        return Market(usual.theta, OrderedContexts(rows), usual.noise, usual.max_price)

    def loss(name: str, kind: type, horizon: int, seed: int) -> float:
        return _regret(market(name, horizon, seed), horizon, seed, kind=kind)

    horizons, seeds = [256_000, 1_024_000], range(6000, 6020)
    return {
        (name, kind.__name__): Series(partial(loss, name, kind), horizons, seeds)
        for name in ("smooth", "cliff", *gallery.ORDERS, "cliff, late")
        for kind in (CMRUP, AdaptiveCMRUP)
    }
