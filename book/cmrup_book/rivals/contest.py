"""The book's comparison: who enters, what each is told, and how each is tuned."""

import itertools
import json
import time
from collections.abc import Callable, Iterable
from functools import partial
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from cmrup.delta import planned_delta
from cmrup.engine.jit import Array
from cmrup.extras.adaptive import AdaptiveCMRUP
from cmrup.extras.refit import RefitUCB
from cmrup.markets.market import Market
from cmrup.policy import CMRUP

from .. import rivals
from .arenas import TABLES, Arena, arena  # noqa: F401  (the chapter takes `arena` from here)

_SIMULATED = ("jump", "twin", "sorted", "smooth", "cliff", "d = 20", "hard")
MARKETS = (*_SIMULATED, *TABLES)  #: The names of the comparison's markets, for `arena`.
TUNING_SEEDS = range(1000, 1024)
REPORTING_SEEDS = range(5000, 5040)  # used for no tuning and no design
SCREENING_RUNS = 8  #: The number of tuning seeds on which every setting runs
FINALISTS = 4  # the number of settings that go on to run on all the tuning seeds


class Entrant(NamedTuple):
    """`make(horizon, dim, max_price, seed=, **briefing(market), **setting)` builds it."""

    make: Callable[..., Any]
    told: str
    briefing: Callable[[Market], dict[str, Any]]
    choices: dict[str, tuple[Any, ...]]  # twelve combinations for everyone but RefitUCB

    def settings(self) -> list[dict[str, Any]]:
        """Every combination of the `choices`."""
        values = itertools.product(*self.choices.values())
        return [dict(zip(self.choices, chosen, strict=True)) for chosen in values]

    def departures(self) -> str:
        """The last paragraph of a rival's docstring, or nothing if it follows no paper."""
        text = " ".join((self.make.__doc__ or "").partition("Departures:")[2].split())
        return text[:1].upper() + text[1:].replace("`", "")

    def build(self, market: Market, horizon: int, seed: int, setting: dict[str, Any]) -> Any:
        """A fresh policy for this market."""
        known = self.briefing(market)
        return self.make(horizon, market.dim, market.max_price, seed=seed, **known, **setting)


def _scaled(
    kind: type, horizon: int, dim: int, max_price: float, *, scale: float, **rest: Any
) -> Any:
    """A policy of this kind, with `scale` times the default Δ."""
    delta = scale * planned_delta("experiment", horizon, dim, max_price)
    return kind(horizon, dim, max_price, delta=delta, **rest)


def _nothing(market: Market) -> dict[str, Any]:
    return {}


def _bound(market: Market) -> dict[str, Any]:
    return {"noise_bound": market.noise_bound}


def _law(market: Market) -> dict[str, Any]:
    return {"survival": market.noise.survival}


def _shape(market: Market) -> dict[str, Any]:
    return {"survival": lambda w: market.noise.survival(w * market.noise_bound)}


def _box(market: Market) -> dict[str, Any]:
    """A box around θ*. On the paper's markets, it is the box of the paper's appendix.

    The intercept ranges from 0.5 to 1.5 times its true value, and each slope from 0 to 2.4 times.
    """
    ends = np.outer([0, 2.4], market.theta)
    ends[:, 0] = market.theta[0] / 2, 1.5 * market.theta[0]
    return {"noise_bound": market.noise_bound, "theta_range": np.sort(ends, axis=0)}


