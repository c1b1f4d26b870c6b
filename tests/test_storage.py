import copy
import json
import os
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import CLIFF, DATA, KNOWN, POLICIES, every_policy, quiet, step

import cmrup
from cmrup_book import rivals

pytestmark = quiet
XS, _, YS = CLIFF.sample(600)


@every_policy
def test_resuming_changes_nothing(make, tmp_path):
    """At every round until Stage 3 has begun, and then at every eleventh."""
    unbroken, resumed = make(300), make(300)
    for t in range(300):
        if t < 100 or t % 11 == 0:
            resumed.save(tmp_path / "p.json")
            resumed = cmrup.load(tmp_path / "p.json")
        assert step(resumed, t) == step(unbroken, t)
    assert repr(resumed) == repr(unbroken) and resumed.columns == tuple("abcde")


@every_policy
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_a_copy_carries_on_alone(make, clone):
    policy = make(600)
    for t in range(200):
        step(policy, t)
    twin = clone(policy)
    assert [step(twin, t) for t in range(200, 600)] == [
        step(policy, t) for t in range(200, 600)
    ]


@pytest.mark.parametrize("name", [name for name in POLICIES if name != "RefitUCB"])
def test_files_of_format_1_still_open(name):
    """Each was saved after 200 calls of `step`, with the prices that then followed."""
    policy = cmrup.load(DATA / f"format1-{name}.json")
    assert policy.round == 200 and len(policy.open_quotes) == 3
    lists = (
        json.loads(path.read_text("utf-8")) for path in DATA.glob("format1-next-prices*.json")
    )
    (expected,) = (prices[name] for prices in lists if name in prices)
    np.testing.assert_allclose([step(policy, t) for t in range(200, 240)], expected, rtol=1e-7)


def test_a_quote_made_before_saving_is_answered_after(tmp_path):
    policy = cmrup.CMRUP(10, **KNOWN, delta=cmrup.TheoremDelta(2, 1))
    quote = policy.quote(pd.Series(XS[0], index=["shape", "rule", "é", "<b>", "base64"]))
    policy.save(str(tmp_path / "p.json"))
    loaded = cmrup.load(str(tmp_path / "p.json"))
    loaded.observe(quote, True)
    assert not loaded.open_quotes and loaded.columns == policy.columns


@pytest.mark.parametrize(
    ("spoil", "match"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: b"", "truncated"),
        (lambda text: pickle.dumps([1]), "not a JSON"),
        (lambda text: b'{"name": "other"}', "not a saved cmrup policy"),
        (lambda text: b"[1]", "not a saved cmrup policy"),
        (lambda text: text.replace(b'"version": 1', b'"version": 2'), "newer"),
        (lambda text: text.replace(b'"round": 200', b'"round": 20'), "damaged"),
    ],
)
def test_a_bad_file_is_named(spoil, match, tmp_path):
    (tmp_path / "bad.json").write_bytes(spoil((DATA / "format1-CMRUP.json").read_bytes()))
    with pytest.raises(ValueError, match=f"bad.json .*{match}"):
        cmrup.load(tmp_path / "bad.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_opens(encoding, tmp_path):
    document = json.loads((DATA / "format1-CMRUP.json").read_text("utf-8"))
    text = json.dumps(document, indent=4, sort_keys=True)
    (tmp_path / "p.json").write_text(text, encoding, newline="\r\n")
    assert cmrup.load(tmp_path / "p.json").round == 200


def as_javascript_would(path):
    document = json.loads(
        path.read_text("utf-8"),
        parse_float=lambda s: float(s) if float(s) % 1 else int(float(s)),
    )
    return json.dumps(document, ensure_ascii=False)


@pytest.mark.parametrize("name", POLICIES)
def test_a_file_opens_after_whole_floats_become_integers(name, tmp_path):
    new = POLICIES[name](600)
    for t in range(200):
        step(new, t)
    new.quote([1, -0.0, 0, 1, 1])
    new.save(tmp_path / "new.json")
    for path in (DATA / f"format1-{name}.json", tmp_path / "new.json"):
        (tmp_path / "js.json").write_text(as_javascript_would(path), "utf-8")
        first, second = cmrup.load(path), cmrup.load(tmp_path / "js.json")
        assert first.open_quotes == second.open_quotes
        assert all(step(first, t) == step(second, t) for t in range(201, 280))


def test_limits_a_log_and_a_loose_scale_are_saved(tmp_path):
    """The stored file was saved from `learned()`."""
    learned().save(tmp_path / "new.json")
    for path in (DATA / "format1-RefitUCB-learned.json", tmp_path / "new.json"):
        (tmp_path / "js.json").write_text(as_javascript_would(path), "utf-8")
        policy = cmrup.load(tmp_path / "js.json")
        assert (policy.horizon, policy.price_floor, policy.price_cap) == (None, 1, 900)
        assert policy.demand_curve().offers.sum() > 300
    unbroken = learned()
    assert all(step(policy, t) == step(unbroken, t) for t in range(100, 600))


def learned():
    policy = cmrup.RefitUCB(None, 5, 1000, price_floor=1, price_cap=900)
    posted = np.linspace(1, 3, 300)
    policy.learn(XS[300:], posted, posted <= YS[300:])
    for t in range(100):
        step(policy, t)
    return policy


def test_saving_and_loading_need_little_more_than_the_file(tmp_path):
    policy, path = cmrup.RefitUCB(100_000, 5, 3.5), tmp_path / "p.json"
    cmrup.simulate(policy, CLIFF)
    for action in (policy.save, cmrup.load):
        tracemalloc.start()
        action(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2.5 * path.stat().st_size  # the text, and one copy of it


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError("disk full")

    policy = cmrup.CMRUP(10, **KNOWN)
    policy.save(tmp_path / "p.json")
    policy.quote(XS[0])
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="disk full"):
        policy.save(tmp_path / "p.json")
    assert cmrup.load(tmp_path / "p.json").round == 0 and os.listdir(tmp_path) == ["p.json"]


def test_a_rival_points_to_pickle(tmp_path):
    with pytest.raises(ValueError, match="pickle it"):
        rivals.GridUCB(10, 5, 3.5).save(tmp_path / "p.json")
