"""RefitUCB's sequential test, on wrong logs, changed markets and late answers."""

import copy
import io
import warnings

import joblib
import logs
import numpy as np
import pytest
import wrong_logs
from helpers import by_hand, quiet
from wrong_logs import LOGS, after_change, after_log, buyers, per_cent_lost, play

import cmrup
from cmrup.engine import document
from cmrup.extras.refit import _sequential
from cmrup_book.rivals.contest import arena

SEEDS = range(100, 103)
MANY = range(100, 112)  # where single runs differ by several points


def started(kind, market="one jump", seed=100, rounds=1000, length=3000):
    rng, policy = np.random.default_rng(seed), cmrup.RefitUCB(None, 3, 200, seed)
    if kind:
        with warnings.catch_warnings(action="ignore"):
            policy.learn(*LOGS[kind](buyers(market, rng, length), rng.uniform(25, 60, length)))
    return policy, buyers(market, rng, rounds)


@pytest.mark.parametrize("market", ["smooth", "one jump"])
def test_a_wrong_log_is_set_aside_and_a_clean_one_keeps_its_gain(market):
    def mean(kind):
        return np.mean([after_log(market, kind, 3000, seed) for seed in SEEDS], axis=0)

    unaided, _ = mean(None)
    for kind in "valuations were 0.8 times as high", "sold meant declined", "contexts shuffled":
        lost, set_aside = mean(kind)
        assert lost < unaided + 1.5 and set_aside == 1
    lost, set_aside = mean("clean")
    assert lost < unaided and set_aside == 0


@pytest.mark.parametrize(
    ("chance", "within"), [(0.6, True), (0.3, True), (0.9, False), (0.05, False)]
)
def test_bets_reach_the_limit_only_if_the_chance_is_beyond_the_bounds(chance, within):
    """The bounds are 0.3 and 0.6. At either, the stated rate is at most 4.1% for 500 answers."""
    rng = np.random.default_rng(0)

    def alarm():
        fewer = more = _sequential.HEAD_START
        for sold in (rng.random(500) < chance).tolist():
            fewer = _sequential.settle(fewer, 1 - 0.3, not sold)
            more = _sequential.settle(more, 0.6, sold)
        return max(fewer, more) >= _sequential.LIMIT

    share = np.mean([alarm() for _ in range(60)])
    assert share <= 0.05 if within else share == 1


@pytest.mark.parametrize("factor", [0.1, 0.9, 1.4])
def test_after_a_change_it_does_as_well_as_a_fresh_start(factor):
    """A fresh start loses about 1.8% in its first 4,000 rounds."""
    assert after_change("smooth", factor, 4000, 100)[1] < 1.8


def test_a_rise_is_found_where_every_offer_sells_as_predicted():
    """A fresh start loses about 4% here."""
    assert np.mean([after_change("no noise", 2, 4000, seed)[1] for seed in SEEDS]) < 4


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rise_is_found_where_the_same_share_of_buyers_still_refuse(seed):
    policy, live = started(None, "staircase", seed, rounds=12_000)
    cmrup.replay(policy, live.x[:4000], live.values[:4000])
    assert play(policy, live.x[4000:], 1.3 * live.values[4000:])[1]


def test_a_rise_is_found_where_half_the_visitors_never_buy():
    """Left alone, the old prices lose 40%. A fresh start loses about 10%."""
    assert np.mean([after_change("half buy", 2, 4000, seed)[1] for seed in SEEDS]) < 20


def test_a_logit_gives_way_to_a_jump_that_the_log_does_not_prove():
    def mean(kind):
        return np.mean([after_log("half buy", kind, 3000, seed)[0] for seed in SEEDS])

    assert mean("clean") < mean(None)


@pytest.mark.parametrize("kind", ["40 rows repeated", "200 rows repeated"])
def test_copies_of_a_row_do_not_outvote_new_answers(kind):
    """With no log, a run loses about 10% here. One that stays between the jumps loses over 20%."""
    assert np.mean([after_log("two types", kind, 3000, seed)[0] for seed in MANY]) < 10 + 1.5


@quiet
@pytest.mark.parametrize("code", [0.5, -999])
@pytest.mark.parametrize("copies", [1, 5])
def test_a_log_counts_for_its_distinct_rows_even_with_a_code_for_missing(copies, code):
    rng, policy = np.random.default_rng(0), cmrup.RefitUCB(None, 3, 200)
    x, prices, sold = wrong_logs.logged(buyers("wide", rng, 2000), rng.uniform(25, 60, 2000))
    x[:40, 0] = code
    policy.learn(*(column.repeat(copies, axis=0) for column in (x, prices, sold)))
    live = buyers("wide", rng, 1000)
    cmrup.replay(policy, live.x, live.values)
    # Random thinning errs by about 2%, and so does the dispersion. No thinning is 267% off.
    assert policy.demand_curve().offers.sum() == pytest.approx(2000 + 1000, rel=0.1)


