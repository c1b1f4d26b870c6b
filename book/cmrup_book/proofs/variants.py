"""A reader's subclass of `PlainCMRUP`, as formulas that the solver can follow."""

import inspect
from typing import Any, NamedTuple

import numpy as np
import z3

from cmrup.plain import PlainCMRUP

from .._edits import _METHODS, _STATE, _altered_by, _reached
from .._edits import other_changes as other_changes
from . import steps
from .sealed import Instance, Sealed
from .steps import _ARGUMENTS, _ARITY
from .symbolic import Hazard, Path, as_term, explore, is_whole

METHODS = tuple(_ARITY)
_TAKES_A_WHOLE_NUMBER = ("radius", "redirect")  # first: a count, or an index
DIM = z3.Real("d")
CONSTANTS = {  # the attributes that a formula may read, and the symbol for each
    "horizon": steps.T,
    "dim": DIM,
    "max_price": steps.B,
    "noise_bound": steps.c,
    "c_ucb": steps.C,
    "log_t": steps.log_T,
    "delta": steps.delta,
}
_GIVEN = ("horizon", "dim", "max_price", "noise_bound", "c_ucb")  # to __init__, before the seed


class Unfollowable(Exception):
    """A formula cannot be turned into a term."""


class _Formula(NamedTuple):
    term: Any  # in terms of _ARGUMENTS and CONSTANTS
    hazards: list[Hazard]


class Formulas:
    """What `steps.using` needs: a variant's methods, as terms.

    One that cannot be followed raises `Unfollowable` where it is used. But if it may alter what
    the others rely on, or `__init__` cannot be followed, that is raised at once.
    """

    def __init__(self, variant: type) -> None:
        _follow(variant, "__init__")
        self.followed: dict[str, _Formula] = {}
        self.unfollowed: dict[str, str] = {}  # the reason, for each
        for name in METHODS:
            try:
                self.followed[name] = _follow(variant, name)
            except Unfollowable as error:
                self.unfollowed[name] = str(error)
        self.changed = [
            name
            for name, formula in self.followed.items()
            if not formula.term.eq(steps.own_formula(name, *_ARGUMENTS[: _ARITY[name]]))
        ]
        altered = {name: _altered_by(variant, name) for name in self.unfollowed}
        self.keep_state = any(altered.values())
        relied_on = {*_STATE, *_METHODS, *_reached(variant, self.followed).names}
        for name, reason in self.unfollowed.items():
            if shared := altered[name] & relied_on:
                raise Unfollowable(f"{reason}. It may alter {min(shared)}")

    def __call__(self, name: str, *arguments: Any) -> Any:
        if name in self.unfollowed:
            raise Unfollowable(self.unfollowed[name])
        if name not in self.changed:
            return steps.own_formula(name, *arguments)
        return _at(self.followed[name].term, name, arguments)

    def hazards(self, name: str, *arguments: Any) -> list[Hazard]:
        found = self.followed[name].hazards
        return [Hazard(what, _at(when, name, arguments)) for what, when in found]


def formula_of(variant: type) -> Formulas:
    """The variant's methods, run on symbols. Raises `Unfollowable` if one of them cannot be."""
    formulas = Formulas(variant)
    for reason in formulas.unfollowed.values():
        raise Unfollowable(reason)
    return formulas


def _at(term: Any, name: str, arguments: tuple[Any, ...]) -> Any:
    if name == "redirect":  # `quote` hands it Δ/c, whichever τ the proof uses
        j, b, _ = arguments
        arguments = (j, b, steps.delta / steps.c)
    return z3.substitute(term, *zip(_ARGUMENTS, map(as_term, arguments), strict=False))


def _follow(variant: type, name: str) -> _Formula:
    def call(path: Path) -> Any:
        try:
            policy = _construct(variant, path)
            if name == "__init__":
                return 0
            first, *others = _ARGUMENTS[: _ARITY[name]]
            whole = name in _TAKES_A_WHOLE_NUMBER
            value = policy.read(name)(path.number(first, whole), *map(path.number, others))
        except AssertionError:
            path.hazard("raise an error")
            return 0
        return as_term(_index(value, path) if name == "redirect" else value)

    try:
        # A comparison gives Python's bool or NumPy's, and True + True is 2 for only one of them.
        (term,), hazards = explore(call, truth=bool)
        (again,), _ = explore(call, truth=np.bool_)
        if not term.eq(again):
            raise TypeError("it adds truth values, which NumPy and Python do differently")
    except Exception as error:
        raise Unfollowable(f"The solver cannot follow {name}: {error}") from error
    return _Formula(term, hazards)


def _construct(variant: type, path: Path) -> Instance:
    """The variant's own `__init__`, on symbols."""
    constants = {
        name: path.number(symbol, whole=name in ("horizon", "dim"))
        for name, symbol in CONSTANTS.items()
    }

    policy = Instance(variant, reserved={*_STATE, *vars(PlainCMRUP)})

    def plain_init(*arguments: Any, **options: Any) -> None:
        passed = inspect.signature(PlainCMRUP).bind(*arguments, **options).arguments
        for name in _GIVEN:
            if passed.get(name) is not constants[name]:
                raise TypeError(f"it does not pass {name} on as it came")
        policy.attributes.update(constants)

    policy.stand_ins[PlainCMRUP.__init__] = plain_init
    policy.construct(*(constants[name] for name in _GIVEN), Sealed("the seed"))
    if "delta" not in policy.attributes:
        raise TypeError("it does not call PlainCMRUP's")
    return policy


def _index(result: Any, path: Path) -> Any:
    """The index in what `redirect` returned."""
    if not (type(result) is tuple and len(result) == 2):
        raise TypeError("it must return the index to play and a mode")
    index, mode = result
    if type(mode) not in (str, int):
        raise TypeError("its mode must be text")
    if mode == "explore":
        path.hazard('return the mode "explore", whose answers are not counted')
    if not is_whole(index):
        path.hazard("return an index that is not an int")
    return index
