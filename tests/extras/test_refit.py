from pathlib import Path

import logs
import numpy as np
import pytest
from helpers import CLIFF, assert_refused, by_hand, markets, quiet, seeds
from hypothesis import given, settings
from shop import shop

import cmrup
from cmrup.engine import document
from cmrup.extras.refit import cells, fitting
from cmrup_book import gallery
from cmrup_book.rivals import contest


@pytest.mark.parametrize("unit", [0.013, 100, 7e6])
def test_the_currency_does_not_matter(unit):
    xs, _, ys = CLIFF.sample(20_000)
    base, other = (
        cmrup.replay(cmrup.RefitUCB(20_000, 5, 3.5 * k), xs, ys * k).prices for k in (1, unit)
    )
    np.testing.assert_allclose(other, unit * base, rtol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_last_bit_does_not_decide_the_price_of_evenly_spaced_contexts(seed):
    """A change of units stands in for another processor's rounding."""
    xs, _, ys = gallery.smooth_twin().sample(16_000, seed)
    base, other = (
        cmrup.replay(cmrup.RefitUCB(16_000, 2, 3.25, seed), xs * [1, k], ys).prices
        for k in (1, 0.3)
    )
    np.testing.assert_allclose(other, base, rtol=1e-7)


@quiet
@settings(max_examples=25)
@given(markets(), seeds)
def test_it_earns_more_than_cmrups_first_stage_would(market, seed):
    policy = cmrup.RefitUCB(8000, market.dim, market.max_price, seed)
    trace = cmrup.simulate(policy, market, seed, trace=True).trace
    assert trace.regret[-2000:].mean() < trace.regret[trace.mode == "explore"].mean() / 2


@quiet
@pytest.mark.parametrize("seed", range(6))
def test_a_refit_that_sells_less_is_undone(seed):
    """On the listings the model is wrong, and some runs meet a likelier θ that earns less."""
    where, T = contest.arena("computers", 1), 256_000
    rows = gallery.resample(len(where.valuations), T, seed)
    policy = cmrup.RefitUCB(T, 10, 6000, seed)
    run = cmrup.replay(policy, where.market.contexts.points[rows], where.valuations[rows])
    assert run.revenue / where.valuations[rows].sum() > 0.772  # left alone: as low as 0.72


def test_a_ruinous_theta_is_soon_undone(monkeypatch):
    """After 30,000 rounds, an ordinary phase has 1,200."""
    (x, values, _, _), policy = shop(0, 50_000), cmrup.RefitUCB(None, 3, 60)
    cmrup.replay(policy, x[:30_000], values[:30_000])
    good, refit = policy.theta, fitting.fit_state
    undone = []

    def ruinous(log, theta, keep, _, sources):
        undone.append(keep)
        return refit(log, theta if keep else -theta, True, False, sources)

    monkeypatch.setattr(fitting, "fit_state", ruinous)
    ruined = 0
    for rows in np.split(np.arange(30_000, 50_000), 400):
        cmrup.replay(policy, x[rows], values[rows])
        ruined += len(rows) * (policy.theta @ good < 0)
    assert undone[:2] == [False, True] and ruined <= 300


def test_a_jump_pins_theta_down():
    market, policy = gallery.comparison_markets(1)["atomic"], cmrup.RefitUCB(64_000, 5, 3.5)
    cmrup.simulate(policy, market)
    least_squares = 1.7 * np.sqrt(12 / 64_000)  # one standard error, if all prices were random
    assert abs(policy.theta[1:] - market.theta[1:]).max() < least_squares


@quiet
@pytest.mark.parametrize("valuation", [0.0, 1e-4, 1.0, 50.0])
@pytest.mark.parametrize(
    "columns", [[0], [1], [0, 0, 1, 1]], ids=["constant", "no intercept", "collinear"]
)
def test_degenerate_problems_keep_prices_in_range(valuation, columns):
    xs = CLIFF.sample(3000).contexts[:, columns]
    prices = cmrup.replay(
        cmrup.RefitUCB(3000, len(columns), 3.5), xs, np.full(3000, valuation)
    ).prices
    assert ((prices >= 0) & (prices <= 3.5)).all()
    if valuation >= 1:
        assert 0.9 <= np.median(prices[-500:]) / min(valuation, 3.5) <= 1


def test_it_finds_a_second_jump_that_only_a_few_contexts_should_use():
    """On the jump market, the three highest of 21 contexts gain by selling to everybody."""
    market, found = gallery.jump_market(), 0
    for seed in range(3):
        policy = cmrup.RefitUCB(None, 2, market.max_price, seed)
        trace = cmrup.simulate(policy, market, seed, trace=True, rounds=1_500_000).trace
        last = np.flatnonzero(trace.u > 2.7)[-2000:]
        found += np.median((trace.price - trace.u)[last]) < -0.5
    assert found >= 2  # a run may take longer; a policy that has stopped exploring never does


def price_test(mean, spread):
    rng = np.random.default_rng(0)
    x, prices = rng.random((1500, 1)), rng.choice([10, 15, 20, 25, 30], 1500)
    return x, prices, prices <= mean + 6 * x[:, 0] + rng.logistic(0, spread, 1500)


REAL_LOGS = {
    "apples": lambda: logs.apples()["eco"],
    # Many shoppers met the same prices, and some such batches bought nothing, however cheap.
    "tuna": lambda: logs.brands("Tuna", "Tuna.choice")["cosw"],
    "ketchup": lambda: logs.brands("Ketchup", "Ketchup.choice")["hunts"],
    # A short log, in which the features matter far more than the price.
    "rail tickets": lambda: logs.trips()["rail"],
}
LOGS = REAL_LOGS | {
    "the best price lies within the log": lambda: price_test(20, 6),
    "the best price lies well above it": lambda: price_test(55, 18),
    "demand hardly falls with the price": lambda: logs.cars()["1"],
}


@pytest.mark.parametrize("batch", logs.BATCHES)
@pytest.mark.parametrize("name", LOGS)
def test_a_log_helps_the_first_300_buyers(name, batch):
    """With no log, one run varies by about 0.07. A log far from the best price adds only 0.02."""
    log, runs = LOGS[name](), range(40 if "above" in name else 6)
    unaided = logs.share(log, False, batch, runs)
    assert logs.share(log, True, batch, runs) >= max(unaided, 0.8)


def learned(x, prices, sold, max_price=90):
    policy = cmrup.RefitUCB(None, x.shape[1], max_price)
    policy.learn(x, prices, sold)
    return policy


@pytest.mark.parametrize("source", REAL_LOGS.values(), ids=REAL_LOGS)
def test_a_real_log_gives_about_the_theta_of_a_logit(source):
    x, prices, sold = logs.as_arrays(source())
    odds, slope = logs.logit_market(x, prices, sold)
    values = x @ learned(x, prices, sold, 3 * prices.max()).theta
    assert np.std(values - odds / -slope) < 0.25 * np.std(odds / slope)


def test_audits_of_a_log_stay_among_its_prices_if_some_of_those_are_dear():
    x, prices, sold = logs.as_arrays(REAL_LOGS["apples"]())
    policy = learned(x, prices, sold, max_price=5)
    quotes = [policy.quote(x.mean(axis=0)).price for _ in range(200)]
    assert 1.2 * np.median(quotes) < max(quotes) < prices.max()


def test_five_price_points_show_theta():
    """A free curve could absorb the feature's whole effect between two of them."""
    assert learned(*price_test(20, 3)).theta == pytest.approx([6], abs=1.5)  # 3 standard errors


@pytest.mark.parametrize("seed", range(3))
def test_prices_outside_a_narrow_log_are_not_taken_for_mistyped_ones(seed):
    """They are all that shows the effect of price, and the policy's own quotes are like them."""
    rng = np.random.default_rng(seed)
    prices = np.append(rng.uniform(8.9, 9.1, 1000), rng.uniform(12, 20, 200))
    x = rng.normal(size=(len(prices), 1))
    sold = prices <= 10 + 2 * x[:, 0] + rng.logistic(0, 4, len(prices))
    odds, slope = logs.logit_market(x, prices, sold)
    assert np.std(x @ learned(x, prices, sold).theta - odds / -slope) < 0.1 * np.std(
        odds / slope
    )


def test_one_mistyped_price_does_not_tilt_the_fit():
    x, prices, sold = price_test(20, 6)
    typed = np.where(np.arange(len(x)) == sold.argmax(), 100 * prices, prices)
    right, wrong = (learned(x, each, sold, 5000) for each in (prices, typed))
    assert wrong.theta == pytest.approx(right.theta, rel=0.02)


def test_a_long_log_with_a_jump_rejects_the_logit():
    market = gallery.comparison_markets(1)["atomic"]
    x, u, values = market.sample(20_300)
    prices = np.random.default_rng(1).uniform(1, 3, 20_000)
    policy = learned(x[300:], prices, prices <= values[300:], market.max_price)
    earned = market.revenue(by_hand(policy, x[:300], values[:300]), u[:300])
    assert earned.sum() > 0.96 * market.oracle(u[:300])[1].sum()


@quiet
def test_a_log_in_which_dearer_offers_sell_better_does_not_reverse_theta():
    rng = np.random.default_rng(0)
    x, prices = rng.random((2000, 1)), rng.uniform(10, 30, 2000)
    policy = learned(x, prices, rng.logistic(size=2000) < 2 * x[:, 0] - 2 + prices / 20)
    assert policy.theta > 0


@pytest.mark.parametrize("limits", [(None, None), (1.9, None), (None, 2.05)])
def test_the_brackets_hold_the_best_cell(limits):
    policy = cmrup.RefitUCB(None, 5, 3.5, 0, *limits)
    cmrup.simulate(policy, CLIFF, rounds=3000)
    state = policy._step_state
    cells.update_safe_curve(state)
    for u_hat in np.linspace(-1.2, 1.2, 241) * state.numbers[0]["spread"]:
        narrow, full = cells._bracket(state, u_hat), cells._every_cell(state)
        assert narrow[0] <= cells._best_cell(state, full, u_hat, False) <= narrow[1]


def test_prices_rise_above_a_log_only_in_steps():
    (x, prices, sold), policy = price_test(150, 30), cmrup.RefitUCB(None, 1, 1000)
    policy.learn(x, prices, sold)
    values = 150 + np.random.default_rng(1).logistic(0, 30, 1000)
    posted = by_hand(policy, x[:1000], values)
    highest_sale = np.maximum.accumulate(np.append(30, posted * (posted <= values)))[:-1]
    assert (posted <= 1.5 * highest_sale + 1e-6).all()
    assert 90 < np.median(posted[-300:]) < 150  # the best price is 117


@pytest.mark.parametrize("limits", [(None, 0.3), (None, 12), (70, None), (19.9, 20)])
def test_a_floor_or_a_cap_does_not_change_what_a_log_says(limits):
    free, limited = cmrup.RefitUCB(None, 1, 90), cmrup.RefitUCB(None, 1, 90, 0, *limits)
    for policy in free, limited:
        policy.learn(*price_test(20, 3))
    assert limited.theta == free.theta == pytest.approx([6], abs=2)
    np.testing.assert_array_equal(limited.demand_curve(), free.demand_curve())


@quiet
@pytest.mark.parametrize("before", [0, 5, 400])
def test_the_floor_and_the_cap_can_be_changed_while_it_runs(before, tmp_path):
    (x, u, values), policy = CLIFF.sample(2000), cmrup.RefitUCB(None, 5, 3.5, price_cap=0.5)
    by_hand(policy, x[:before], values[:before])
    policy.price_cap = 1.5
    policy.price_floor = 1.25
    prices = by_hand(policy, x[400:600], values[400:600])
    assert prices.min() >= 1.25 and prices.max() <= 1.5
    for name, value in [("price_cap", 1.0), ("price_floor", 2), ("price_cap", "high")]:
        assert_refused(policy, lambda: setattr(policy, name, value), "price_")  # noqa: B023

    policy.price_cap = None
    policy.save(tmp_path / "p.json")
    loaded = cmrup.load(tmp_path / "p.json")
    assert (loaded.price_floor, loaded.price_cap) == (1.25, None)
    prices = by_hand(policy, x[600:], values[600:])
    under_the_old_cap = CLIFF.revenue(1.5, u[-500:]).mean()  # revenue rises all the way to it
    assert CLIFF.revenue(prices[-500:], u[-500:]).mean() > under_the_old_cap
    assert prices.min() >= 1.25
    assert (by_hand(loaded, x[600:], values[600:]) == prices).all()


@quiet
@pytest.mark.parametrize("before", [0, 5, 400])
def test_prices_rise_well_above_a_cap_that_is_lifted(before):
    def late_price(seed):
        x, _, values = CLIFF.sample(2000, seed)
        policy = cmrup.RefitUCB(None, 5, 3.5, seed, price_cap=0.5)
        by_hand(policy, x[:before], values[:before])
        policy.price_cap = 1.5
        policy.price_floor = 1.25
        by_hand(policy, x[400:600], values[400:600])
        policy.price_cap = None
        return np.median(by_hand(policy, x[600:], values[600:])[-500:])

    # Revenue is flat near the best price, 2.06, and about one run in 25 ends under 1.7.
    assert np.median([late_price(seed) for seed in range(5)]) > 1.7


@pytest.mark.parametrize("name", ["RefitUCB", "RefitUCB-learned"])
def test_a_file_of_an_earlier_release_comes_back_whole_and_carries_on(name, tmp_path):
    path = Path(__file__).parents[1] / "data" / f"format1-{name}.json"
    policy = cmrup.load(path)
    policy.save(tmp_path / "p.json")
    old, new = (document.decode(document.read(p), {}) for p in (path, tmp_path / "p.json"))
    assert old["settings"].items() <= new["settings"].items()
    assert all(old[key] == new[key] for key in ("round", "columns", "random"))
    for key in ("answers", "theta"):
        np.testing.assert_array_equal(new["state"][key], old["state"][key])
    assert len(policy.open_quotes) == 3
    for quote in policy.open_quotes:
        policy.observe(quote, True)
    x, u, values = CLIFF.sample(400, seed=1)
    prices = by_hand(policy, x, values)
    assert CLIFF.revenue(prices, u).sum() > 0.8 * CLIFF.oracle(u)[1].sum()
