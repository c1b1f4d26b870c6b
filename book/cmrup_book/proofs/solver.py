"""Ask Z3 whether a statement is true, and insist on a definite answer."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any

import z3

from .. import display
from ..lemmas.checking import Violation
from .notation import abbreviations, figures, mentioned, written
from .steps import Statement
from .symbolic import S, cbrt, ceil, sqrt

TIMEOUT_MS = 60_000
PROPERTIES: dict[str, Callable[..., Any]] = {  # all that the solver knows of these functions
    "S is a chance": lambda x: z3.And(S(x) >= 0, S(x) <= 1),
    "S never rises": lambda x, y: z3.Implies(x <= y, S(x) >= S(y)),
    "square root": lambda x: z3.Implies(x >= 0, z3.And(sqrt(x) >= 0, sqrt(x) * sqrt(x) == x)),
    "cube root": lambda x: cbrt(x) * cbrt(x) * cbrt(x) == x,
    "ceiling": lambda x: z3.And(x <= ceil(x), ceil(x) < x + 1),
}
_PROPERTY_OF = {
    "S": "S is a chance",
    "sqrt": "square root",
    "cbrt": "cube root",
    "ceil": "ceiling",
}


class Undecided(AssertionError):
    """Z3 answered `unknown`, which proves nothing."""


class Counterexample(dict[str, float]):
    """Values, by name. A notebook shows the `sentence`."""

    sentence: str = ""  #: what fails, with its numbers put in

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.sentence)

    def _repr_html_(self) -> str:
        return f'<p class="report">{_html(self.sentence)}</p>'


def prove(*steps: Callable[[], Statement]) -> None:
    """Show that each step's hypotheses can hold, and that its conclusion then must."""
    if not steps:
        raise ValueError("steps must name at least one statement to prove")
    for step in steps:
        given, then = step()
        if _solve(given.values()) is None:
            raise Violation(f"{step.__name__}: the hypotheses contradict each other")
        found = refutation(list(given.values()), then, {}, abbreviations())
        if found is not None:
            raise Violation(f"{step.__name__}: Z3 found a counterexample. {found.sentence}")
    what = "this statement" if len(steps) == 1 else "each of these statements"
    heading = (
        f"Z3 proved {what} for all values, and found that its hypotheses can hold together:"
    )
    claims = [claim_of(step) for step in steps]
    text = heading + "".join(f"\n- {claim}" for claim in claims)
    items = "".join(f"<li>{_html(claim)}</li>" for claim in claims)
    html = f'<p class="report">{heading}</p><ul>{items}</ul>'
    display.show(display.Rich(text, "text/html", html))


def claim_of(step: Callable[[], Statement]) -> str:
    """The first line of a step's docstring, or else its conclusion written out."""
    docstring = inspect.getdoc(step)
    return docstring.splitlines()[0] if docstring else written(step().then, abbreviations())


def counterexample(
    step: Callable[[], Statement],
    show: dict[str, z3.ArithRef],
    without: str | None = None,
    where: Iterable[z3.BoolRef] = (),
) -> Counterexample:
    """The values of `show` in a case that breaks the step once a hypothesis is dropped.

    `where` adds conditions, to keep the numbers familiar. The result is a dict. In a notebook
    it appears as its `sentence`, which gives the inequality that fails with its numbers put in.
    """
    given, then = step()
    if without is not None and without not in given:
        raise ValueError(f"without must be one of {list(given)}, got {without!r}")
    kept = [hypothesis for name, hypothesis in given.items() if name != without]
    found = refutation([*kept, *where], then, show, abbreviations())
    if found is None:
        raise Violation(f"{step.__name__} has no counterexample without {without!r}")
    if not show:
        found.clear()  # the sentence has chosen symbols of its own
    if without is not None:
        found.sentence = f"Drop “{without}”. {found.sentence}"
    return found


def refutation(
    given: list[Any],
    then: Any,
    show: dict[str, Any],
    names: dict[str, Any],
    timeout: int = TIMEOUT_MS,
    also: dict[str, Any] | None = None,
) -> Counterexample | None:
    """A case in which `given` holds and `then` fails, if there is one.

    Its sentence gives the values of `show`, or else of the symbols and `names` in the part that
    fails. Its dict holds those, and the values of `also`.
    """
    for part in conjuncts(then):
        shown = show or mentioned(part, names)
        sides = {f"side {i}": side for i, side in enumerate(_sides(part))}
        found = example([*given, z3.Not(part)], (also or {}) | shown | sides, timeout)
        if found is None:
            continue
        said = [*shown, *sides]
        texts = dict(zip(said, figures([found[name] for name in said]), strict=True))
        numbers = [(side, z3.Const(texts[name], side.sort())) for name, side in sides.items()]
        reading = written(z3.substitute(part, *numbers))
        settings = ", ".join(f"{name} = {texts[name]}" for name in shown)
        case = Counterexample({name: found[name] for name in found if name not in sides})
        case.sentence = f"Then {written(part, names)} reads {reading}, which is false."
        if shown:
            case.sentence = f"Take {settings}. {case.sentence}"
        return case
    return None


