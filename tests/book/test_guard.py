"""The guard, around good policies and faulty ones."""

import copy
import math
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cmrup
from cmrup_book import gallery, rivals
from cmrup_book.guard import Guarded

SHOP = gallery.bicycle_market()
T, B, C = 1_000, 20, 5
RULE = cmrup.CertifiedDelta(SHOP.contexts.points, failure=0.5)


def guarded(policy, horizon=T, **changes):
    settings = {"dim": 3, "max_price": B, "noise_bound": C, "delta": RULE} | changes
    return Guarded(policy, horizon, **settings)


def posting(price):
    return SimpleNamespace(quote=lambda x: price, observe=lambda quote, sold: None)


def failing(*_):
    raise RuntimeError("out of order")


def assert_within_allowance(guard, trace):
    delta, t = guard.prober.delta, np.arange(1, len(trace.price) + 1)
    assert trace.price.min() >= 0 and trace.price.max() <= B
    assert (trace.debt <= 4 * delta * t + B + 4 * delta).all()


MAKERS = {
    "CMRUP": lambda: cmrup.CMRUP(T, 3, B, C),
    "PlainCMRUP": lambda: cmrup.PlainCMRUP(T, 3, B, C),
    "ExtendedCMRUP": lambda: cmrup.ExtendedCMRUP(T, 3, B, C, price_floor=4),
    "AdaptiveCMRUP": lambda: cmrup.AdaptiveCMRUP(T, 3, B, C),
    "Doubling": lambda: cmrup.Doubling(3, B, C),
    "RefitUCB": lambda: cmrup.RefitUCB(None, 3, B),
    "Guarded": lambda: guarded(posting(10)),
    "D2EXP4": lambda: rivals.D2EXP4(T, 3, B, C),
    "GridUCB": lambda: rivals.GridUCB(T, 3, B),
}


@pytest.mark.filterwarnings("error:The guarded policy")
@pytest.mark.parametrize("name", MAKERS)
def test_any_policy_gets_rounds_within_the_allowance(name):
    guard = guarded(MAKERS[name]())
    trace = cmrup.simulate(guard, SHOP, trace=True).trace
    assert_within_allowance(guard, trace)
    assert np.mean(trace.mode == "lent") > 0.3


def test_the_debt_is_the_best_scores_less_the_revenue_and_the_rest_is_a_run_of_cmrup():
    guard = guarded(posting(17))
    trace = cmrup.simulate(guard, SHOP, trace=True).trace
    alone = cmrup.ExtendedCMRUP(T, 3, B, C, delta=RULE, redirect="balanced", warmup=0)
    debt = 0.0
    for i, (x, y) in enumerate(zip(trace.context, trace.valuation, strict=True)):
        lends = alone.stage == 3 and debt <= 4 * alone.delta * (i + 1)
        assert lends == (trace.mode[i] == "lent")
        if not lends:
            assert cmrup.replay(alone, [x], [y]).prices[0] == trace.price[i]
        else:
            curve = alone.demand_curve()
            scores = (x @ alone.theta + curve.offset + 4 * alone.delta) * curve.upper
            debt += scores.max() - 17 * (y >= 17)
        assert trace.debt[i] == pytest.approx(debt)
    assert 0.2 < np.mean(trace.mode == "lent") < 0.8


def test_simulate_replay_single_rounds_and_a_copy_agree():
    trace = cmrup.simulate(guarded(cmrup.CMRUP(T, 3, B, C)), SHOP, trace=True).trace
    guard, half = guarded(cmrup.CMRUP(T, 3, B, C)), T // 2
    prices = cmrup.replay(guard, trace.context[:half], trace.valuation[:half]).prices.tolist()
    guard = copy.deepcopy(guard)
    for x, y in zip(trace.context[half:], trace.valuation[half:], strict=True):
        quote = guard.quote(x)
        guard.observe(quote, quote.price <= y)
        prices.append(quote.price)
    assert prices == trace.price.tolist()
    with pytest.raises(ValueError, match="past the horizon"):
        guard.quote(x)


