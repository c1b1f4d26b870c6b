"""What the machine-checked theorem rests on, and that a real run meets all of it."""

import ast
import functools
import inspect
import itertools
import math
import operator
import shutil
import subprocess
import sys

import numpy as np
import pytest
import z3
from notebooks import ROOT

import cmrup
from cmrup_book import gallery, lemmas, proofs
from cmrup_book.proofs import chain, notation, prover, recursion, solver, steps
from cmrup_book.proofs.variants import METHODS

PREMISES = {
    "assumed": {
        "Assumption 3",
        "C² log T ≥ 1",
        "S is a chance",
        "S never rises",
        "|ξ| ≤ c",
        "there are at most T probes",
        "Δ, c, B, τ, C and log T are positive",
    },
    "good event": {"E_θ", "E_conf"},
    "the run": {"j_t is an index", "j_t has the best score"},
    "standard": {"square root", "ceiling", "a ceiling is whole"},
    "definition": {*METHODS, "grid_point"}
    | {"a_t", "p_t", "n_j", "sales", "chances", "m_hat_j", "m_bar_j"}
    | {"loss", "stage3_regret", "direct_probes", "roots_below"}
    | {
        form.format(name)
        for form in ("all_{}", "{}_at", "{}_below")
        for name in ("plays", "radii", "jumps")
    },
}


def test_the_premises_are_these_and_no_others():
    found = {}
    for premise in proofs.theorem().rests_on:
        found.setdefault(premise.kind, set()).add(premise.name)
    assert found == PREMISES


def test_each_lemma_is_built_on_earlier_proofs():
    uses = {number: lemma.uses for number, lemma in proofs.theorem().lemmas.items()}
    assert uses == {3: [], 4: [3], 5: [4], 6: [3, 4, 5], 7: [4, 6]}


def test_only_the_steps_look_inside_the_formulas():
    """So proving the steps again is enough to examine a variant."""
    seen, todo = {}, [proofs.theorem().proof]
    while todo:
        if id(proof := todo.pop()) not in seen and id(proof) not in chain.STEPS:
            seen[id(proof)] = proof
            todo += prover.parents(proof.reason)
    assert len(seen) > 100
    assert not seen.keys() & {id(formula.defn) for formula in prover.FORMULAS.values()}


