"""Late answers, cancelled quotes, and quotes that must be refused."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import CLIFF, KNOWN, assert_refused, by_hand, every_policy, quiet

import cmrup

XS, US, YS = CLIFF.sample(20_000)


def test_stage_1_waits_for_its_own_answers_in_any_order():
    prompt, late = cmrup.CMRUP(1000, **KNOWN), cmrup.CMRUP(1000, **KNOWN)
    by_hand(prompt, XS[:100], YS[:100])
    quotes = [late.quote(x) for x in XS[:130]]
    assert [q.mode for q in quotes] == ["explore"] * 100 + ["wait"] * 30
    for quote in quotes[120::-1]:
        assert late.theta is None
        late.observe(quote, quote.price <= YS[quote.round - 1])
    assert late.quote(XS[130]).stage == 2
    for quote in quotes[121:]:
        late.observe(quote, True)
    np.testing.assert_allclose(late.theta, prompt.theta)


def test_a_cancelled_stage_1_quote_is_replaced():
    policy = cmrup.CMRUP(1000, **KNOWN)
    for quote in [policy.quote(x) for x in XS[:100]]:
        policy.cancel(quote)
    by_hand(policy, XS[:99], YS[:99])
    assert policy.stage == 1 and not policy.open_quotes
    by_hand(policy, XS[:1], YS[:1])
    assert policy.stage == 2


def test_a_forgotten_quote_gets_a_warning():
    policy = cmrup.CMRUP(5000, **KNOWN)
    forgotten = policy.quote(XS[0])
    with pytest.warns(cmrup.PricingWarning, match="still waiting.*open_quotes"):
        cmrup.replay(policy, XS[:2000], YS[:2000])
    policy.observe(forgotten, True)
    assert policy.stage == 2


def test_late_probes_are_counted_where_they_were_played():
    policy = cmrup.CMRUP(1000, **KNOWN, theta=CLIFF.theta, delta=0.1)
    quotes = [policy.quote(x) for x in XS[:300]]
    assert {q.stage for q in quotes} == {2, 3}
    for quote in quotes[:0:-1]:
        policy.observe(quote, True)
    policy.cancel(quotes[0])
    assert (policy.demand_curve().offers == np.bincount([q.arm for q in quotes[1:]])).all()


@quiet
@every_policy
def test_a_policy_learns_under_shuffled_delays(make):
    policy, rng, waiting, prices = make(20_000), np.random.default_rng(0), [], []
    for x in XS:
        waiting.append(policy.quote(x))
        prices.append(waiting[-1].price)
        if len(waiting) > 40:
            quote = waiting.pop(rng.integers(len(waiting)))
            policy.observe(quote, quote.price <= YS[quote.round - 1])
    assert policy.open_quotes == waiting
    prompt = cmrup.replay(make(20_000), XS, YS).prices
    late, at_once = (CLIFF.revenue(np.array(p), US)[-2000:].mean() for p in (prices, prompt))
    assert late > 0.8 * at_once  # random prices earn about half


@quiet
@every_policy
def test_only_an_open_quote_of_this_policy_is_accepted(make):
    policy, twin = make(100), make(100)
    first, second, third = (policy.quote(x) for x in XS[:3])
    policy.observe(first, 1)
    policy.cancel(second)
    fork = copy.copy(policy)
    policy.quote(XS[3])
    for quote, sold, match in [
        (first, True, "already answered"),
        (second, True, "cancelled"),
        ([twin.quote(x) for x in XS[:3]][2], True, "another policy"),
        (fork.quote(XS[3]), True, "another policy"),
        (third._replace(price=0.1), True, "altered"),
        (third.price, True, "quote must be"),
        *((third, sold, "sold must be") for sold in (2, 0.5, np.nan, "no", None, [True])),
    ]:
        assert_refused(policy, lambda q=quote, s=sold: policy.observe(q, s), match)
    assert_refused(policy, lambda: policy.cancel(first), "already answered")
    policy.observe(third, np.True_)
    assert third in fork.open_quotes and third not in policy.open_quotes


@quiet
@every_policy
def test_a_round_number_stands_for_its_quote(make):
    policy = make(600)
    for x, y, price in zip(XS, YS, by_hand(make(600), XS[:599], YS[:599]), strict=False):
        quote = policy.quote(x)
        assert quote.price == price
        policy.observe(np.int64(quote.round), quote.price <= y)
    for wrong, match in [
        (599, "already"),
        (600, "not been made"),
        (0, "not been"),
        ("1", "as an int"),
        (True, "as an int"),
    ]:
        assert_refused(policy, lambda wrong=wrong: policy.observe(wrong, True), match)
    policy.cancel(policy.quote(XS[0]).round)
    assert not policy.open_quotes


@quiet
@every_policy
def test_threads_share_a_policy(make, tmp_path):
    policy, interval = make(1000), sys.getswitchinterval()

    def serve(t):
        quote = policy.quote(XS[t])
        policy.observe(quote.round, quote.price <= YS[t])
        if t % 100 == 0:
            policy.save(tmp_path / "p.json")
            assert cmrup.load(tmp_path / "p.json").round >= quote.round
        return quote.round

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            rounds = list(pool.map(serve, range(1000)))
    finally:
        sys.setswitchinterval(interval)
    assert sorted(rounds) == list(range(1, 1001)) and not policy.open_quotes


def test_a_context_may_be_reused_before_its_answer():
    policy, expected, buffer = (
        cmrup.CMRUP(1000, **KNOWN),
        cmrup.CMRUP(1000, **KNOWN),
        np.empty(5),
    )
    for x, y in zip(XS[:100], YS[:100], strict=True):
        buffer[:] = x
        quote = policy.quote(buffer)
        buffer[:] = 0
        policy.observe(quote, quote.price <= y)
    by_hand(expected, XS[:100], YS[:100])
    assert (policy.theta == expected.theta).all()


@pytest.mark.filterwarnings("error::cmrup.PricingWarning")
@pytest.mark.parametrize(
    ("make", "timeout"),
    [
        (lambda seed: cmrup.CMRUP(8000, 2, 4, 1, seed=seed), 200),
        (lambda seed: cmrup.CMRUP(8000, 2, 4, 1, seed=seed), 1300),
        (lambda seed: cmrup.Doubling(2, 4, 1, seed=seed), 1300),
        (lambda seed: cmrup.AdaptiveCMRUP(20_000, 2, 3.5, 1, seed=seed), 800),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_refusals_that_come_by_timeout_raise_no_alarm(make, timeout, seed):
    """Valuations reach 4, so a few of the adaptive policy's top prices sell, and at once."""
    box, noise = cmrup.BoxContexts([1, 0], [1, 1]), cmrup.Noise(pieces={(-1, 1): 1})
    xs, _, ys = cmrup.Market([2, 1], box, noise, 4).sample(8000, seed)
    policy, due = make(seed), {}
    for t, (x, y) in enumerate(zip(xs, ys, strict=True)):
        quote = policy.quote(x)
        if quote.price <= y:
            policy.observe(quote, True)
        else:
            due[t + timeout] = quote
        if t in due:
            policy.observe(due.pop(t), False)
    assert policy.round == 8000 and len(policy.open_quotes) == len(due)