def conjuncts(formula: Any) -> list[Any]:
    """The parts that "and" joins."""
    formula = z3.BoolSort().cast(formula)
    if z3.is_and(formula):
        return [part for child in formula.children() for part in conjuncts(child)]
    return [formula]


def _sides(formula: Any) -> list[Any]:
    """The quantities that a formula compares."""
    if z3.is_arith(formula):
        return [formula]
    return [side for child in formula.children() for side in _sides(child)]


def _html(text: str) -> str:
    return display.with_subscripts(escape(text))


def example(
    conditions: list[Any], show: dict[str, Any], timeout: int = TIMEOUT_MS
) -> dict[str, float] | None:
    """The values of `show` in a case that meets the conditions, if there is one."""
    everything = z3.And(*conditions, *(term == term for term in show.values()))
    labels = dict(zip(show, _fresh(everything, [z3.RealSort()] * len(show)), strict=True))
    model = _solve([*conditions, *(labels[name] == show[name] for name in show)], timeout)
    if model is None:
        return None
    values = {name: model.eval(labels[name].translate(model.ctx), True) for name in show}
    return {name: float(value.as_decimal(20).rstrip("?")) for name, value in values.items()}


def _fresh(formula: Any, sorts: list[Any]) -> list[Any]:
    """A new symbol of each sort, whose name is not in the formula.

    Z3's own fresh names count up through a process, and its search depends on them.
    """
    taken = formula.sexpr()
    unused = (name for i in itertools.count() if (name := f"value{i}") not in taken)
    return [z3.Const(name, sort) for sort, name in zip(sorts, unused, strict=False)]


def _solve(conditions: Iterable[Any], timeout: int = TIMEOUT_MS) -> Any:
    """A model of the conditions, or None if there is none."""
    formula = z3.And(*conditions)
    facts = [PROPERTIES[name](*arguments) for name, arguments in properties(formula)]
    solver = Arithmetic(timeout)
    solver.add(z3.And(formula, *facts))
    answer = solver.check()
    if answer == z3.unknown:
        raise Undecided(f"Z3 could not decide: {solver.z3.reason_unknown()}")
    return solver.model() if answer == z3.sat else None


def properties(formula: Any) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Which of `PROPERTIES` bear on a formula, and at which arguments."""
    uses = subterms(formula, _is_use)
    for use in uses:
        yield _PROPERTY_OF[use.decl().name()], (use.arg(0),)
    for a, b in itertools.permutations([use for use in uses if use.decl().eq(S)], 2):
        yield "S never rises", (a.arg(0), b.arg(0))


def subterms(
    formula: Any, wanted: Callable[[Any], bool], within: Any = z3.ExprRef
) -> list[Any]:
    """Each distinct wanted part of terms `within`, outermost first. Quantifiers are not entered."""
    seen = {}
    todo = [formula]
    while todo:
        term = todo.pop()
        identity = term.get_id()
        if identity not in seen:
            seen[identity] = term
            if isinstance(term, within) and not z3.is_quantifier(term):
                todo += reversed(term.children())
    return [term for term in seen.values() if wanted(term)]


def constants(formula: Any) -> dict[str, Any]:
    found = subterms(formula, z3.is_const)
    found = [term for term in found if term.decl().kind() == z3.Z3_OP_UNINTERPRETED]
    return {term.decl().name(): term for term in found}


def _is_use(term: Any) -> bool:
    return z3.is_arith(term) and term.num_args() == 1 and term.decl() in (S, sqrt, cbrt, ceil)


class Ground:
    """Z3, with each quantified formula replaced by a variable. That can only lose proofs.

    Each problem gets a context of its own, so that no answer depends on an earlier one.
    """

    logic = "ALL"
    hides = staticmethod(z3.is_quantifier)
    _within = z3.BoolRef  # looking through the arithmetic too would take longer than solving

    def __init__(self, timeout: int = TIMEOUT_MS) -> None:
        self.z3 = z3.SolverFor(self.logic, ctx=z3.Context())
        self.conditions = z3.AstVector()
        # The methods that Knuckledragger expects of a solver.
        self.set = self.z3.set
        self.add = self.conditions.push
        self.model = self.z3.model
        self.set(timeout=timeout)

    def check(self) -> Any:
        formula = z3.And(*self.conditions)
        hidden = subterms(formula, self.hides, self._within)
        variables = _fresh(formula, [term.sort() for term in hidden])
        problem = z3.Solver()
        problem.add(z3.substitute(formula, *zip(hidden, variables, strict=True)))
        self.z3.from_string(problem.sexpr())
        return self.z3.check()


class Arithmetic(Ground):
    """The same for each use of S, a root or a ceiling, which leaves a theory that Z3 can decide."""

    logic = "QF_NRA"
    hides = staticmethod(_is_use)
    _within = z3.ExprRef
