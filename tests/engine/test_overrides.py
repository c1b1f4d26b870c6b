"""A formula that compiled code would ignore is pointed out, and a reader's code is never stale."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from helpers import CLIFF, KNOWN, every_policy, quiet

import cmrup
from cmrup_book.rivals import VAPE

X = np.ones(5)
USES = [
    lambda policy: policy.quote(X),
    lambda policy: cmrup.simulate(policy, CLIFF, rounds=5),
    lambda policy: cmrup.replay(policy, [X], [2.0]),
]


def pointed_out(name):
    return pytest.warns(cmrup.PricingWarning, match=rf"\.{name} is ignored.*PlainCMRUP")


@pytest.mark.parametrize("kind", [cmrup.CMRUP, cmrup.Doubling, cmrup.RefitUCB, VAPE])
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("probe_price", lambda self, u_hat, w_next, delta: 0),
        ("probePrice", lambda self, u: 0),
        ("optimistic_demnad", staticmethod(lambda m, b: 0)),
        ("_radius", lambda self, n, c, log: 0),
        ("radius", classmethod(lambda cls, count: 0)),
        ("scores", lambda *arguments: 0),
        ("redirect", lambda self, j, b, threshold: (j, "direct")),
    ],
)
def test_a_subclass_or_a_mixin_with_a_formula_is_pointed_out(kind, name, method):
    mixin = type("Mixin", (), {name: method})
    for bases, body in [((kind,), {name: method}), ((mixin, kind), {}), ((kind, mixin), {})]:
        with pointed_out(name):
            type("Variant", bases, body)


@quiet
@every_policy
@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("on_class", [False, True])
def test_an_assigned_formula_is_pointed_out_at_the_next_use(make, use, on_class, monkeypatch):
    policy = make(100)
    owner = type(policy) if on_class else policy
    monkeypatch.setattr(owner, "probe_price", lambda *_: 0, raising=False)
    with pointed_out("probe_price"):
        use(policy)


def test_an_assignment_between_two_quotes_is_pointed_out_once():
    policy = cmrup.CMRUP(100, **KNOWN)
    policy.quote(X)
    policy.raduis = lambda count, c_ucb, log_t: 0
    with pointed_out("raduis") as heard:
        policy.quote(X)
        cmrup.replay(policy, [X], [2.0])
    assert len(heard) == 1
    with pointed_out("redirect"), pytest.raises(ValueError, match="redirect"):
        policy.redirect = lambda j, b, threshold: (j, "direct")


@pytest.mark.parametrize("use", USES)
def test_a_subclass_with_names_of_its_own_is_left_in_peace(use):
    with warnings.catch_warnings(action="error"):

        class Shop(cmrup.CMRUP):
            radius = 5  # of delivery, in km

            def quote(self, x):
                self.probe_price(1, 2, 3)
                return super().quote(x)

            def probe_price(self, u_hat, w_next, delta):
                self.scores = [u_hat]

            def _lay_grid(self, theta, delta):
                super()._lay_grid(theta, delta)

            def score(self, X, y): ...
            def store(self, x): ...
            def predict(self, x): ...

        use(Shop(100, **KNOWN))


VARIANT = """
import cmrup
from cmrup import one_round
from cmrup.engine.jit import inlined
from cmrup.engine.rounds import compile_rounds
from elsewhere import STEP

@inlined
def update(grid, k, played, sold):
    grid.table[one_round.COUNT, played] += STEP

class Variant(cmrup.CMRUP):
    _rounds = compile_rounds(one_round.choose, update, one_round.Constants)

policy = Variant(9, 1, 99, 0.5, theta=[40], delta=1)
policy._rounds.observe(policy._plain_grid, policy._plain_k, 0, True, policy._watch.cusum)
print(policy.demand_curve().offers[0])
"""


def test_a_readers_compiled_variant_follows_an_edit_to_any_file(tmp_path):
    (tmp_path / "variant.py").write_text(VARIANT, "utf-8")
    (library := tmp_path / "library").mkdir()
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(library), *sys.path])}
    for step in ("2", "7"):
        (library / "elsewhere.py").write_text(f"STEP = {step}", "utf-8")
        command = [sys.executable, "-B", "-c", "import variant"]
        assert (
            subprocess.check_output(command, cwd=tmp_path, env=env, text=True).strip() == step
        )
