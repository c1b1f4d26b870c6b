"""RefitUCB on data that has gone wrong in ordinary ways, and CMRUP's warnings about it."""

import warnings

import numpy as np
import pytest
from helpers import assert_refused, by_hand
from shop import SPOILT, cells, shop

import cmrup

pytestmark = pytest.mark.filterwarnings("error::cmrup.PricingWarning")
T, SEEDS = 20_000, range(3)


def warned(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return [str(warning.message).split(":")[0] for warning in caught]


def share_of_the_best(prices, x, premium=0):
    """Expected revenue over the oracle's, which in this shop posts the lowest valuation."""
    low = x[:, :3] @ [20, 20, 10] - 5 + premium
    return (prices * np.clip(1 - (prices - low) / 10, 0, 1)).mean() / low.mean()


def refit(x, values, top, seed=0, **limits):
    return cmrup.replay(cmrup.RefitUCB(None, x.shape[1], top, seed, **limits), x, values).prices


WILD = {name: SPOILT[name] for name in list(SPOILT)[1:6]} | {
    "30% are 9999": cells(0.3, lambda v: 9999),
    "some are 1e30": cells(0.002, lambda v: 1e30),
}


@pytest.mark.parametrize("spoil", WILD.values(), ids=WILD)
@pytest.mark.parametrize("seed", SEEDS)
def test_wild_values_cost_only_their_own_rounds(spoil, seed):
    clean, values, top, _ = shop(seed, T)
    x = spoil(clean.copy(), values, top, None)[0]
    rest = (x == clean).all(axis=1)
    assert not rest.all()
    # The clean shop keeps 0.98 of the oracle's revenue, and a fixed price 0.77.
    assert share_of_the_best(refit(x, values, top, seed)[rest], clean[rest]) > 0.96


def test_a_real_long_tail_is_priced_as_it_stands():
    x, values, _, _ = shop(0, T)
    size = np.random.default_rng(0).lognormal(size=T)
    prices, tail = refit(np.c_[x, size], values + 4 * size, 400), size > 10
    assert share_of_the_best(prices[tail], x[tail], 4 * size[tail]) > 0.8  # ignoring it: 0.35


@pytest.mark.parametrize("factor", [10, 100, 1e4, 1e6])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_loose_max_price_is_cheap(factor, seed):
    x, values, top, _ = shop(seed, T)
    assert share_of_the_best(refit(x, values, factor * top, seed), x) > 0.96


def test_any_max_price_will_do():
    x, values, _, _ = shop(0, T)
    assert share_of_the_best(refit(x, values, 1e15)[1000:], x[1000:]) > 0.96


@pytest.mark.parametrize("rows", [0, 3])
def test_many_features_or_a_tiny_log_raise_no_alarm_in_use(rows):
    x, values, top, _ = shop(0, 1000)
    x, policy = np.c_[x, np.eye(30)[np.arange(1000) % 30]], cmrup.RefitUCB(None, 33, top)
    if rows:
        with pytest.warns(cmrup.PricingWarning, match="no fit yet"):
            policy.learn(x[:rows], [30] * rows, values[:rows] >= 30)
    assert warned(lambda: cmrup.replay(policy, x, values)) == []


def test_the_scale_is_found_when_few_would_buy_and_follows_a_rise():
    x, values, top, _ = shop(0, T)
    prices = refit(x, values * (np.arange(T) % 10 == 0), 100 * top)
    assert share_of_the_best(prices[T // 2 :], x[T // 2 :]) > 0.77
    rich = (np.arange(T) >= 2000) & (np.arange(T) % 4 == 0)
    prices = refit(np.c_[x, rich], values + 300 * rich, 100 * top)
    assert share_of_the_best(prices[rich][-1000:], x[rich][-1000:], 300) > 0.9


@pytest.mark.parametrize("premium", [15, -12])
@pytest.mark.parametrize("coding", ["dummy", "tiny units", "missing category", "continuous"])
def test_a_group_that_appears_late_is_learned(premium, coding):
    x, values, _, _ = shop(0, T)
    new = (np.arange(T) >= T // 3) & (np.arange(T) % 5 == 0)
    size, odd = new * (0.5 + x[::-1, 1] if coding == "continuous" else 1.0), np.arange(T) % 2
    extra = np.c_[odd * ~new, (1 - odd) * ~new] if coding == "missing category" else size
    contexts = np.c_[x, extra * (1e-9 if coding == "tiny units" else 1)]
    prices, last = (
        refit(contexts, values + premium * size, 85),
        new & (np.arange(T) > 2 * T // 3),
    )
    assert (
        share_of_the_best(prices[last], x[last], premium * size[last]) > 0.9
    )  # unlearned: 0.67


def test_chance_does_not_pass_for_a_fall_in_demand_when_few_would_buy():
    """With probes as rare and as short as elsewhere, one of these runs keeps only 0.54."""
    for seed in range(3050, 3060):
        x, values, top, _ = SPOILT["one visitor in ten would buy"](*shop(seed, 50_000))
        assert share_of_the_best(refit(x, values, top, seed), x) > 0.77  # a fixed price's


def test_a_late_group_is_not_left_underpriced():
    """Priced too low it always buys, so only probes can show what it would pay."""
    for seed in range(12):
        x, values, top, _ = SPOILT["a late group pays 15 more"](*shop(seed, T))
        policy = cmrup.RefitUCB(None, 4, top, seed)
        cmrup.replay(policy, x, values)
        assert policy.theta[3] == pytest.approx(15, abs=1)


@pytest.mark.parametrize(
    ("floor", "cap"), [(28.1, None), (None, 33.3), (29.99, 30.0), (20, 40)]
)
def test_prices_keep_within_the_limits_and_use_them_well(floor, cap):
    x, values, top, _ = shop(0, 8000)
    limits = {"price_floor": floor, "price_cap": cap}
    prices = refit(x, values, top, **limits)
    assert (floor or 0) <= prices.min() and prices.max() <= (cap or top)
    best = np.clip(x @ [20, 20, 10] - 5, floor, cap)
    assert share_of_the_best(prices, x) > 0.95 * share_of_the_best(best, x)
    assert (by_hand(cmrup.RefitUCB(8000, 3, top, **limits), x, values) == prices).all()


@pytest.mark.parametrize(
    ("change", "messages"),
    [
        (lambda v: 0 * v, ["Nobody buys"]),
        (
            lambda v: v * (np.arange(len(v)) < 1500),
            ["The answers disagree with the fit", "Nobody buys"],
        ),
        (lambda v: v + 100, ["Everybody buys at the top price"]),
    ],
)
def test_refit_warns_once_of_a_hopeless_market(change, messages):
    x, values, top, _ = shop(0, 3000)
    for drive in (cmrup.replay, by_hand):
        policy = cmrup.RefitUCB(3000, 3, top)
        assert warned(lambda: drive(policy, x, change(values))) == messages  # noqa: B023


@pytest.mark.parametrize("start", [0, 1000])
@pytest.mark.parametrize("cancel", [False, True])
def test_refit_warns_when_only_sales_are_reported(start, cancel):
    (x, values, _, _), policy = shop(0, 5000), cmrup.RefitUCB(None, 3, 60)

    def serve():
        for t in range(5000):
            quote = policy.quote(x[t])
            if t < start or quote.price <= values[t]:
                policy.observe(quote, quote.price <= values[t])
            elif cancel:
                policy.cancel(quote)

    assert warned(serve) == ["Only sales are being reported"]


@pytest.mark.parametrize("make", [cmrup.RefitUCB, lambda *known: cmrup.CMRUP(*known, 6)])
def test_nightly_reports_with_the_sales_first_raise_no_alarm(make):
    (x, values, top, _), answered = shop(0, T), 0
    policy = make(T, 3, top)
    for start in range(0, T, 800):
        day = [
            (q.price > values[q.round - 1], q)
            for q in map(policy.quote, x[start : start + 800])
        ]
        for refused, quote in sorted(day):
            policy.observe(quote, not refused)
            answered += 1
    assert answered == T


@pytest.mark.parametrize("timeout", [200, 1500])
@pytest.mark.parametrize("cap", [None, 35])
def test_refusals_that_arrive_by_timeout_raise_no_alarm(timeout, cap):
    (x, values, top, _), rounds = shop(0, 4000), 2 * timeout + 800
    policy = cmrup.RefitUCB(None, 3, top, price_cap=cap)
    for t in range(rounds):
        quote = policy.quote(x[t])
        if quote.price <= values[t]:
            policy.observe(quote, True)
        if (oldest := policy.open_quotes[:1]) and oldest[0].round <= t - timeout:
            policy.observe(oldest[0], False)
    assert policy.demand_curve().offers.sum() > rounds / 4


def history(rule, n=10_000):
    x, values, _, _ = shop(99, n)
    prices = rule(x, np.random.default_rng(0).uniform(-3, 3, n))
    return x, prices, prices <= values


@pytest.mark.parametrize(
    "rule",
    [lambda x, e: 30 + e, lambda x, e: x @ [18, 15, 10] + e, lambda x, e: 30 + 3 * np.sign(e)],
)
@pytest.mark.parametrize("before", [0, 200])
def test_a_log_gives_a_head_start_and_spends_no_rounds(rule, before):
    (x, values, _, _), policy = shop(0, 500), cmrup.RefitUCB(500, 3, 60)
    by_hand(policy, x[:before], values[:before])
    policy.learn(*history(rule))
    assert policy.round == before and policy.theta == pytest.approx([0, 20, 10], abs=1)
    prices = cmrup.replay(policy, x[before:], values[before:]).prices
    unaided = refit(x, values, 60)[before:]
    assert share_of_the_best(prices, x[before:]) > share_of_the_best(unaided, x[before:])


@pytest.mark.parametrize("seed", [10, 36, 49])
def test_a_few_refusals_are_no_slump_against_a_long_log(seed):
    """In these runs, a buyer refuses a price at which nearly all the log's buyers bought."""
    (x, values, _, _), policy = shop(seed, 500), cmrup.RefitUCB(500, 3, 60, seed)
    policy.learn(*history(lambda x, e: x @ [18, 15, 10] + e))
    assert warned(lambda: cmrup.replay(policy, x, values)) == []


FLAT = {
    "one price": lambda x, e: 30 + 0 * e,
    "linear": lambda x, e: (x @ [20, 15, 5]).round(2),
    "rounded": lambda x, e: 5 * (x @ [4, 3, 1]).round(),
    "tiers": lambda x, e: 25 + 10 * (x[:, 1] > 0.5) + 4.0 * (x[:, 2] > 0.3),
    "curved": lambda x, e: 22 + 20 * x[:, 1] ** 2,
}


@pytest.mark.parametrize("rule", FLAT.values(), ids=FLAT)
@pytest.mark.parametrize("parts", [1, 200])
def test_a_flat_log_warns_and_does_no_harm(rule, parts):
    (x, values, _, _), policy = shop(0, 5000), cmrup.RefitUCB(None, 3, 60)
    pieces = zip(*(np.split(column, parts) for column in history(rule)), strict=True)
    assert warned(lambda: [policy.learn(*piece) for piece in pieces]) == [
        "The log cannot show the effect of price"
    ]
    assert share_of_the_best(cmrup.replay(policy, x, values).prices, x) > 0.95


def test_items_that_many_buyers_saw_at_one_random_price_are_no_flat_log():
    x, prices, _ = (
        np.repeat(column, 20, axis=0) for column in history(lambda x, e: 30 + e, 300)
    )
    values = x @ [20, 20, 10] + np.random.default_rng(1).uniform(-5, 5, len(x))
    policy = cmrup.RefitUCB(None, 3, 60)
    policy.learn(x, prices, prices <= values)
    assert policy.theta == pytest.approx([0, 20, 10], abs=2)


def test_a_shop_may_post_another_price_than_the_quote():
    (x, values, _, _), policy, posted = shop(0, 6000), cmrup.RefitUCB(None, 3, 60), []
    for row, value in zip(x, values, strict=True):
        quote = policy.quote(row)
        policy.cancel(quote)
        posted.append(max(round(quote.price) - 0.01, 0))
        policy.learn([row], [posted[-1]], [posted[-1] <= value])
    assert policy.round == 6000 and share_of_the_best(np.array(posted), x) > 0.95


def test_a_log_of_sales_alone_is_noticed():
    x, prices, sold = history(lambda x, e: 30 + e)
    with pytest.warns(cmrup.PricingWarning, match="Only sales"):
        cmrup.RefitUCB(None, 3, 60).learn(x[sold], prices[sold], sold[sold])


@pytest.mark.parametrize(
    ("prices", "sold", "match"),
    [
        ([1], [1, 0], "prices must have shape"),
        ([1, -2], [1, 0], "prices, row 1: -2 is negative"),
        ([1, None], [1, 0], "prices, row 1: missing"),
        ([1, 2], [1, 2], "sold, row 1: must be True or False"),
        ([1, 2], ["yes", "no"], "sold, row 0: 'yes' is text"),
    ],
)
def test_a_bad_log_leaves_the_policy_alone(prices, sold, match):
    policy = cmrup.RefitUCB(None, 1, 9)
    assert_refused(policy, lambda: policy.learn([{"a": 1}, {"a": 2}], prices, sold), match)


FAILING = {
    "clean": [],
    "one visitor in ten would buy": ["Many visitors refuse even the lowest prices"],
    "one cell is 9999": ["Contexts lie far outside the first ones"],
    "1% are 100 times too large": ["Contexts lie far outside the first ones"],
    "valuations fall by 30% halfway": ["Sales have collapsed"],
}


@pytest.mark.parametrize(("name", "messages"), FAILING.items(), ids=FAILING)
def test_cmrup_says_once_when_it_is_failing(name, messages, tmp_path):
    x, values, top, _ = SPOILT[name](*shop(0, T))
    prices, plain = [], cmrup.PlainCMRUP(T, 3, top, 6)

    def in_parts(policy, x, values):
        for part in np.array_split(np.arange(T), 80):
            policy.save(tmp_path / "p.json")
            policy = cmrup.load(tmp_path / "p.json")
            prices.extend(cmrup.replay(policy, x[part], values[part]).prices)

    for drive in (cmrup.replay, by_hand, in_parts):
        assert warned(lambda: drive(cmrup.CMRUP(T, 3, top, 6), x, values)) == messages  # noqa: B023
    np.testing.assert_allclose(prices, by_hand(plain, x, values), atol=1e-6)


def test_doubling_passes_the_warnings_on():
    x, values, top, _ = SPOILT["one visitor in ten would buy"](*shop(0, T))
    assert "Many visitors refuse even the lowest prices" in warned(
        lambda: cmrup.replay(cmrup.Doubling(3, top, 6), x, values)
    )
