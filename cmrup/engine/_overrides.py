"""A compiled policy calls no method for its formulas, so a reader's override would do nothing."""

import inspect
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from ..plain import PlainCMRUP
from .jit import _is_ours

_ROUND = ("quote", "observe", "_choose", "_learn", "_play")
_FORMULAS = {
    name: method
    for name, method in vars(PlainCMRUP).items()
    if inspect.isfunction(method) and name not in _ROUND and not name.startswith("_")
}


def _ignored(kind: type, attributes: dict[str, Any]) -> list[str]:
    """A message for each function of the reader's that poses as a formula, and is never called."""
    called: set[str] = set()  # our private methods, and those that their own round names
    theirs = []
    for members in (*map(vars, kind.__mro__[:-1]), attributes):
        for name, value in members.items():
            function = getattr(value, "__func__", value)  # inside a static or class method
            if not callable(function):
                continue
            if _is_ours(function):
                called.update([name] if name.startswith("_") else [])
            elif name in _ROUND and inspect.isfunction(function):
                called.update(function.__code__.co_names)
            else:
                theirs.append((name, function))
    return [
        f"{kind.__name__}.{name} is ignored: this policy's formulas are compiled. To change "
        f"{formula}, override it in a subclass of cmrup.PlainCMRUP."
        for name, function in theirs
        if name not in called and (formula := _posing_as(name, function))
    ]


def _posing_as(name: str, function: Any) -> str | None:
    """A common word is no formula unless its arguments agree: `score(self)`, `store(self, x)`."""
    if not (near := _near_miss(name, _FORMULAS)):
        return None
    formula = _FORMULAS[near]
    if "_" not in formula.__name__ and inspect.isfunction(function):
        given, wanted = (
            set(inspect.signature(f).parameters) - {"self"} for f in (function, formula)
        )
        takes_as_many = len(given) >= len(wanted) or inspect.getfullargspec(function).varargs
        if not (given & wanted or takes_as_many):
            return None
    return formula.__name__


def _near_miss(name: str, methods: Iterable[str], cutoff: float = 0.8) -> str | None:
    """The method that `name` nearly spells. At 0.8, one slip in five letters is near enough."""
    spellings = {method.replace("_", ""): method for method in methods}
    near = get_close_matches(name.replace("_", "").lower(), spellings, 1, cutoff)
    return spellings[near[0]] if near else None
