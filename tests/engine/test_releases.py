"""Files and pickles that each release wrote, in the folder of tests/data named after it.

Each policy was stored after 200 calls of `step`, with three quotes open, and `next-prices.json`
has the prices that the release itself then went on to give. `pin_release.py` makes a new folder.
"""

import json
import pickle
import re
import warnings
import zipfile

import numpy as np
import pytest
from helpers import CLIFF, DATA, POLICIES, quiet, step

import cmrup
from cmrup.engine import document
from cmrup.engine.old_names import warning_key
from cmrup.engine.phased import SHARE
from cmrup_book import rivals

NEXT = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(DATA.glob("*/next-prices.json"))
}
SEEDED = [name for name in POLICIES if name != "RefitUCB"]  # whose prices never change
REFITS = ["RefitUCB", "RefitUCB-learned"]
OPTIMISED = ("RMLP", "ParametricPricing", "LogisticPricing")


def stored(names):
    cases = [(release, name) for release in NEXT for name in names if name in NEXT[release]]
    assert cases
    return pytest.mark.parametrize(("release", "name"), cases)


def saved(names):
    cases = [(r, name) for r in NEXT for name in names if (DATA / r / f"{name}.json").exists()]
    assert cases
    return pytest.mark.parametrize(("release", "name"), cases)


def unpickled(release, name):
    with zipfile.ZipFile(DATA / release / "pickles.zip") as archive:
        return pickle.loads(archive.read(name))


def carry_on(policy):
    assert policy.round == 200 and len(policy.open_quotes) == 3
    assert policy.columns == tuple("abcde")
    return np.array([step(policy, t) for t in range(200, 440)])


@quiet
@saved(SEEDED)
def test_a_saved_file_carries_on_with_the_same_prices(release, name):
    prices = carry_on(cmrup.load(DATA / release / f"{name}.json"))
    np.testing.assert_allclose(prices, NEXT[release][name], rtol=1e-7)


@quiet
@saved(SEEDED)
def test_the_saved_format_has_not_changed(release, name, tmp_path):
    cmrup.load(DATA / release / f"{name}.json").save(tmp_path / "p.json")
    old, new = (
        json.loads(path.read_text())["policy"]
        for path in (DATA / release / f"{name}.json", tmp_path / "p.json")
    )
    assert new == old | {"warned": [warning_key(text) for text in old["warned"]]}


@saved(REFITS)
def test_a_saved_refit_opens_whole_and_carries_on(release, name, tmp_path):
    policy = cmrup.load(DATA / release / f"{name}.json")
    policy.save(tmp_path / "p.json")
    old, new = (
        document.decode(document.read(path), {})
        for path in (DATA / release / f"{name}.json", tmp_path / "p.json")
    )
    (old_log, old_theta), (new_log, new_theta) = learned(old), learned(new)
    np.testing.assert_allclose(new_log, old_log, rtol=1e-12)
    np.testing.assert_allclose([new_theta, policy.theta], [old_theta] * 2, rtol=1e-12)
    assert new["settings"].items() >= old["settings"].items()
    assert policy.demand_curve().offers.sum() == len(old_log) >= 197  # every answer
    revenue = CLIFF.revenue(carry_on(policy), CLIFF.sample(440).u[200:])
    assert revenue.mean() > 1.1  # random prices earn 0.8


def learned(body):
    """A RefitUCB file's log and θ, with prices in money and not in its working unit."""
    state = body["state"]
    unit = state.get("unit", body["settings"]["max_price"])
    log = state["answers"].copy()
    log[:, SHARE] *= unit
    return log, state["theta"] * unit


