"""Regret over many horizons and seeds, and the power law that fits it."""

import os
import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .engine.args import _MOST_ROUNDS, _as_floats, probability, stream, whole
from .engine.inputs import vector
from .engine.jit import Array
from .markets.market import ROUNDING, Market
from .run import PolicyLike, Run, simulate

_MOST_REPEATS = 10**7  # seeds, horizons or resamples, which are all held in memory


class PowerLaw(NamedTuple):
    """regret ≈ scale · T^exponent. `low` and `high` bound the exponent."""

    exponent: float  #: the slope on a log-log plot
    scale: float  #: the fitted regret at T = 1
    low: float  #: the interval's lower end; NaN with one seed
    high: float  #: its upper end

    def __repr__(self) -> str:
        return f"T^{self.exponent:.2f} ({self.low:.2f} to {self.high:.2f})"


class Comparison(NamedTuple):
    """One sweep's mean regret less another's, by horizon. Below 0, the first loses less."""

    horizons: Array  #: increasing
    difference: Array  #: in mean regret, at each horizon
    low: Array  #: the interval's lower end; NaN with one seed
    high: Array  #: its upper end
    level: float  #: its confidence level

    def __repr__(self) -> str:
        lines = [f"First regret less second, with {100 * self.level:g}% paired intervals"]
        rows = zip(self.horizons, self.difference, self.low, self.high, strict=True)
        for horizon, mean, low, high in rows:
            verdict = "first" if high < 0 else "second" if low > 0 else "neither clearly"
            style = "+,.0f" if np.nanmax(np.abs([mean, low, high])) >= 100 else "+.3g"
            interval = f"({low:{style}} to {high:{style}}), {verdict} loses less"
            interval = "(one seed gives no interval)" if np.isnan(low) else interval
            lines.append(f"T = {horizon:,}: {mean:{style}} {interval}")
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class Sweep:
    """`regret[i, k]` is the final regret at `horizons[i]` with `seeds[k]`."""

    horizons: Array  #: in the order given
    seeds: Array  #: in the order given
    regret: Array  #: a row for each horizon, and a column for each seed
    _checksums: Array | None = field(default=None, repr=False)  # of each run's buyers

    @property
    def mean(self) -> Array:
        """The mean over seeds, at each horizon."""
        return self.regret.mean(axis=1)

    @property
    def stderr(self) -> Array:
        """The standard error of that mean; NaN with one seed."""
        if len(self.seeds) < 2:
            return np.full(len(self.horizons), np.nan)
        return self.regret.std(axis=1, ddof=1) / np.sqrt(len(self.seeds))

    def fit(self, level: float = 0.95) -> PowerLaw:
        """`fit_power_law` on this sweep."""
        return fit_power_law(self.horizons, self.regret, level=level)

    def compare(self, other: "Sweep", level: float = 0.95) -> Comparison:
        """This sweep's regret less `other`'s, seed by seed, with Student's t interval.

        Both need the same horizons, seeds and buyers. Sweeps that `sweep` did not make keep
        no record of their buyers, and are taken to share a market. If a policy has rare,
        very costly runs, a few seeds can miss them all, and the interval is then too narrow.
        """
        from scipy.special import stdtrit

        if not isinstance(other, Sweep):
            raise ValueError(f"other must be what cmrup.sweep returned, got {other!r}")
        for name in ("horizons", "seeds"):
            ours, theirs = (np.sort(getattr(each, name)).tolist() for each in (self, other))
            if ours != theirs or len(set(ours)) < len(ours):
                raise ValueError(f"both need the same {name}, each once, got {ours}, {theirs}")
        first, second = (
            np.ix_(np.argsort(s.horizons), np.argsort(s.seeds)) for s in (self, other)
        )
        if self._checksums is not None and other._checksums is not None:
            faced = self._checksums[first], other._checksums[second]
            if not np.allclose(*faced, rtol=ROUNDING, atol=0):
                raise ValueError("the markets differ: both need the same buyers and oracle")
        gaps = self.regret[first] - other.regret[second]
        paired = Sweep(np.sort(self.horizons), np.sort(self.seeds), gaps)
        quantile = stdtrit(len(self.seeds) - 1, (1 + probability("level", level)) / 2)
        mean, reach = paired.mean, quantile * paired.stderr
        return Comparison(paired.horizons, mean, mean - reach, mean + reach, level)


