"""A policy is never in a wrong state in silence: settings, saving and interrupts."""

import copy
import inspect
import os
import pickle
import warnings

import numpy as np
import pytest
from helpers import CLIFF, KNOWN, POLICIES, by_hand, every_policy, quiet

import cmrup
from cmrup.engine.settings import EXTENDED_OPTIONS
from cmrup_book import rivals

pytestmark = quiet
XS, _, YS = CLIFF.sample(3000)
TOLD = {**KNOWN, "horizon": 3000, "survival": CLIFF.noise.survival}
KINDS = [cmrup.CMRUP, cmrup.ExtendedCMRUP, cmrup.AdaptiveCMRUP, cmrup.Doubling, cmrup.RefitUCB]
KINDS += [getattr(rivals, name) for name in rivals.__all__]
OBEYED = {
    cmrup.RefitUCB: {"horizon", "price_floor", "price_cap"},
    cmrup.CMRUP: {"theta"},
    cmrup.ExtendedCMRUP: {"theta"},
}


def arguments(kind):
    parameters = inspect.signature(kind).parameters.values()
    return {each.name for each in parameters if each.kind != each.VAR_KEYWORD}


@pytest.mark.parametrize("kind", KINDS)
def test_a_setting_in_use_is_refused_by_name(kind):
    names = arguments(kind)
    policy = kind(**{name: TOLD[name] for name in names & TOLD.keys()})
    for _ in range(300):
        policy.observe(policy.quote(XS[0]), False)
    if kind is cmrup.Doubling:
        names |= arguments(cmrup.ExtendedCMRUP)
    if isinstance(policy, cmrup.CMRUP):
        names |= {"grid_size", "redirect", "delta", "theta"}
    before = pickle.dumps(policy)
    for name in names - OBEYED.get(kind, set()):
        with pytest.raises(AttributeError, match=name):
            setattr(policy, name, 0.123)
    assert pickle.dumps(policy) == before


@pytest.mark.parametrize(
    "change",
    [{"c_ucb": 2}, {"noise_bound": 2}, {"redirect": "never"}, {"markdown": 1}, {"warmup": 5}],
)
def test_a_setting_not_yet_used_is_obeyed_and_saved(change, tmp_path):
    known = {"horizon": 3000, **KNOWN, "c_ucb": 0.3}
    policy = cmrup.ExtendedCMRUP(**known)
    by_hand(policy, XS[:50], YS[:50])
    ((name, value),) = change.items()
    with pytest.raises(ValueError, match=name):
        setattr(policy, name, "wrong")
    setattr(policy, name, value)
    policy.save(tmp_path / "p.json")
    unchanged, expected = (
        cmrup.replay(cmrup.ExtendedCMRUP(**known | own), XS, YS).prices[50:]
        for own in ({}, change)
    )
    assert (expected != unchanged).any()
    for each in (policy, cmrup.load(tmp_path / "p.json")):
        assert (cmrup.replay(each, XS[50:], YS[50:]).prices == expected).all()


def test_theta_may_be_replaced_once_there_is_one():
    with pytest.raises(AttributeError, match="theta"):
        cmrup.CMRUP(100, 2, 9, 1).theta = [4, 1]
    policy = cmrup.CMRUP(100, 2, 9, 1, theta={"one": 2, "size": 0})
    policy.theta = {"size": 1, "one": 4}
    expected = cmrup.CMRUP(100, 2, 9, 1, theta=[4, 1])
    assert policy.quote([1, 0.5]).price == expected.quote([1, 0.5]).price


def test_a_horizon_that_prices_do_not_depend_on_may_be_extended():
    policy = cmrup.RefitUCB(1, 5, 3.5)
    policy.horizon = 2
    by_hand(policy, XS[:2], YS[:2])
    with pytest.raises(ValueError, match="past the horizon"):
        policy.quote(XS[0])


@pytest.mark.parametrize("kind", [cmrup.CMRUP, rivals.VAPE])
def test_a_subclass_keeps_its_own_attributes_and_may_make_a_setting_changeable(kind):
    class Mine(kind):
        def __init__(self, horizon, seed):
            self.horizon = horizon
            super().__init__(horizon, **KNOWN, seed=seed)
            self.max_price = 3.5  # as it is already
            self.seed = seed
            self.width = 0

        @property
        def dim(self):
            return vars(self)["dim"]

        @dim.setter
        def dim(self, value):
            self.asked_for = value

    policy = Mine(10, seed=4)
    policy.width += 1
    policy.dim = 7
    assert (policy.seed, policy.width, policy.asked_for) == (4, 1, 7)
    with pytest.raises(AttributeError, match="max_price cannot be changed on this Mine"):
        policy.max_price = 4