# fmt: off
#: The comparison's policies, each an `Entrant`, by name.
POLICIES = {
    "RefitUCB": Entrant(RefitUCB, "nothing", _nothing, {}),
    "AdaptiveCMRUP": Entrant(partial(_scaled, AdaptiveCMRUP), "c", _bound,
                             {"scale": (0.5, 1, 2, 4), "c_ucb": (0.25, 0.5, 1)}),
    "CMRUP": Entrant(partial(_scaled, CMRUP), "c", _bound,
                     {"scale": (0.25, 0.5, 1, 2), "c_ucb": (0.25, 0.5, 1)}),
    "D2-EXP4": Entrant(rivals.D2EXP4, "c, a box around θ*", _box,
                       {"rate": (1, 8, 64), "mix": (0.1, 1), "markdown": (0, 1)}),
    "ExUCB": Entrant(rivals.ExUCB, "nothing", _nothing,
                     {"explore": (0.5, 1, 2), "cells": (10, 30), "width": (2e-5, 2e-4)}),
    "VAPE": Entrant(rivals.VAPE, "c", _bound,
                    {"step": (0.03, 0.1), "tolerance": (2, 3, 4.5), "width": (0.015, 0.04)}),
    "Kernel ETC": Entrant(rivals.KernelETC, "nothing", _nothing,
                          {"explore": (0.06, 0.12, 0.25, 0.5), "bandwidth": (0.03, 0.12, 0.4)}),
    "Isotonic": Entrant(rivals.IsotonicPricing, "c", _bound,
                        {"explore": (0.05, 0.1, 0.2, 0.4), "probe": (0.25, 0.7, 2)}),
    "Grid UCB": Entrant(rivals.GridUCB, "nothing", _nothing,
                        {"prices": (0.5, 1, 2), "width": (0.05, 0.1, 0.2, 0.4)}),
    "Shallow": Entrant(rivals.ShallowPricing, "‖θ*‖ ≤ B", _nothing,
                       {"margin": (1e-4, 1e-3, 3e-3, 1e-2), "epsilon": (0.08, 0.2, 0.4)}),
    "Logistic": Entrant(rivals.LogisticPricing, "nothing", _nothing,
                        {"explore": (0.02, 0.1, 0.5), "growth": (0.3, 1), "ridge": (0.003, 0.05)}),
    "RMLP": Entrant(rivals.RMLP, "the noise law", _law,
                    {"first_episode": (5, 20, 80), "smoothing": (0.1, 0.3, 1, 3)}),
    "Parametric": Entrant(rivals.ParametricPricing, "the law's shape", _shape,
                          {"explore": (0.01, 0.05, 0.25), "smoothing": (0.1, 0.3, 1, 3)}),
}
# fmt: on
TOLD_THE_LAW = ("RMLP", "Parametric")

# For programs written against a release: its names, and its smaller contest.
FIELD, VENUES, HEAT = POLICIES, MARKETS, SCREENING_RUNS
ARENAS = ("smooth", "cliff", "atomic", "skewed", "d = 20", "hard", "computers")
ENTRANTS = {name: FIELD[name] for name in FIELD if name not in ("AdaptiveCMRUP", "Logistic")}


def losses(
    entrant: Entrant,
    where: Arena,
    horizon: int,
    seeds: Iterable[int],
    setting: dict[str, Any],
) -> tuple[Array, float]:
    """The loss for each seed, and the median seconds a run took. Uses joblib's workers."""
    jobs = (delayed(_timed)(entrant, where, horizon, seed, setting) for seed in seeds)
    loss, seconds = np.transpose(Parallel()(jobs))
    return loss, float(np.median(seconds))


def tune(
    entrant: Entrant, where: Arena, horizon: int, seeds: Iterable[int] = TUNING_SEEDS
) -> dict[str, Any]:
    """The setting with the least mean loss, of the few that do best on the first seeds."""
    settings = entrant.settings()
    seeds = list(seeds)
    if len(settings) == 1:
        return settings[0]

    def total(setting: dict[str, Any], some: list[int]) -> float:
        return losses(entrant, where, horizon, some, setting)[0].sum() if some else 0.0

    first, rest = seeds[:SCREENING_RUNS], seeds[SCREENING_RUNS:]
    so_far = np.array([total(setting, first) for setting in settings])
    finalists = np.argsort(so_far, kind="stable")[:FINALISTS]
    return settings[min(finalists, key=lambda i: so_far[i] + total(settings[i], rest))]


def tuned_settings(name: str, horizon: int) -> dict[str, Any]:
    """Each policy's setting for this market, as `benchmarks/compare.py --tune` chose it.

    "atomic" and "skewed" are not among the `MARKETS`, and keep settings chosen on five seeds.
    """
    stored = json.loads(files(__package__).joinpath("tuned.json").read_text("utf-8"))
    if f"{name}, {horizon}" not in stored:
        raise ValueError(f"no settings are stored for {name!r} at horizon {horizon}; use tune")
    return stored[f"{name}, {horizon}"]


def _timed(
    entrant: Entrant, where: Arena, horizon: int, seed: int, setting: dict[str, Any]
) -> tuple[float, float]:
    start = time.perf_counter()
    loss = where.loss(entrant.build(where.market, horizon, seed, setting), horizon, seed)
    return loss, time.perf_counter() - start
