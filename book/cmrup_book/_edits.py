"""What a reader's variant changes in `PlainCMRUP`, and what it only seems to change."""

import ast
import builtins
import dis
import inspect
import sysconfig
import textwrap
import types
import zlib
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cmrup.engine._overrides import _near_miss
from cmrup.plain import PlainCMRUP

_FORMULAS = ("probe_price", "radius", "optimistic_demand", "score", "redirect")
# The other methods, each with the `_checksum` of the code that proofs/model.py transcribes.
_LOOP = {
    "__init__": 1371101921,
    "quote": 2629667055,
    "observe": 1386198713,
    "lay_grid": 485836245,
}
_METHODS = (*_FORMULAS, *_LOOP)
_FRESH = vars(PlainCMRUP(1, 1, 1, 1))  # the attributes that __init__ sets
_STATE = {*_FRESH, "w", "theta", "n", "sales"}
_ALIKE = 0.75  # difflib's ratio: one slip in a name of five letters is still a near-miss
_LIBRARIES = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
_WRAPPED = ("__wrapped__", "__func__", "func", "fget")  # where decorators keep the function
_CHANGE_A_CONTAINER = {
    *("STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE"),  # instructions
    *("append", "extend", "insert", "pop", "remove", "clear", "sort", "reverse"),
    *("update", "setdefault", "popitem"),
}
_CHANGE_ANYTHING = {"setattr", "delattr", "vars", "globals", "exec", "__dict__", "__setattr__"}
_NOT_CONTAINERS = {*vars(builtins), "__class__", *(k for k in _FRESH if np.isscalar(_FRESH[k]))}
# A formula is handed û and its grid point, so one that fetches these may mean to alter them.
_NOT_NEEDED = {"w", "theta"}


def remarks_on(variant: type) -> list[str]:
    """A sentence on each edit that would be ignored, and one if nothing is changed at all."""
    remarks = []
    attributes = {
        name: inspect.getattr_static(variant, name)
        for name in _FRESH
        if name in dir(variant) and name not in dir(PlainCMRUP)
    }
    ignored = [name for name in attributes if not inspect.isdatadescriptor(attributes[name])]
    methods = [name for name in dir(PlainCMRUP) if callable(getattr(PlainCMRUP, name))]
    unchanged = [name for name in methods if _is_unchanged(variant, name)]
    # PlainCMRUP itself is what a reader hands in after editing plain.py.
    if variant is not PlainCMRUP and unchanged == methods and ignored == list(attributes):
        remarks.append(
            f"{variant.__name__} changes no formula and no other method, so it is the same as "
            f"PlainCMRUP. The five formulas are {', '.join(_FORMULAS)}."
        )
    if "__init__" in unchanged:
        remarks += [
            f"{variant.__name__}.{name} is ignored, because __init__ sets self.{name}."
            for name in ignored
        ]
    return [*remarks, *_never_called(variant)]


def _is_unchanged(variant: type, name: str) -> bool:
    """Is the method inherited, or pasted in and not edited?"""
    mine, original = (inspect.getattr_static(kind, name) for kind in (variant, PlainCMRUP))
    return mine is original or (_checksum(mine) or mine) == _checksum(original)


def _never_called(variant: type) -> Iterator[str]:
    """A sentence on each method that looks like an override, and that the policy never calls."""
    used = _reached(variant, _METHODS)
    order = variant.__mro__
    for kind in order[:-1]:  # all but `object`
        is_hidden = order.index(kind) > order.index(PlainCMRUP)
        for name, member in vars(kind).items():
            if not (callable(member) or hasattr(member, "__get__")):
                continue
            label = f"{kind.__name__}.{name}"
            if is_hidden and name in _FORMULAS and kind.__name__ not in used.names:
                if inspect.getattr_static(variant, name) is not member:
                    yield f"{label} is ignored. List {kind.__name__} before PlainCMRUP as a base."
            elif id(member) not in used.objects and (meant := _meant(name)):
                yield f"{label} overrides nothing, and is never called. Did you mean {meant}?"


def _meant(name: str) -> str | None:
    """The method whose name this one nearly spells, abbreviates or extends."""
    words = set(name.lower().split("_"))
    letters = name.lower().replace("_", "")
    akin = (f for f in _FORMULAS if f.replace("_", "") in letters or words & set(f.split("_")))
    return _near_miss(name, _METHODS, _ALIKE) or next(akin, None)