@quiet
def test_a_log_is_still_audited_after_its_first_audits_fail():
    """For 200 rounds the buyers are the log's own. Then they pay twice as much."""

    def is_set_aside(seed):
        policy, live = started("clean", "half buy", seed, rounds=1500, length=300)
        cmrup.replay(policy, live.x, np.where(np.arange(1500) < 200, 1, 2) * live.values)
        return len(policy._aside) > 0

    assert np.mean([is_set_aside(seed) for seed in MANY]) > 1 / 2


@quiet
@pytest.mark.parametrize("seed", SEEDS)
def test_one_batch_exposes_a_log_that_leads_prices_above_its_data(seed):
    policy, live = started("only sales", "smooth", seed, rounds=100)
    play(policy, live.x, live.values, batch=100)
    assert policy.quote(live.x[0]).mode == "explore"


def test_a_short_true_log_is_kept_when_prices_close_in_on_a_jump():
    """The policy ends up between the log's last sale and its first refusal."""
    assert sum(after_log("two types", "clean", 200, seed)[1] for seed in range(100, 140)) <= 2


def test_a_log_whose_sales_rise_sets_no_price():
    policy, live = started("sold meant declined", "half buy")
    assert policy.quote(live.x[0]).mode == "explore" and len(policy._aside) == 3000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(100, 106))
def test_a_true_log_of_flat_demand_is_not_said_to_rise(seed):
    """Half buy at any of its prices, so by chance its sales rise a little in every other log."""
    rng, policy = np.random.default_rng(seed), cmrup.RefitUCB(None, 3, 200, seed)
    b = buyers("half buy", rng, 3000)
    policy.learn(*wrong_logs.logged(b, rng.uniform(10, 20, 3000)))
    live = buyers("half buy", rng, 100)
    cmrup.replay(policy, live.x, live.values)
    assert not len(policy._aside)


@pytest.mark.parametrize(("market", "seed"), [("jump", 30014), ("sorted", 30019)])
def test_a_slight_error_in_theta_at_a_jump_is_no_change_of_market(market, seed):
    """In these runs a cell comes to lie across the jump, so that its sales suddenly fall."""
    where = arena(market, 256_000)
    policy = cmrup.RefitUCB(None, where.market.dim, where.market.max_price, seed)
    where.loss(policy, 256_000, seed)
    assert not len(policy._aside)


@quiet
def test_a_real_log_whose_batches_stray_from_its_logit_is_kept():
    x, prices, sold = logs.as_arrays(logs.brands("Tuna", "Tuna.choice")["cosw"])
    odds, slope = logs.logit_market(x, prices, sold)
    policy = cmrup.RefitUCB(None, x.shape[1], 3 * prices.max())
    policy.learn(x, prices, sold)
    rng = np.random.default_rng(0)
    rows = rng.integers(len(x), size=1000)
    assert not play(policy, x[rows], (odds[rows] + rng.logistic(size=1000)) / -slope)[1]


def test_it_warns_once_and_deletes_nothing(tmp_path):
    policy, live = started("valuations were 0.8 times as high", rounds=3000)
    values = np.where(np.arange(3000) < 2000, 1, 0.5) * live.values
    with pytest.warns(cmrup.PricingWarning, match="not buying as the log predicted") as said:
        prices = cmrup.replay(policy, live.x, values).prices
    assert len(said) == 1 and np.median(prices[-300:]) < 25
    policy.save(tmp_path / "p.json")
    assert (
        len(document.decode(document.read(tmp_path / "p.json"), {})["state"]["answers"]) == 6000
    )


@quiet
def test_a_wrong_log_that_comes_late_does_not_cost_its_own_answers():
    policy, live = started(None, rounds=5000)
    cmrup.replay(policy, live.x[:4000], live.values[:4000])
    rng = np.random.default_rng(1)
    policy.learn(
        *LOGS["sold meant declined"](buyers("one jump", rng, 9000), rng.uniform(25, 60, 9000))
    )
    cmrup.replay(policy, live.x[4000:], live.values[4000:])
    assert policy.demand_curve().offers.sum() == pytest.approx(5000, abs=20)