@pytest.mark.parametrize("unit", [1e-6, 100, 1e9])
def test_the_currency_does_not_matter(unit):
    contexts, _, values = SHOP.sample(T, seed=1)
    dollars = cmrup.replay(guarded(posting(17)), contexts, values)
    other = guarded(posting(17 * unit), max_price=B * unit, noise_bound=C * unit)
    prices = cmrup.replay(other, contexts, values * unit).prices
    assert prices / unit == pytest.approx(dollars.prices)


@pytest.mark.parametrize(
    ("policy", "message", "lent_prices"),
    [
        (posting(math.nan), "finite number, got nan", set()),
        (posting(math.inf), "finite number, got inf", set()),
        (posting("12"), "finite number, got '12'", set()),
        (posting(-3), r"quoted -3, outside \[0, 20\]", {0}),
        (posting(1e300), "quoted 1e.300, outside", {B}),
        (SimpleNamespace(quote=failing, observe=failing), "out of order", set()),
        (SimpleNamespace(quote=lambda x: 9, observe=failing), "out of order", {9}),
    ],
)
def test_a_faulty_policy_brings_one_warning_and_no_wrong_price(policy, message, lent_prices):
    guard = guarded(policy)
    with pytest.warns(cmrup.PricingWarning, match=message) as caught:
        trace = cmrup.simulate(guard, SHOP, trace=True).trace
    assert len(caught) == 1
    assert set(trace.price[trace.mode == "lent"]) == lent_prices
    assert_within_allowance(guard, trace)


def test_a_policy_with_a_shorter_horizon_is_replaced_by_probes():
    with pytest.warns(cmrup.PricingWarning, match="past the horizon"):
        run = cmrup.simulate(guarded(cmrup.CMRUP(500, 3, B, C)), SHOP, trace=True)
    assert np.sum(run.trace.mode == "lent") == 500


def test_a_warning_raised_as_an_error_leaves_the_guard_whole():
    guard = guarded(posting(10), horizon=30)  # so short that its grid has a single point
    contexts, _, values = SHOP.sample(30, seed=0)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(cmrup.PricingWarning, match="single point"),
    ):
        for x, y in zip(contexts, values, strict=True):
            quote = guard.quote(x)
            guard.observe(quote, quote.price <= y)
    assert guard.quote([1, 1, 1]).mode == "lent"


def test_the_policy_gets_its_features_by_name():
    names = ["one", "sun", "weekend"]
    contexts, _, values = SHOP.sample(T, seed=0)

    def prices(order):
        theta = {name: dict(zip(names, SHOP.theta, strict=True))[name] for name in order}
        guard = guarded(cmrup.CMRUP(T, 3, B, C, theta=theta))
        return cmrup.replay(guard, pd.DataFrame(contexts, columns=names), values).prices

    assert prices(names[::-1]) == pytest.approx(prices(names))


def test_a_cancelled_quote_is_charged_nothing():
    guard = guarded(cmrup.CMRUP(T, 3, B, C))
    guard.cancel(guard.quote([1, 1, 1]))
    contexts, _, values = SHOP.sample(220, seed=0)
    cmrup.replay(guard, contexts, values)
    before = guard.debt
    quote = guard.quote([1, 1, 1])
    assert quote.mode == "lent" and guard.debt > before
    guard.cancel(quote)
    assert guard.debt == pytest.approx(before)
    assert guard.policy.open_quotes == guard.prober.open_quotes == []


@pytest.mark.parametrize(
    ("policy", "changes", "message"),
    [
        (cmrup.RefitUCB, {}, "policy must be an object with quote and observe"),
        (cmrup.RefitUCB(None, 2, B), {}, "policy has dim 2, but the guard's dim is 3"),
        (posting(1), {"horizon": None}, "horizon must be"),
        (posting(1), {"noise_bound": 0}, "noise_bound must be positive"),
        (posting(1), {"delta": cmrup.CertifiedDelta([[1, 0]])}, "points have 2 columns"),
    ],
)
def test_bad_arguments_are_named(policy, changes, message):
    with pytest.raises(ValueError, match=message):
        guarded(policy, **changes)