def other_changes(variant: type) -> list[str]:
    """What differs from the original, apart from the formulas and an `__init__` of one's own."""
    methods = [name for name, value in vars(PlainCMRUP).items() if inspect.isfunction(value)]
    hooks = ["__getattr__", "__getattribute__", "__setattr__", "__new__", "__del__"]
    changed = [
        name
        for name in [*methods, *hooks, *sorted(_STATE)]
        if name not in (*_FORMULAS, "__init__")
        and inspect.getattr_static(variant, name, None)
        is not inspect.getattr_static(PlainCMRUP, name, None)
    ]
    edited = [name for name in _LOOP if _checksum(vars(PlainCMRUP).get(name)) != _LOOP[name]]
    changed += [f"plain.py's {name}" for name in edited]
    return changed + ["the metaclass"] * (type(variant).__call__ is not type.__call__)


def _checksum(function: Any) -> int | None:
    """Of a function's body, without its docstring, comments and layout."""
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    except (OSError, SyntaxError, TypeError, ValueError):
        return None
    if not isinstance(definition, ast.FunctionDef) or definition.decorator_list:
        return None
    body = definition.body[bool(ast.get_docstring(definition)) :]
    signature = [argument.arg for argument in definition.args.args]
    return zlib.crc32("\n".join([*signature, *map(ast.unparse, body)]).encode())


def _altered_by(variant: type, method: str) -> set[str]:
    """The attributes and outside variables that a method may assign to, or alter in place."""
    used = _reached(variant, [method])
    if used.names & _CHANGE_ANYTHING:
        return used.names | _STATE
    changed = used.names & _NOT_NEEDED
    for code in used.code:
        for step in dis.get_instructions(code):
            action, _, target = step.opname.partition("_")
            outlives = target in ("ATTR", "GLOBAL") or step.argval in code.co_freevars
            if action in ("STORE", "DELETE") and outlives:
                changed.add(step.argval)
            in_place = step.opname == "BINARY_OP" and step.argrepr.endswith("=")  # such as *=
            if in_place or {step.opname, str(step.argval)} & _CHANGE_A_CONTAINER:
                changed |= used.names - used.immutable - _NOT_CONTAINERS
    return changed


class _Reached(NamedTuple):
    names: set[str]
    objects: dict[int, Any]  # by id
    code: list[types.CodeType]
    immutable: set[str]  # the names of functions, modules, numbers and the like


def _reached(variant: type, methods: Iterable[str]) -> _Reached:
    """What these methods may use. A name that they mention is looked up wherever they can see.

    The code of installed libraries is not entered.
    """
    found = _Reached(set(methods), {}, [], set())
    namespaces: list[Any] = []
    todo: list[Any] = [variant]
    while todo:
        for value in todo:  # which grows as we go
            if id(value) in found.objects:
                continue
            found.objects[id(value)] = value
            if isinstance(value, types.CodeType):
                found.code.append(value)
                found.names.update(value.co_names)
                found.names.update({*dir(variant)} & {*value.co_consts})  # for getattr
                todo += [part for part in value.co_consts if isinstance(part, types.CodeType)]
            elif inspect.isfunction(value) and not _is_installed(value):
                namespaces += [value.__globals__, inspect.getclosurevars(value).nonlocals]
                found.names.update(value.__code__.co_freevars)
                todo += [value.__code__, *(value.__defaults__ or ())]
            elif inspect.isclass(value):
                namespaces += map(vars, value.__mro__)
            elif inspect.ismodule(value):
                namespaces.append(vars(value))
            else:
                todo += [getattr(value, name) for name in _WRAPPED if hasattr(value, name)]
        named = [(k, space[k]) for space in namespaces for k in found.names & space.keys()]
        todo = [value for _, value in named if id(value) not in found.objects]
    mutable = {name for name, value in named if not isinstance(value, Hashable)} | _STATE
    found.immutable.update(name for name, _ in named if name not in mutable)
    return found


def _is_installed(function: types.FunctionType) -> bool:
    is_ours = function.__module__ == PlainCMRUP.__module__
    return function.__code__.co_filename.startswith(_LIBRARIES) and not is_ours