@quiet
def test_replay_and_single_rounds_and_a_copy_agree_through_two_alarms():
    policy, live = started("valuations were 0.8 times as high")
    values = np.where(np.arange(1000) < 700, 1, 0.5) * live.values
    joblib.dump(policy, dumped := io.BytesIO())
    dumped.seek(0)
    others = copy.deepcopy(policy), joblib.load(dumped)
    prices = by_hand(policy, live.x, values)
    assert policy._start > 700
    for other in others:
        assert (cmrup.replay(other, live.x, values).prices == prices).all()


@quiet
def test_a_saved_file_resumes_identically_with_answers_waiting(tmp_path):
    def serve(saving):
        policy, live = started("valuations were 0.8 times as high", rounds=300)
        prices = []
        for t, x in enumerate(live.x):
            prices.append(policy.quote(x).price)
            for quote in policy.open_quotes:
                sold = quote.price <= live.values[quote.round - 1]
                if sold or quote.round < t - 15:
                    policy.observe(quote, sold)
            if saving and t % 13 == 0:
                policy.save(tmp_path / "p.json")
                policy = cmrup.load(tmp_path / "p.json")
        assert len(policy._aside) == 3000
        return prices

    assert serve(True) == serve(False)


@pytest.mark.parametrize("kind", ["clean", "valuations were 0.8 times as high"])
def test_batches_with_the_sales_first(kind):
    policy, live = started(kind)
    assert play(policy, live.x, live.values, batch=200)[1] == (kind != "clean")


@pytest.mark.parametrize("kind", ["clean", "valuations were 1.2 times as high"])
@pytest.mark.parametrize("habit", ["refusals time out", "one is forgotten", "rounds the price"])
def test_untidy_answers(kind, habit):
    policy, live = started(kind, rounds=1500)
    with warnings.catch_warnings(record=True, action="always") as said:
        for t, (x, value) in enumerate(zip(live.x, live.values, strict=True)):
            quote = policy.quote(x)
            if habit == "rounds the price":
                policy.cancel(quote)
                policy.learn([x], [int(quote.price)], [int(quote.price) <= value])
            elif habit == "one is forgotten":
                if t != 2:
                    policy.observe(quote, quote.price <= value)
            else:
                if quote.price <= value:
                    policy.observe(quote, True)
                if (oldest := policy.open_quotes[:1]) and oldest[0].round <= t - 300:
                    policy.observe(oldest[0], False)
    assert any("disagree" in str(each.message) for each in said) == (kind != "clean")


@quiet
def test_a_dear_tier_is_learned():
    rng = np.random.default_rng(0)
    x = np.c_[rng.random(50_000) < 0.05, rng.random(50_000)]
    prices = np.where(x[:, 0], 202, 22) + rng.uniform(-6, 6, len(x))
    policy = cmrup.RefitUCB(None, 2, 600)
    policy.learn(x, prices, prices <= 20 + x @ [180.0, 4] + rng.normal(0, 3, len(x)))
    assert policy.best_price([[0, 0.5], [1, 0.5]]) == pytest.approx([18, 195], abs=3)


def test_one_sale_in_cents_does_not_set_the_scale():
    rng, policy = np.random.default_rng(0), cmrup.RefitUCB(None, 3, 10_000)
    x, prices, sold = wrong_logs.logged(buyers("smooth", rng, 3000), rng.uniform(25, 60, 3000))
    prices[sold.argmax()] *= 100
    policy.learn(x, prices, sold)
    live = buyers("smooth", rng, 4000)
    assert cmrup.replay(policy, live.x, live.values).prices.max() < 100


@quiet
@pytest.mark.parametrize("days", [30, 365])
def test_a_date_with_no_effect_does_no_harm_a_year_later(days):
    def lost(seed):
        rng, policy = np.random.default_rng(seed), cmrup.RefitUCB(None, 4, 200, seed)
        x, prices, sold = wrong_logs.logged(
            buyers("smooth", rng, 3000), rng.uniform(25, 60, 3000)
        )
        policy.learn(np.c_[x, rng.integers(days, size=3000)], prices, sold)
        live, dates = buyers("smooth", rng, 4000), days + 365 + np.arange(4000) // 100
        return per_cent_lost(
            "smooth", play(policy, np.c_[live.x, dates], live.values)[0], live.u
        )

    assert np.mean([lost(seed) for seed in SEEDS]) < 1.8 + 1.5  # with no log, and the allowance


def test_a_cap_too_small_to_work_with_is_refused():
    with pytest.raises(ValueError, match="price_cap"):
        cmrup.RefitUCB(100, 5, 3.5, price_cap=1e-320)
