"""What a wrong log, or a change of market, costs RefitUCB. Writes results/wrong_logs.md."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from report import write_report
from scipy.special import ndtr
from scipy.stats import sem

import cmrup

ROUNDS = 4000
LENGTH = 3000  # of a log
SHORT = 200
BATCH = 100  # quotes made before any of them is answered
SEEDS = range(800, 816)  # the test was tuned on other seeds
CLEAN_SEEDS = range(800, 820)
UNAIDED_SEEDS = range(900, 1000)  # every cell of a column is measured against these runs
MAX_PRICE = 200
THETA = np.array([20.0, -10, 8])
# The atoms of the noise, with their masses and the deviation by which each is blurred.
NOISES = {
    "smooth": ([0], [1], 6),
    "one jump": ([-4, 3], [0.5, 0.5], np.array([1e-9, 7])),
    "staircase": ([-15, -4, 4, 12], [0.1, 0.45, 0.3, 0.15], 1e-9),
    "no noise": ([0], [1], 1e-9),
    "half buy": ([-1000, -4, 3], [0.5, 0.25, 0.25], np.array([1, 1e-9, 7])),  # with one jump
    "wide": ([0], [1], 14),
    "two types": ([-18, 10], [0.35, 0.65], 1e-9),
    "a fifth buy": ([-1000, 0], [0.8, 0.2], np.array([1, 6])),  # and smoothly
}


class Buyers(NamedTuple):
    x: np.ndarray
    u: np.ndarray  # mean valuations, about 47
    noise: np.ndarray

    @property
    def values(self):
        return self.u + self.noise


def buyers(market, rng, n):
    atoms, masses, blur = np.broadcast_arrays(*NOISES[market])
    x, atom = (
        np.c_[rng.random((n, 2)), rng.random(n) < 0.2],
        rng.choice(len(atoms), n, p=masses),
    )
    return Buyers(x, 40 + x @ THETA, rng.normal(atoms[atom], blur[atom]))


def per_cent_lost(market, prices, u):
    atoms, masses, blur = np.broadcast_arrays(*NOISES[market])

    def demand(residuals):
        return ndtr((atoms - residuals[..., None]) / blur) @ masses

    residuals = np.append(np.linspace(-30, 20, 101), atoms - 1e-6)
    best = ((u[:, None] + residuals) * demand(residuals)).max(axis=1)
    return 100 * (1 - prices @ demand(prices - u) / best.sum())


def logged(b, prices, shift=0):
    return b.x, prices, prices <= b.values + shift


def some(prices, share):
    """A share of the rows, chosen by digits that have no bearing on anything."""
    return prices * 1e6 % 1 < share


def rows(log, chosen):
    return tuple(column[chosen] for column in log)


def stale(factor):
    return lambda b, p: logged(b, factor * p, (factor - 1) * b.u)


def recorded(change):
    return lambda b, p: change(*logged(b, p))


# Each takes buyers and random prices, and gives contexts, prices and sales.
LOGS = {
    "clean": logged,
    "clean, three price points": lambda b, p: logged(b, 15 * (p / 15).round()),
    "clean, all prices low": lambda b, p: logged(b, p / 2),
    **{
        f"valuations were {k:g} times as high": stale(k)
        for k in (0.5, 0.8, 0.9, 0.95, 1.05, 1.2)
    },
    "noise was twice as wide": lambda b, p: logged(b, p, b.noise),
    "a coefficient was 0": lambda b, p: logged(b, p, 10 * (b.x[:, 1] - 0.5)),
    "a fifth of buyers paid 8 less": lambda b, p: logged(b, p, -8 * b.x[:, 2]),
    "a fifth of buyers paid 8 more": lambda b, p: logged(b, p, 8 * b.x[:, 2]),
    "nobody paid over 40": recorded(lambda x, p, sold: (x, p, sold & (p < 40))),
    "keen buyers were asked for more": lambda b, p: logged(
        b, (0.9 * b.u + 0.7 * b.noise + p / 10 - 4).clip(5)
    ),
    "sold meant declined": recorded(lambda x, p, sold: (x, p, ~sold)),
    "the price is the amount paid": recorded(lambda x, p, sold: (x, p * sold, sold)),
    "in cents": recorded(lambda x, p, sold: (x, 100 * p, sold)),
    "in hundreds": recorded(lambda x, p, sold: (x, p / 100, sold)),
    "1% in cents": recorded(lambda x, p, sold: (x, np.where(some(p, 0.01), 100 * p, p), sold)),
    "two columns swapped": recorded(lambda x, p, sold: (x[:, [1, 0, 2]], p, sold)),
    "a feature in other units": recorded(lambda x, p, sold: (x * [0.01, 1, 1], p, sold)),
    "answers shuffled": recorded(lambda x, p, sold: (x, p, sold[::-1])),
    "contexts shuffled": recorded(lambda x, p, sold: (x[::-1], p, sold)),
    "40 rows repeated": lambda b, p: rows(logged(b, p), np.arange(len(p)) % 40),
    "200 rows repeated": lambda b, p: rows(logged(b, p), np.arange(len(p)) % 200),
    "only sales": lambda b, p: rows(logged(b, p), p <= b.values),
    "most refusals missing": lambda b, p: rows(logged(b, p), (p <= b.values) | some(p, 0.2)),
    "half the sales missing": recorded(lambda x, p, sold: (x, p, sold & some(p, 0.5))),
    "one price": lambda b, p: logged(b, 0 * p + 42),
}
MAIN_KINDS = (
    "clean",
    *(f"valuations were {k:g} times as high" for k in (0.5, 0.8, 1.2)),
    "sold meant declined",
    "in cents",
    "in hundreds",
    "only sales",
)


def play(policy, x, values, batch=1):
    """The prices, and whether the sequential test spoke."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        if batch == 1:
            prices = cmrup.replay(policy, x, values).prices
        else:
            prices = np.empty(len(x))
            for day in np.split(np.arange(len(x)), len(x) // batch):
                quotes = [policy.quote(row) for row in x[day]]
                prices[day] = [quote.price for quote in quotes]
                sold = prices[day] <= values[day]
                for i in np.argsort(~sold, kind="stable"):  # the sales are reported first
                    policy.observe(quotes[i], sold[i])
    return prices, any("answers disagree" in str(each.message) for each in caught)


def after_log(market, kind, length, seed, batch=1):
    """The per cent lost in the next rounds, and whether the log was set aside."""
    rng, policy = np.random.default_rng(seed), cmrup.RefitUCB(None, 3, MAX_PRICE, seed)
    live = buyers(market, rng, ROUNDS)
    if kind:
        with warnings.catch_warnings(action="ignore", category=cmrup.PricingWarning):
            policy.learn(*LOGS[kind](buyers(market, rng, length), rng.uniform(25, 60, length)))
    prices, _ = play(policy, live.x, live.values, batch)
    return per_cent_lost(market, prices, live.u), len(policy._aside) > 0


def after_change(market, factor, before, seed):
    """The per cent lost in the first rounds after valuations change, and in the next."""
    rng, policy = np.random.default_rng(seed), cmrup.RefitUCB(None, 3, MAX_PRICE, seed)
    b = buyers(market, rng, before + 2 * ROUNDS)
    scale = np.where(np.arange(len(b.u)) < before, 1, factor)
    prices = play(policy, b.x, scale * b.values)[0] / scale
    parts = np.split(np.arange(before, len(prices)), 2)
    return [per_cent_lost(market, prices[part], b.u[part]) for part in parts]


def over_seeds(run, *settings, seeds=SEEDS, **options):
    workers = Parallel(-1, backend="multiprocessing")  # the default cannot pickle `ndtr`
    return np.array(workers(delayed(run)(*settings, seed, **options) for seed in seeds))


def harm(kinds, markets, length=LENGTH, batch=1):
    unaided = [
        over_seeds(after_log, market, None, 0, seeds=UNAIDED_SEEDS, batch=batch)[:, 0]
        for market in markets
    ]

    def cell(kind, market, without):
        lost, set_aside = over_seeds(after_log, market, kind, length, batch=batch).T
        added, error = lost.mean() - without.mean(), np.hypot(sem(lost), sem(without))
        return f"{added:+.1f} ±{error:.1f} ({set_aside.sum():.0f})"

    return [
        ["log", *markets],
        ["none: per cent lost", *(f"{lost.mean():.1f} ±{sem(lost):.1f}" for lost in unaided)],
        *([kind, *map(partial(cell, kind), markets, unaided)] for kind in kinds),
    ]


def tables():
    alarms = [["rows in the log", *NOISES]]
    for length in 0, SHORT, LENGTH:
        kind = "clean" if length else None
        runs = [
            over_seeds(after_log, market, kind, length, seeds=CLEAN_SEEDS) for market in NOISES
        ]
        alarms.append([f"{length:,}", *(f"{run[:, 1].sum():.0f}" for run in runs)])

    changes = [["valuations times", *NOISES]]
    for factor in 0.1, 0.8, 0.9, 1.1, 1.3, 3:
        means = [
            over_seeds(after_change, market, factor, ROUNDS).mean(axis=0) for market in NOISES
        ]
        changes.append(
            [f"{factor:g}", *(f"{first:.1f}, then {then:.1f}" for first, then in means)]
        )
    return {
        f"Points added to the loss (and runs of {len(SEEDS)} that set the log aside)": harm(
            LOGS, NOISES
        ),
        f"The same, for a log of {SHORT} offers": harm(MAIN_KINDS, NOISES, length=SHORT),
        f"The same, with answers in batches of {BATCH}": harm(
            MAIN_KINDS, ["smooth", "one jump", "staircase"], batch=BATCH
        ),
        f"False alarms with a clean log, in {len(CLEAN_SEEDS)} runs": alarms,
        f"Per cent lost in the {ROUNDS:,} rounds after a change, and in the next": changes,
    }


if __name__ == "__main__":
    write_report("wrong_logs", tables())