@pytest.mark.parametrize("kind", [cmrup.CMRUP, cmrup.AdaptiveCMRUP])
def test_an_extensions_option_is_pointed_to_its_class(kind):
    extra = arguments(cmrup.ExtendedCMRUP) - arguments(cmrup.CMRUP)
    assert extra == set(EXTENDED_OPTIONS)
    for name in extra:
        with pytest.raises(TypeError, match=f"ExtendedCMRUP takes {name}"):
            kind(10, **KNOWN, **{name: 2})
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            setattr(kind(10, **KNOWN), name, 2)
    with pytest.raises(TypeError, match=r"keyword argument 'colour'$"):
        kind(10, **KNOWN, colour=2)


@pytest.mark.parametrize(
    "spoilt", [{"max_price": 4}, {"c_ucb": -1.0}], ids=["checksum", "value"]
)
def test_save_keeps_the_old_file_if_the_new_one_would_not_load(spoilt, tmp_path):
    policy = cmrup.CMRUP(10, **KNOWN)
    policy.save(tmp_path / "p.json")
    policy.quote(XS[0])
    vars(policy).update(spoilt)
    with pytest.raises(ValueError, match="nothing was saved"):
        policy.save(tmp_path / "p.json")
    assert cmrup.load(tmp_path / "p.json").round == 0 and os.listdir(tmp_path) == ["p.json"]


def test_a_rule_that_load_would_not_know_is_not_saved(tmp_path):
    class Mine(cmrup.TheoremDelta): ...

    with pytest.raises(ValueError, match=r"nothing was saved.*Mine"):
        cmrup.CMRUP(10, **KNOWN, delta=Mine(2, 1)).save(tmp_path / "p.json")


def interrupt_after(method, policy, monkeypatch):
    """Ctrl-C when the method has done its work, but its caller has not."""
    original = getattr(type(policy), method)

    def interrupted(*arguments):
        original(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(type(policy), method, interrupted)


@every_policy
@pytest.mark.parametrize(
    ("method", "action"),
    [
        ("_play", lambda policy: cmrup.replay(policy, XS, YS)),
        ("_play", lambda policy: cmrup.simulate(policy, CLIFF, rounds=3000)),
        ("_choose", lambda policy: policy.quote(XS[0])),
        ("_learn", lambda policy: policy.observe(policy.quote(XS[0]), True)),
        ("_forget", lambda policy: policy.cancel(policy.quote(XS[0]))),
    ],
    ids=["replay", "simulate", "quote", "observe", "cancel"],
)
def test_an_interrupted_policy_refuses_all_further_use(
    make, method, action, monkeypatch, tmp_path
):
    make(10).quote(XS[0])  # compiling is not what is interrupted
    policy = make(3000)
    interrupt_after(method, policy, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        action(policy)
    monkeypatch.undo()
    assert "interrupted" in repr(policy)
    for use in (
        lambda: policy.quote(XS[0]),
        lambda: policy.observe(1, True),
        lambda: policy.cancel(1),
        lambda: policy.save(tmp_path / "p.json"),
        lambda: pickle.dumps(policy),
        lambda: copy.copy(policy),
        lambda: cmrup.replay(policy, XS[:1], YS[:1]),
        lambda: cmrup.simulate(policy, CLIFF, rounds=1),
    ):
        with pytest.raises(ValueError, match=r"interrupted.*Make a new one"):
            use()


def test_an_interrupted_batch_counts_every_row_that_it_may_have_learned_from(monkeypatch):
    policy = POLICIES["adaptive"](3000)
    interrupt_after("_play", policy, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        cmrup.replay(policy, XS, YS)
    assert 0 < policy.demand_curve().offers.sum() <= policy.round == 3000


def test_a_warning_raised_as_an_error_leaves_the_policy_whole():
    policy = cmrup.CMRUP(3000, 5, 1.0, 1.0)
    with warnings.catch_warnings(action="error"), pytest.raises(cmrup.PricingWarning):
        cmrup.replay(policy, XS[:1000], YS[:1000])
    assert policy.quote(XS[0]).round == 1001


def first_price(seed):
    return cmrup.CMRUP(1000, 1, 3.5, 1, seed=seed).quote([1.0]).price


def with_state_of(bits):
    other = type(bits)()
    other.state = bits.state
    return other


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_generators_in_the_same_state_give_the_same_run(bits):
    def prices(source):
        rng = np.random.Generator(source)
        return first_price(rng), first_price(rng), CLIFF.sample(1, rng).valuations[0]

    first, second, _ = expected = prices(bits(1).jumped(3))
    assert prices(bits(1).jumped(3)) == prices(with_state_of(bits(1).jumped(3))) == expected
    assert first != second and first not in prices(bits(1).jumped(4))


def test_a_seeded_generator_gives_each_user_a_child_of_its_seed():
    rng, untouched = np.random.default_rng(7), np.random.default_rng(7)
    for child in np.random.SeedSequence(7).spawn(3):
        assert first_price(rng) == 3.5 * np.random.default_rng(child).random()
        assert rng.random() == untouched.random()