def test_a_wrong_formula_stops_the_theorem(tmp_path):
    copy = shutil.copytree(
        ROOT / "cmrup", tmp_path / "cmrup", ignore=shutil.ignore_patterns("__pycache__")
    )
    path = copy / "formulas.py"
    path.write_bytes(path.read_bytes().replace(b"j - 1, REDIRECT", b"j, REDIRECT"))
    command = [sys.executable, "-c", "from cmrup_book import proofs; proofs.theorem()"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "redirect_case: Z3 found a counterexample" in done.stderr


def test_a_false_induction_is_refused():
    with pytest.raises(lemmas.Violation):
        prover.induct(prover.k, lambda k: k < 5, [], lambda k: [])


def test_a_misspelt_symbol_is_refused():
    with steps.using(prover.named_formula), pytest.raises(ValueError, match="totl"):
        chain.use(steps.grid_sum, totl=1)


def test_no_step_is_used_at_other_constants():
    """So `examine` may assume the theorem's premises on them in every step."""
    source = ast.parse(inspect.getsource(chain))
    keywords = {node.arg for node in ast.walk(source) if isinstance(node, ast.keyword)}
    assert "total" in keywords
    assert not keywords & {"delta", "c", "B", "C", "tau", "log_T", "T", "b"}


F, G = (z3.Function(name, z3.IntSort(), z3.IntSort()) for name in "fg")
N = z3.Int("n")


@pytest.mark.parametrize(
    "equations",
    [
        [F(N) == F(N) + 1],
        [F(N) == F(N - 1) + 1],  # it never stops
        [F(N) == z3.If(N <= 0, 0, F(N + 1))],
        [F(N) == z3.If(F(N) > 0, 0, 1)],
        [F(N) == z3.If(N <= 0, 0, F(F(N - 1) + 1))],
        [F(N) == G(N) + 1, G(N) == F(N)],
        [F(N) == z3.If(N <= 0, 0, G(N - 1)), G(N) == F(N + 1) + 1],
        [F(N) == N, F(N) == N + 1],
    ],
)
def test_a_circular_definition_is_refused(equations):
    with pytest.raises(lemmas.Violation, match=r"not well founded|twice"):
        recursion.require_well_founded([z3.ForAll([N], equation) for equation in equations])


def test_the_theorem_checks_its_own_definitions(monkeypatch):
    proofs.theorem()
    circular = prover.kd.define("f", [N], F(N) + 1)
    absurd = prover.show(z3.BoolVal(False), circular.defn(0))
    monkeypatch.setattr(chain, "lemmas", lambda: {7: absurd})
    with pytest.raises(lemmas.Violation, match="f → f"):
        proofs.theorem.__wrapped__()


@pytest.mark.parametrize("event", ["CLOSE", "_NEAR"])
def test_the_two_confidence_events_cannot_drift_apart(monkeypatch, event):
    proofs.prove(steps.same_confidence_event)
    monkeypatch.setattr(steps, event, z3.Abs(steps.m_hat - steps.m_bar) <= steps.AZUMA / 4)
    with pytest.raises(lemmas.Violation):
        proofs.prove(steps.same_confidence_event)


def test_the_theorem_assumes_only_the_wide_event():
    (event,) = (p.text for p in proofs.theorem().rests_on if p.name == "E_conf")
    assert event.endswith("|m̂(k, t) − m̄(k, t)| ≤ C·√(log T/max(n(k, t), 1))")


@pytest.mark.parametrize("step", [steps.wide_confidence_bounds, steps.winner_on_wide_event])
def test_the_wide_event_is_enough_and_can_be_no_wider(step, monkeypatch):
    proofs.prove(step)
    monkeypatch.setattr(steps, "E_WIDE", z3.Abs(steps.m_hat - steps.m_bar) <= 1.01 * steps.b)
    with pytest.raises(lemmas.Violation, match="counterexample"):
        proofs.prove(step)


def test_the_papers_event_keeps_its_sharper_bounds():
    given, _ = steps.confidence_bounds()
    sharper = steps.m_hat + steps.b <= steps.S(steps.w(steps.j - 1)) + 1.5 * steps.b
    proofs.prove(lambda: proofs.Statement(given, sharper), steps.winner_is_nearly_level)


def test_a_users_symbol_is_not_taken_for_the_solvers_own():
    mine = z3.Real("value0")
    with pytest.raises(lemmas.Violation, match="counterexample"):
        proofs.prove(lambda: proofs.Statement({}, steps.S(steps.u) == mine))
    assert solver.example([mine == 1], {"u": steps.u - mine, "one": mine})["one"] == 1


def test_prove_says_what_it_proved(capsys):
    proofs.prove(steps.sale_rate, lambda: proofs.Statement({"a": steps.u > 1}, steps.u > 0))
    assert capsys.readouterr().out.splitlines()[1:] == [
        "- A sale rate has 0 ≤ m̂_j ≤ 1.",
        "- u > 0",
    ]


def test_a_counterexample_is_a_dict_and_a_sentence():
    where = [steps.C == 0.25, steps.log_T == 4, steps.S(steps.w(steps.j)) == 1]
    found = proofs.counterexample(steps.unvisited_bounds, {"C": steps.C}, "C² log T ≥ 1", where)
    assert found == {"C": 0.25} and "reads 1 ≤ 0.5, which is false" in found.sentence


def test_formulas_are_written_with_the_brackets_that_they_need():
    u, c, B = steps.u, steps.c, steps.B
    formulas = {
        "u − (c − B)": u - (c - B),
        "u − c − B": u - c - B,
        "u/(c·B)": u / (c * B),
        "(u + c)·B": (u + c) * B,
        "u > c and (c > B or u < B)": z3.And(u > c, z3.Or(c > B, u < B)),
        "(u > c ⟹ c > B) ⟹ u < B": z3.Implies(z3.Implies(u > c, c > B), u < B),
        "c ≤ u < B": z3.And(u >= c, u < B),
    }
    assert [notation.written(formula) for formula in formulas.values()] == list(formulas)
    assert notation.figures([1002.19, 1002.16]) == ["1002.19", "1002.16"]


OPERATIONS = {
    "+": lambda *v: sum(v),
    "-": lambda a, b=None: -a if b is None else a - b,
    "*": lambda *v: math.prod(v),
    "/": operator.truediv,
    "abs": abs,
    "to_real": float,
    "to_int": math.floor,
    "is_int": lambda v: v % 1 == 0,
    "<": operator.lt,
    ">": operator.gt,
    "<=": lambda a, b: a <= b + 1e-9,
    ">=": lambda a, b: a + 1e-9 >= b,
    "=": lambda a, b: abs(a - b) <= 1e-9 * (1 + abs(a)),
    "not": operator.not_,
    "and": lambda *v: all(v),
    "or": lambda *v: any(v),
}


def as_python(term, meaning):
    """A function of the bound variables' values that evaluates the term."""
    if z3.is_var(term):
        index = -1 - z3.get_var_index(term)
        return lambda bound: bound[index]
    if z3.is_int_value(term) or z3.is_rational_value(term):
        value = term.as_long() if z3.is_int_value(term) else float(term.as_fraction())
        return lambda bound: value
    name, parts = term.decl().name(), [as_python(part, meaning) for part in term.children()]
    if name == "if":
        return lambda bound: parts[1 if parts[0](bound) else 2](bound)
    if name == "=>":
        return lambda bound: not parts[0](bound) or parts[1](bound)
    return lambda bound: (OPERATIONS.get(name) or meaning[name])(*[p(bound) for p in parts])


def interpret(r):
    """Each free symbol from the record, and each defined one by its own definition."""
    constants = {"N": len(r.p), "T": r.T, "delta": r.delta, "tau": r.tau, "kappa": r.kappa}
    constants |= {"c": r.c, "B": r.B, "C": r.C, "log_T": r.log_T}
    rounds = {"u_t": r.u, "u_hat_t": r.u_hat, "j_t": r.j, "o_t": r.o}
    rounds |= {"q_t": r.market.oracle(r.u)[0], "in_stage_2": r.mode == "warmup"}
    meaning = {name: lambda v=v: v for name, v in constants.items()}
    meaning |= {name: lambda t, v=v: v[t].item() for name, v in rounds.items()}
    meaning |= {
        "S": functools.cache(lambda w: float(r.S(w))),
        "sqrt": math.sqrt,
        "ceil": math.ceil,
    }
    for premise in proofs.theorem().rests_on:
        if premise.kind == "definition":
            body = as_python(premise.formula.body().arg(1), meaning)
            meaning[premise.name] = functools.cache(lambda *bound, body=body: body(bound))
    for t, k in itertools.product(range(len(r.p) + 1), range(-1, r.M + 1)):  # no deep recursion
        meaning["m_hat_j"](k, t), meaning["m_bar_j"](k, t), meaning["stage3_regret"](t)
    return meaning


def unmet(r, meaning):
    """The premises that fail. Those about rounds and indices speak only of the run's own."""
    residuals = np.arange(-16, 17) / 8
    domains = {"t": range(len(r.p)), "k": range(r.M), "x": residuals, "y": residuals}
    failed = set()
    for kind, name, formula in proofs.theorem().rests_on:
        if kind != "definition":
            count = formula.num_vars() if z3.is_quantifier(formula) else 0
            holds = as_python(formula.body() if count else formula, meaning)
            cases = itertools.product(*(domains[formula.var_name(i)[0]] for i in range(count)))
            failed |= set() if all(map(holds, cases)) else {name}
    return failed


@pytest.mark.parametrize(("which", "mode"), [(1, "redirect"), (2, "boundary")])
def test_the_premises_are_satisfied_by_a_run_of_the_compiled_policy(which, mode):
    r = lemmas.lemma_run(gallery.quick_markets()[which], 1 / 4, horizon=3000)
    assert {"warmup", "direct", mode} <= set(r.mode)
    meaning = interpret(r)
    assert unmet(r, meaning) == set()
    assert [meaning["p_t"](t) for t in range(r.T)] == pytest.approx(r.p)
    for name, recorded in {"n_j": r.n, "m_hat_j": r.m_hat, "m_bar_j": r.m_bar}.items():
        after_each_round = [meaning[name](a, t + 1) for t, a in enumerate(r.a.tolist())]
        assert after_each_round == pytest.approx(recorded)
    regret, bound = (
        as_python(side, meaning)(()) for side in proofs.theorem().proof.thm.children()
    )
    assert regret == pytest.approx(r.stage3().regret.sum())
    assert bound == pytest.approx(lemmas.regret_bound(r.policy, opening=False))


def test_the_premises_are_satisfied_by_adaptive_cmrup_against_the_adversary():
    """θ̂ moves between the probes, and there is no warm-up."""
    jump = gallery.jump_market()
    market = cmrup.Market([2.5, 0.1], jump.contexts, jump.noise, 3.25)
    r = lemmas.ambush(
        lambda: cmrup.AdaptiveCMRUP.certified(6000, 2, 3.25, 0.5, 2**0.5, 2.6), market
    )
    meaning = interpret(r)
    assert len(r.p) > 500 and len(set(r.u_hat - r.u)) > 100 and unmet(r, meaning) == set()
    assert [meaning["p_t"](t) for t in range(len(r.p))] == pytest.approx(r.p)


def test_a_run_outside_the_premises_is_seen_to_be():
    r = lemmas.lemma_run(
        gallery.lemma_markets()["cliff"], 1 / 4, horizon=500, error=2, c_ucb=0.2
    )
    assert unmet(r, interpret(r)) == {"E_θ", "E_conf", "C² log T ≥ 1"}


def test_there_is_no_bound_before_stage_1_is_over():
    with pytest.raises(ValueError, match="Stage 1"):
        lemmas.regret_bound(cmrup.CMRUP(100, 1, 1, 1))


@pytest.mark.parametrize(("name", "needed"), [("running_mean", "E_θ"), ("radius_sum", "n ≥ 1")])
def test_the_released_steps_keep_their_hypotheses(name, needed):
    step = getattr(proofs.steps, name)
    proofs.prove(step)
    assert "n" in proofs.counterexample(step, {"n": proofs.steps.n}, without=needed)
