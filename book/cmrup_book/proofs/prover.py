"""Knuckledragger, fitted to our steps. Its kernel alone makes proofs; this file makes none.

Importing it changes z3's operators for the whole process: see `dependencies.theorem`.
"""

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import kdrag as kd
import z3
from kdrag.kernel import Proof
from kdrag.theories.int import induct_nat

from ..lemmas.checking import Violation
from . import solver, steps
from .solver import PROPERTIES, TIMEOUT_MS, Arithmetic, Ground, Undecided, constants, properties
from .steps import _ARGUMENTS, _ARITY

t, k = kd.FreshVars("t k", z3.IntSort())  # any round, and any index
x = kd.FreshVar("x", z3.RealSort())

INDUCTIONS: list[Proof] = []  # the library's axiom, as it was instantiated

# The formulas are hidden behind names. Only the proof of a step may look at their bodies, so
# the rest of the argument holds for any formulas for which the steps do.
ARITY = _ARITY
FORMULAS = {
    name: kd.define(name, _ARGUMENTS[:n], steps.own_formula(name, *_ARGUMENTS[:n]))
    for name, n in {**ARITY, "grid_point": 3}.items()
}


def named_formula(name: str, *arguments: Any) -> Any:
    return FORMULAS[name](*arguments)


def premise(kind: str, name: str, variables: list[Any], claim: Any) -> Proof:
    return kd.axiom(z3.ForAll(variables, claim) if variables else claim, by=[kind, name])


def _known(name: str) -> Proof:
    state = PROPERTIES[name]
    variables = [z3.Real(parameter) for parameter in inspect.signature(state).parameters]
    kind = "assumed" if name.startswith("S ") else "standard"
    return premise(kind, name, variables, state(*variables))


KNOWN = {name: _known(name) for name in PROPERTIES}


def show(claim: Any, *by: Proof, solver: type = Ground, name: str = "a link") -> Proof:
    try:
        return kd.kernel.prove(claim, by, timeout=TIMEOUT_MS, solver=solver)
    except kd.kernel.LemmaError as error:
        if "Countermodel" in [part for part in error.args if isinstance(part, str)]:
            raise Violation(f"{name}: Z3 found a counterexample") from None
        raise Undecided(f"{name}: Z3 could not decide") from None


class Step:
    """A statement of `steps`, proved once for all values of its symbols. Call it to use it."""

    def __init__(self, statement: Callable[[], Any]) -> None:
        self.name = statement.__name__
        given, then = statement()
        claim = z3.Implies(z3.And(*given.values()), then)
        self.symbols = constants(claim)
        general = [kd.FreshVar(name, z3.RealSort()) for name in self.symbols]
        claim = z3.substitute(claim, *zip(self.symbols.values(), general, strict=True))
        spelt_out, same = kd.kernel.unfold(claim, list(FORMULAS.values()))
        facts = [KNOWN[name](*arguments) for name, arguments in properties(spelt_out)]
        proof = show(spelt_out, *facts, solver=Arithmetic, name=self.name)
        self.proof = rewritten(same, proof).forall(general)

    def __call__(self, **values: Any) -> Proof:
        """The step at these values. A symbol that is left out stands for itself."""
        if unknown := sorted(values.keys() - self.symbols.keys()):
            names = sorted(self.symbols)
            raise ValueError(f"{self.name} has no symbol {unknown}, only {names}")
        values = {name: values.get(name, symbol) for name, symbol in self.symbols.items()}
        return self.proof(*(z3.RealSort().cast(value) for value in values.values()))


@functools.cache
def _rewriting() -> Proof:
    p, q = kd.FreshVars("p q", z3.BoolSort())
    return show(z3.Implies(p == q, z3.Implies(q, p))).forall([p, q])


def rewritten(same: Proof, right: Proof) -> Proof:
    """The left side of an equivalence whose right side is proved."""
    return _rewriting()(*same.thm.children())(same)(right)


def induct(
    variable: Any,
    claim: Callable[[Any], Any],
    base: Sequence[Proof] = (),
    step: Callable[[Any], Sequence[Proof]] = lambda i: (),
) -> Proof:
    """`claim` for every `variable` ≥ 0. `step(i)` lists what carries it from i to i + 1.

    The definitions of the claim's sums up to `variable` need not be listed.
    """

    def definitions(end: Any) -> list[Proof]:
        sums = solver.subterms(claim(end), lambda term: term.decl() in kd.kernel.defns)
        return [f.decl().defn(*f.children()) for f in sums if f.children()[-1].eq(end)]

    rule = induct_nat(variable, lambda i: claim(z3.IntSort().cast(i)))
    INDUCTIONS.append(rule)
    at_zero, carries, _ = rule.thm.arg(0).children()
    (i,), for_all = kd.kernel.herb(carries)
    started = show(at_zero, *definitions(z3.IntVal(0)), *base)
    carried = for_all(show(for_all.thm.arg(0), *definitions(i + 1), *step(i)))
    return show(z3.Implies(variable >= 0, claim(variable)), started, carried, rule)


def partial_sums(name: str, fixed: list[Any], term: Callable[..., Any]) -> Any:
    """f(*fixed, n) = Σ term(*fixed, i) over i < n. Each value rests on earlier ones alone."""
    n = z3.Int("i")
    last = term(*fixed, n - 1)
    f = z3.Function(name, *(v.sort() for v in fixed), z3.IntSort(), last.sort())
    return kd.define(name, [*fixed, n], z3.If(n <= 0, 0, f(*fixed, n - 1) + last))


def parents(reason: Any) -> Iterator[Proof]:
    if isinstance(reason, Proof):
        yield reason
    elif isinstance(reason, list | tuple):
        for part in reason:
            yield from parents(part)
    elif isinstance(reason, z3.FuncDeclRef):  # a definition that was unfolded
        yield reason.defn
