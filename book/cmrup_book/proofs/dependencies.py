"""The machine-checked theorem, and what its proof object says that it rests on."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from .notation import written
from .recursion import require_well_founded
from .solver import Statement

if TYPE_CHECKING:
    from kdrag.kernel import Proof


class Premise(NamedTuple):
    """A leaf of the proof."""

    kind: str  #: "assumed", "good event", "the run", "standard" or "definition"
    name: str
    formula: Any

    @property
    def text(self) -> str:
        """The formula, in the book's symbols."""
        return written(self.formula)


class Lemma(NamedTuple):
    proof: Any  #: Knuckledragger's proof object
    uses: list[int]  #: the lemmas that it calls on
    steps: list[Callable[[], Statement]]  #: the steps that it calls on itself
    premises: list[Premise]  #: the leaves that it calls on itself


@dataclass(frozen=True, repr=False)
class Theorem:
    """Stage 3's regret is at most Lemma 7's bound."""

    lemmas: dict[int, Lemma]  #: Lemmas 3 to 7, by number

    @property
    def proof(self) -> "Proof":
        """Knuckledragger's proof object."""
        return self.lemmas[7].proof

    @property
    def rests_on(self) -> list[Premise]:
        """Every leaf of the proof, but for the prover's own rules of logic and induction."""
        return _trace(self.proof, {}).premises

    @property
    def conclusion(self) -> str:
        """What is proved, in the book's symbols."""
        return written(self.proof.thm)

    def __repr__(self) -> str:
        steps = {step for lemma in self.lemmas.values() for step in lemma.steps}
        return f"Proved from {len(steps)} steps: Stage-3 regret ≤ Lemma 7's bound."


@functools.cache
def theorem() -> Theorem:
    """Prove Lemmas 3 to 7, each from those before it. It takes a few seconds, once.

    It imports Knuckledragger, which changes z3's operators for the whole process. After that,
    terms in a `z3.Context()` of your own may come out wrong, so keep such work in another process.
    """
    from . import chain  # Knuckledragger is slow to import, and single steps do not need it

    proofs = chain.lemmas()
    numbers = {id(proof): number for number, proof in proofs.items()}
    result = Theorem({number: _trace(proof, numbers) for number, proof in proofs.items()})
    definitions = [leaf.formula for leaf in result.rests_on if leaf.kind == "definition"]
    require_well_founded(definitions)
    return result


def _trace(proof: Any, numbers: dict[int, int]) -> Lemma:
    """Walk down from a proof, stopping at the numbered lemmas."""
    from .chain import STEPS
    from .prover import INDUCTIONS, parents

    uses = []
    steps = []
    premises = []
    seen = set()
    todo = [proof]
    rules = set(map(id, INDUCTIONS))
    while todo:
        node = todo.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if id(node) in numbers and node is not proof:
            uses.append(numbers[id(node)])
            continue
        if id(node) in STEPS:
            steps.append(STEPS[id(node)])
        below = list(parents(node.reason))
        todo += below
        by_logic_alone = node.reason in ([], ["herbrand"]) or id(node) in rules
        if node.reason == "definition":
            defined = node.thm.body().arg(0).decl().name()
            premises.append(Premise("definition", defined, node.thm))
        elif node.admit or not (below or by_logic_alone):
            reasons = [*node.reason, "", ""]  # an axiom need not give any
            kind, name = reasons[:2]
            premises.append(Premise(str(kind), str(name), node.thm))
    steps.sort(key=lambda step: step.__code__.co_firstlineno)
    premises.sort(key=lambda leaf: (leaf.kind, leaf.name))
    return Lemma(proof, sorted(uses), steps, premises)