@pytest.mark.parametrize(("release", "count"), [("43b0622", 3), ("4558373", 5)])
def test_a_warning_that_a_file_has_given_is_not_given_again(release, count):
    """The file is a `Doubling` after one episode of these rows. Its next has the same faults."""

    def warned(policy):
        rows = np.outer(np.linspace(1, 2, 4000), [1, 2])
        rows[600] *= 9999
        with warnings.catch_warnings(record=True, action="always") as caught:
            cmrup.replay(policy, rows, np.zeros(4000))
        return len(caught)

    assert warned(cmrup.Doubling(2, 3.5, 0.01, first_episode=8000)) == 5
    assert warned(cmrup.load(DATA / release / "warned.json")) == 5 - count


@pytest.mark.parametrize(
    ("text", "valuation"), [("Nobody buys", 0.0), ("Everybody buys at the top price", 100.0)]
)
def test_refit_knows_a_warning_by_the_text_that_releases_saved(text, valuation, tmp_path):
    rows, valuations = CLIFF.sample(3000).contexts, np.full(3000, valuation)
    policy = cmrup.RefitUCB(None, 5, 3.5)
    document.write(policy._body() | {"warned": [text]}, tmp_path / "p.json")
    with pytest.warns(cmrup.PricingWarning):
        cmrup.replay(policy, rows, valuations)
    with warnings.catch_warnings(action="error"):
        cmrup.replay(cmrup.load(tmp_path / "p.json"), rows, valuations)


@stored(rivals.__all__)
def test_a_pickled_rival_carries_on_with_the_same_prices(release, name):
    policy, expected = unpickled(release, name), np.array(NEXT[release][name])
    assert type(policy) is getattr(rivals, name)
    prices = carry_on(policy)
    if name in OPTIMISED:
        # An optimiser's last digits depend on the processor, and can move a price to the next
        # tabulated offset, which may change a sale and so the next fit. 1% of B allows for that.
        assert np.median(abs(prices - expected)) < 0.035
    else:
        np.testing.assert_allclose(prices, expected, rtol=1e-7)


@quiet
@stored([*SEEDED, *REFITS])
def test_a_pickle_of_a_savable_policy_carries_on_or_is_refused_with_the_remedy(release, name):
    try:
        policy = unpickled(release, name)
    except ValueError as error:
        assert re.search(r"pickled by .*policy\.save.*cmrup\.load", str(error))
        return
    assert release not in ("43b0622", "4558373")  # their attributes were others
    as_saved = cmrup.load(DATA / release / f"{name}.json")
    np.testing.assert_allclose(carry_on(policy), carry_on(as_saved), rtol=1e-7)


def test_a_refused_pickle_says_which_version_made_it(monkeypatch):
    with pytest.raises(ValueError, match=r"cmrup\D+0\.1\.0"):
        unpickled("4558373", "CMRUP")
    ours, version = pickle.dumps(POLICIES["CMRUP"](10)), cmrup.__version__
    monkeypatch.setattr("cmrup.engine.base._LAYOUT", "a later one")
    monkeypatch.setattr("cmrup.__version__", "99.0")
    with pytest.raises(ValueError, match=rf"cmrup\D+{re.escape(version)}"):
        pickle.loads(ours)


@quiet
@stored(["box market", "finite market", "ordered market"])
def test_a_pickled_market_has_the_same_buyers(release, name):
    market = unpickled(release, name)
    run = cmrup.simulate(cmrup.CMRUP(40, market.dim, 3.5, 1), market, trace=True)
    np.testing.assert_allclose(run.prices, NEXT[release][name], rtol=1e-7)
    assert market.assumptions().buffer == 1 and market.prediction_error(market.theta) == 0


@stored(["Run"])
def test_a_pickled_run_makes_its_table(release, name):
    table = unpickled(release, name).to_table()
    assert table["price"].tolist() == NEXT[release][name] and table["round"][-1] == 40


@stored(["PlainCMRUP"])
def test_a_pickled_plain_policy_carries_on(release, name):
    xs, _, ys = CLIFF.sample(440)
    prices = cmrup.replay(unpickled(release, name), xs[200:], ys[200:]).prices
    np.testing.assert_allclose(prices, NEXT[release][name], rtol=1e-7)
