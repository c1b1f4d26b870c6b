"""Each rival learns on a market that meets its own assumptions."""

import itertools

import numpy as np
import pytest
from helpers import CLIFF, by_hand
from scipy import stats
from scipy.special import expit

import cmrup
from cmrup_book import hindsight, rivals
from cmrup_book.rivals import contest
from cmrup_book.rivals.logistic import regress

STEEP = [1.0, 1.0, 0.5, 0.5, 0.0]  # contexts matter here: no fixed price does well
GAUSSIAN = cmrup.Market(STEEP, CLIFF.contexts, cmrup.SciPyNoise(stats.norm(0, 0.2)), 4, 0.8)
UNIFORM = cmrup.Market(STEEP, CLIFF.contexts, cmrup.Noise(pieces={(-0.5, 0.5): 1}), 4)
NEARLY_EXACT = cmrup.Market(STEEP, CLIFF.contexts, cmrup.Noise(pieces={(-1e-4, 1e-4): 1}), 4)
NO_CONTEXT = cmrup.Market([2, 0, 0, 0, 0], CLIFF.contexts, CLIFF.noise, 4)
JUMPY = cmrup.Market(STEEP, CLIFF.contexts, cmrup.Noise({0: 0.3}, {(-0.5, 0.5): 0.7}), 4)
BOX = [0.5, 0.8, 0.3, 0.3, 0], [1.5, 1.2, 0.7, 0.7, 0.1]
HOME = {
    "Shallow": (NEARLY_EXACT, rivals.ShallowPricing, {}),
    "RMLP": (GAUSSIAN, rivals.RMLP, {"survival": GAUSSIAN.noise.survival}),
    "Parametric": (GAUSSIAN, rivals.ParametricPricing, {"survival": stats.norm.sf}),
    "Logistic": (GAUSSIAN, rivals.LogisticPricing, {}),
    "ExUCB": (GAUSSIAN, rivals.ExUCB, {}),
    "ExUCB, doubling": (GAUSSIAN, rivals.ExUCB, {"first_episode": 500}),
    "Kernel ETC": (GAUSSIAN, rivals.KernelETC, {}),
    "VAPE": (UNIFORM, rivals.VAPE, {"noise_bound": 0.5, "width": 0.04}),
    "Isotonic": (UNIFORM, rivals.IsotonicPricing, {"noise_bound": 0.5}),
    "Grid UCB": (NO_CONTEXT, rivals.GridUCB, {}),
    "D2-EXP4": (JUMPY, rivals.D2EXP4, {"noise_bound": 0.5, "theta_range": BOX}),
}


@pytest.mark.parametrize(("market", "kind", "told"), HOME.values(), ids=HOME)
def test_it_learns_at_home(market, kind, told):
    def make(horizon, seed):
        return kind(horizon, 5, 4, seed=seed, **told)

    result = cmrup.sweep(make, market, [1000, 64_000], range(3), progress=False)
    short, long = result.mean / result.horizons
    # Any exponent up to 5/6 halves the loss per round in 64 times as long.
    assert long < short / 2
    if market is not NO_CONTEXT:
        u = market.sample(2000).u
        best_fixed = market.revenue(np.linspace(0, 4, 201)[:, None], u).mean(axis=1).max()
        assert long < market.oracle(u)[1].mean() - best_fixed


@pytest.mark.parametrize(("market", "kind", "told"), HOME.values(), ids=HOME)
def test_one_round_at_a_time_equals_the_batch(market, kind, told):
    for T in (1, 2, 7, 2500):
        xs, _, ys = market.sample(T)
        prices = by_hand(kind(T, 5, 4, **told), xs, ys)
        assert (prices == cmrup.replay(kind(T, 5, 4, **told), xs, ys).prices).all()
        assert ((prices >= 0) & (prices <= 4)).all()


