"""Input past a limit, or of the wrong kind, gets a quick ValueError that names the cause."""

import json
import tracemalloc
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import CLIFF, KNOWN, assert_refused, every_policy

import cmrup
from cmrup.engine import document

MAKE = partial(cmrup.CMRUP, **KNOWN)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: MAKE(10**40), r"horizon must be at most 1e\+30"),
        (lambda: MAKE(100, c_ucb=1e300), r"c_ucb must be at most 1e\+150"),
        (lambda: cmrup.TheoremDelta(1e300, 1), r"context_bound must be at most 1e\+150"),
        (lambda: cmrup.AdaptiveCMRUP(1e300, **KNOWN), r"at most 1e\+30"),
        (lambda: cmrup.AdaptiveCMRUP(9, **KNOWN, delta=1e300), r"delta=1e\+300.*too far apart"),
        (lambda: cmrup.AdaptiveCMRUP(9, **KNOWN, bounds=(1, 1e-200)), "bounds=.*too far apart"),
        (lambda: cmrup.AdaptiveCMRUP(9, 1, 1e200, 1, bounds=(1, 1)), "max_price=.*too far"),
        (lambda: MAKE(9, delta=cmrup.TheoremDelta(1, 1e-320)), "delta must lie.*comes to inf"),
        (lambda: cmrup.CMRUP(9, 1, 3e-320, 1e-320), "delta must lie between 1e-307"),
        (lambda: cmrup.CertifiedDelta(context_bound=1e308), r"context_bound.*at most 1e\+150"),
        (lambda: cmrup.PlainCMRUP(100, 5, 3.5, 1e12), "noise_bound is too large"),
        (lambda: cmrup.Doubling(**KNOWN, first_episode=10**40), r"at most 1e\+30"),
        (lambda: cmrup.simulate(cmrup.RefitUCB(10**40, 5, 3.5), CLIFF), r"horizon.*1e\+15"),
        (lambda: cmrup.sweep(MAKE, CLIFF, [9, 10**20], [0]), r"horizons.*1e\+15"),
        (lambda: cmrup.sweep(MAKE, CLIFF, [9], range(10**40)), "seeds.*10,000,000"),
        (lambda: cmrup.fit_power_law([1, 2], [1, 2], resamples=10**12), "resamples"),
    ],
)
def test_a_huge_setting_is_refused_with_its_limit(call, match):
    with pytest.raises(ValueError, match=match):
        call()


@pytest.mark.parametrize("huge", [10**400, -(10**5000), Fraction(10**400, 3)], ids="abc")
def test_a_number_too_large_for_a_float_is_refused_by_name(huge):
    for name in ("horizon", "dim", "max_price", "noise_bound", "c_ucb", "seed", "delta"):
        with pytest.raises(ValueError, match=f"{name}.*1.8e308"):
            MAKE(**{"horizon": 100, name: huge})
    with pytest.raises(ValueError, match="regret"):
        cmrup.fit_power_law([1, 2], [1, huge])
    policy = MAKE(100)
    assert_refused(policy, lambda: policy.quote([1, 1, huge, 1, 1]), r"column 2.*1e\+100")
    assert_refused(policy, lambda: cmrup.replay(policy, [[1] * 5], [huge]), "valuations, row 0")


@every_policy
@pytest.mark.parametrize("path", [None, 3, ["a.json"]])
def test_a_path_that_is_none_is_refused(make, path):
    policy = make(100)
    assert_refused(policy, lambda: policy.save(path), "path must be")
    with pytest.raises(ValueError, match="path must be"):
        cmrup.load(path)


@pytest.mark.parametrize("opening", [b"", b'{"format": "other", "rows": ['])
def test_a_wrong_file_is_refused_unread(opening, tmp_path):
    with (path := tmp_path / "wrong").open("wb") as file:
        file.write(opening)
        file.truncate(2**28)  # sparse
    tracemalloc.start()
    with pytest.raises(ValueError, match="not a saved cmrup policy"):
        cmrup.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**28 / 10


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_file_loads_with_its_keys_in_any_order(encoding, tmp_path):
    policy = cmrup.CMRUP(10**6, 400, 3.5, 1)
    policy.observe(policy.quote(np.ones(400)), True)
    policy.save(path := tmp_path / "policy.json")
    items = list(json.loads(path.read_text("utf-8")).items())
    for order in (items, items[::-1]):
        path.write_text(json.dumps(dict(order)), encoding)
        assert path.stat().st_size > document._GLANCE and cmrup.load(path).round == 1


@pytest.mark.parametrize(
    ("text", "as_category", "as_number"),
    [("North", True, False), ("1,5 €", False, True), ("Q1", True, True)],
)
def test_text_gets_the_advice_that_suits_it(text, as_category, as_number):
    with pytest.raises(ValueError, match="column 'region'") as error:
        cmrup.FiniteContexts(pd.DataFrame({"size": [1.0], "region": [text]}))
    assert ("get_dummies" in str(error.value)) == as_category
    assert ("decimal=" in str(error.value)) == as_number


@pytest.mark.parametrize("unit", [1e-9, 5e9])
@pytest.mark.parametrize(
    "make",
    [
        partial(cmrup.CMRUP, 3000),
        partial(cmrup.ExtendedCMRUP, 3000),
        partial(cmrup.AdaptiveCMRUP, 3000),
        cmrup.Doubling,
        lambda dim, max_price, _: cmrup.RefitUCB(3000, dim, max_price),
    ],
)
def test_a_first_quote_is_the_same_in_any_currency(make, unit):
    price = make(3, 4 * unit, unit).quote([1, 1, 1]).price
    assert price / unit == pytest.approx(make(3, 4, 1).quote([1, 1, 1]).price)


@pytest.mark.parametrize(
    "call",
    [
        CLIFF.oracle,
        CLIFF.noise.survival,
        partial(CLIFF.revenue, 1),
        lambda huge: CLIFF.sample(huge // 10**360),
        lambda huge: cmrup.OrderedContexts([[1]], huge // 10**360),
        lambda huge: cmrup.PlainCMRUP(huge // 10**360, **KNOWN),
    ],
)
def test_markets_and_the_plain_policy_have_limits_too(call):
    with pytest.raises(ValueError, match="must be"):
        call(10**400)