def sweep(
    make_policy: Callable[..., PolicyLike],
    market: Market | Callable[[int], Market],
    horizons: Iterable[int],
    seeds: Iterable[int],
    *,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Sweep:
    """Simulate `make_policy(horizon=T, seed=s)` on the buyers of seed s, for every T and s.

    `market` may be a function of the horizon. Runs are shared out by joblib, on `n_jobs`
    workers or whatever `joblib.parallel_config` names; results and warnings are the same.
    """
    from joblib import Parallel, delayed
    from tqdm import tqdm

    if not callable(make_policy):
        raise ValueError(f"make_policy must be a function of horizon and seed: {make_policy!r}")
    horizons = _wholes("horizons", horizons, 1, _MOST_ROUNDS)
    seeds = _wholes("seeds", seeds, 0, np.inf)
    caller = os.getpid()
    jobs = [delayed(_run)(make_policy, market, T, s, caller) for T in horizons for s in seeds]
    try:
        workers = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this back end cannot stream its results, so progress shows at the end
        workers = Parallel(n_jobs=n_jobs)
    results = list(tqdm(workers(jobs), total=len(jobs), unit="run", disable=not progress))
    for warning in dict.fromkeys(warning for _, heard in results for warning in heard):
        warnings.warn_explicit(*warning)
    shape = len(horizons), len(seeds)
    regret = np.reshape([run.regret for run, _ in results], shape)
    checksums = np.reshape([run._checksum for run, _ in results], shape)
    return Sweep(np.array(horizons), np.array(seeds), regret, checksums)


def fit_power_law(
    horizons: ArrayLike,
    regret: ArrayLike,
    *,
    level: float = 0.95,
    resamples: int = 2000,
    seed: int = 0,
) -> PowerLaw:
    """Least squares of log mean regret on log T, with a percentile bootstrap interval.

    `regret` has a row for each horizon and a column for each seed. Whole columns are
    resampled, because runs with one seed share their first buyers. One seed gives no
    interval, and its ends are NaN. With few seeds the interval is too narrow.

    >>> fit_power_law([1, 100], [[1, 1], [10, 10]])
    T^0.50 (0.50 to 0.50)
    """
    horizons = vector("horizons", horizons)
    regret = _as_floats("regret", regret)
    if len(set(horizons)) < 2 or horizons.min() <= 0:
        raise ValueError("horizons must be positive, with at least two different values")
    if regret.ndim not in (1, 2) or len(regret) != len(horizons) or not regret.size:
        raise ValueError(f"regret must have one row for each horizon, got {regret.shape}")
    if not (np.isfinite(regret) & (regret > 0)).all():
        raise ValueError("regret must be finite and positive to be fitted on a log scale")
    regret = regret.reshape(len(horizons), -1)
    seeds = regret.shape[1]
    tail = (1 - probability("level", level)) / 2
    exponent, log_scale = np.polyfit(np.log(horizons), np.log(regret.mean(axis=1)), 1)
    resamples = whole("resamples", resamples, most=_MOST_REPEATS)
    draws = stream(seed, "bootstrap").integers(seeds, size=(resamples, seeds))
    slopes = np.polyfit(np.log(horizons), np.log(regret[:, draws].mean(axis=2)), 1)[0]
    low, high = np.quantile(slopes, [tail, 1 - tail]) if seeds > 1 else (np.nan, np.nan)
    return PowerLaw(float(exponent), float(np.exp(log_scale)), float(low), float(high))


def _wholes(name: str, values: Iterable[int], least: int, most: float) -> list[int]:
    listed = list(islice(values, _MOST_REPEATS + 1)) if np.iterable(values) else []
    if not 0 < len(listed) <= _MOST_REPEATS:
        raise ValueError(f"{name} must be a list of 1 to {_MOST_REPEATS:,} whole numbers")
    return [whole(name, value, least, most) for value in listed]


def _run(make: Any, market: Any, horizon: int, seed: int, caller: int) -> tuple[Run, list[Any]]:
    """In a process other than the caller's, warnings are kept for the caller's own filters."""
    elsewhere = os.getpid() != caller
    listen = warnings.catch_warnings(record=True, action="default")
    with listen if elsewhere else nullcontext([]) as heard:
        policy = make(horizon=horizon, seed=seed)
        market = market(horizon) if callable(market) else market
        run = simulate(policy, market, seed, rounds=horizon)
    return run, [(str(w.message), w.category, w.filename, w.lineno) for w in heard]