@pytest.mark.parametrize(("market", "kind", "told"), HOME.values(), ids=HOME)
def test_answers_may_come_late(market, kind, told):
    policy, (xs, _, ys) = kind(1500, 5, 4, **told), market.sample(1500)
    for start in range(0, 1500, 300):
        for quote in [policy.quote(x) for x in xs[start : start + 300]][::-1]:
            assert 0 <= quote.price <= 4
            policy.observe(quote, quote.price <= ys[quote.round - 1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rivals.VAPE(1e40, 5, 4, 1), "horizon"),
        (lambda: rivals.VAPE(100, 5, 1e40, 1e-300), "max_price"),
        (lambda: rivals.GridUCB(100, 5, 4, prices=1e40), "prices"),
        (lambda: cmrup.simulate(rivals.ExUCB(100, 5, 3.5, cells=1e40), CLIFF), "cells"),
        (lambda: rivals.KernelETC(100, 5, 4, bandwidth=1e40), "bandwidth"),
    ],
)
def test_a_grid_that_cannot_be_laid_is_refused_with_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_everyone_had_the_same_tuning_budget():
    assert not set(contest.TUNING_SEEDS) & set(contest.REPORTING_SEEDS)
    for market, T in itertools.product(contest.MARKETS, (4000, 16_000, 64_000, 256_000)):
        stored = contest.tuned_settings(market, T)
        for name, entrant in contest.POLICIES.items():
            assert len(entrant.settings()) == (1 if name == "RefitUCB" else 12)
            assert stored[name] in entrant.settings()


def test_the_released_contest_keeps_its_names():
    assert contest.FIELD is contest.POLICIES and contest.VENUES == contest.MARKETS
    assert len(contest.ENTRANTS) == 11 and len(contest.ARENAS) == 7
    for name in contest.ARENAS:
        where, stored = contest.arena(name, 4000), contest.tuned_settings(name, 4000)
        assert stored.keys() >= contest.ENTRANTS.keys()
        assert (
            contest.losses(contest.ENTRANTS["CMRUP"], where, 4000, [0], stored["CMRUP"])[0] > 0
        )
    with pytest.raises(ValueError, match=r"name must be one of.*diamonds"):
        contest.arena("diamond", 4000)


def test_a_setting_that_is_lucky_on_the_first_seeds_loses_on_the_rest():
    class Table:
        market = CLIFF

        def loss(self, setting, horizon, seed):
            return {"lucky": 100 * (seed == 1020), "sound": 1}.get(setting, 2)

    choices = {"kind": (*"abcdefghij", "lucky", "sound")}
    entrant = contest.Entrant(lambda *_, seed, kind: kind, "", lambda market: {}, choices)
    assert contest.tune(entrant, Table(), 1) == {"kind": "sound"}
    assert contest.tune(entrant, Table(), 1, range(1000, 1005)) == {"kind": "lucky"}


@pytest.mark.parametrize("name", ["jump", "twin", "sorted", "cliff", "hard", "diamonds"])
def test_an_arenas_yardsticks_match_a_seller_with_one_price(name):
    class Fixed:
        def __init__(self, price):
            self.quote, self.observe = lambda x: price, lambda quote, sold: None

    where, T = contest.arena(name, 20_000), 20_000
    u, values = where.market.sample(T).u, where.valuations
    if values is None:
        prices = np.linspace(0, where.market.max_price, 261)
        price = prices[where.market.revenue(prices[:, None], u).mean(axis=1).argmax()]
    else:
        price = hindsight.best_fixed_price(values)[0]
    share = where.loss(Fixed(price), T, 0) / T / where.oracle_revenue
    # Four standard errors of a mean of T losses, each about the oracle's revenue at most.
    assert share == pytest.approx(where.fixed_price_loss, abs=4 / T**0.5)


def test_logistic_regression_finds_the_weights():
    rng = np.random.default_rng(0)
    rows, truth = np.c_[np.ones(50_000), rng.random((50_000, 2))], np.array([3.0, 2, -8])
    sold = 1.0 * (rng.random(50_000) < expit(rows @ truth))
    for start in (np.zeros(3), np.array([500.0, -900, 40])):
        chance = expit(rows @ (found := regress(rows, sold, start, 0.003)))
        errors = np.sqrt(np.diag(np.linalg.inv((rows.T * chance * (1 - chance)) @ rows)))
        assert (abs(found - truth) < 4 * errors).all() and errors.max() < 0.1
