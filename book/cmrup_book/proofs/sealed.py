"""Run a reader's code where it can compute, and do nothing else.

Whatever the code names (a global, a default, a closure, an attribute) reaches it through
`seal`. Numbers, text and tuples pass. Functions are sealed in turn, and modules, classes, lists
and dicts can only be read. Any other use of anything raises a TypeError. So the code can keep
nothing from one call to the next, and has no way to ask whether a number is a symbol.
"""

import builtins
import dis
import functools
import inspect
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from . import steps
from .symbolic import Number, as_term


def _log(x: Number) -> Number:
    if not as_term(x).eq(steps.T):
        raise TypeError("it takes the logarithm of something other than the horizon")
    return x._path.number(steps.log_T)


def _float(x: Number) -> Number:
    return x._path.number(x)


# The functions that may be given a symbol, and what each then does.
ON_SYMBOLS: dict[Any, Callable[..., Any]] = {
    abs: abs,
    bool: bool,
    float: _float,
    int: math.trunc,
    len: len,
    max: max,
    min: min,
    pow: pow,
    range: range,
    sum: sum,
    math.cbrt: lambda x: x ** (1 / 3),
    math.ceil: math.ceil,
    math.fabs: lambda x: _float(abs(x)),
    math.floor: math.floor,
    math.log: _log,
    math.pow: lambda x, power: _float(x**power),
    math.sqrt: Number.sqrt,
    np.abs: abs,
    np.cbrt: lambda x: x ** (1 / 3),
    np.ceil: lambda x: _float(x.__ceil__()),
    np.clip: lambda x, a_min, a_max: min(max(x, a_min), a_max),
    np.floor: lambda x: _float(x.__floor__()),
    np.log: _log,
    np.maximum: lambda x, y: max(x, y),
    np.minimum: lambda x, y: min(x, y),
    np.power: lambda x, power: x**power,
    np.sqrt: Number.sqrt,
    np.square: lambda x: x * x,
    np.where: lambda condition, x, y: x if condition else y,
}
# Instructions that no object has a say in, and which would therefore get past `seal`.
UNSEALED = {
    "STORE_GLOBAL": "changes a global variable",
    "DELETE_GLOBAL": "changes a global variable",
    "PUSH_EXC_INFO": "catches errors",
    "IS_OP": "compares with `is`",
    "MATCH_SEQUENCE": "inspects types",
    "MATCH_MAPPING": "inspects types",
}
_REBIND = (
    "STORE_DEREF",
    "DELETE_DEREF",
)  # harmless, unless the variable is an outer function's

# np.int_ is np.int64, except in a browser.
_PLAIN = (int, float, bool, str, range, type(None), np.float64, np.int64, np.int_, np.bool_)


def _if_allowed(operation: str, complaint: str) -> Any:
    def method(self: "Sealed", /, *arguments: Any, **options: Any) -> Any:
        inside = _inside(self)
        if operation not in inside:
            raise TypeError(complaint.format(*arguments, name=inside["name"]))
        return inside[operation](*arguments, **options)

    return method


class Sealed:
    """Stands for an object, and allows only the operations for which it is given a function."""

    def __init__(self, name: str, **allowed: Any) -> None:
        _inside(self).update(allowed, name=name)

    _UNKNOWN = "it uses {name}, which the proof knows nothing about"
    __getattribute__ = _if_allowed("read", _UNKNOWN)
    __setattr__ = _if_allowed("write", "it changes {name}.{0}")
    __call__ = _if_allowed("call", _UNKNOWN)
    __getitem__ = _if_allowed("item", _UNKNOWN)
    __setitem__ = _if_allowed("write_item", "it changes {name}")
    __iter__ = _if_allowed("iterate", _UNKNOWN)
    __len__ = _if_allowed("length", _UNKNOWN)
    # Every object has these, so they must be taken away. Arithmetic fails by itself.
    __bool__ = __eq__ = __hash__ = __repr__ = _if_allowed("never", _UNKNOWN)


def _inside(sealed: Sealed) -> dict[str, Any]:
    return object.__getattribute__(sealed, "__dict__")


def seal(value: Any, name: str) -> Any:
    """`value` as sealed code sees it. `name` is what the code calls it, for messages."""
    kind = type(value)
    if kind in (*_PLAIN, Number, Sealed):
        return value
    if kind is tuple:
        return tuple(seal(part, name) for part in value)
    if kind in (list, dict):
        return Sealed(
            name,
            item=lambda key: seal(value[key], name),
            iterate=lambda: (seal(part, name) for part in value),
            length=lambda: len(value),
        )
    if kind is types.FunctionType:
        return Sealed(name, call=functools.partial(_call_sealed, value))
    if _is_mathematical(value):
        return Sealed(name, call=functools.partial(_call_mathematical, value, name))
    if kind is type and issubclass(value, BaseException):
        return AssertionError  # so that `raise` looks to the caller like a failed assert
    if kind in (type, types.ModuleType):

        def read(attribute: str) -> Any:
            found = inspect.getattr_static(value, attribute)
            return _member(found, f"{name}.{attribute}", value)

        return Sealed(name, read=read, stands_for=value)
    return Sealed(name)


def _is_mathematical(value: Any) -> bool:
    in_math = type(value) is types.BuiltinFunctionType and value.__self__ is math
    return in_math or type(value) is np.ufunc or any(value is known for known in ON_SYMBOLS)


def _call_mathematical(function: Any, name: str, /, *arguments: Any, **options: Any) -> Any:
    if function is np.where or Number in map(type, arguments):
        if function not in ON_SYMBOLS:
            raise TypeError(f"Z3 does not know {name}")
        function = ON_SYMBOLS[function]
    return seal(function(*arguments, **options), name)


def _call_sealed(function: Any, /, *arguments: Any, **options: Any) -> Any:
    """Call a copy of a Python function, in which everything that it names is sealed."""
    first = arguments[0] if arguments else None
    instance = _inside(first).get("instance") if type(first) is Sealed else None
    if instance and function in instance.stand_ins:
        return instance.stand_ins[function](*arguments[1:], **options)
    code = function.__code__
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    closure = {name: seal(cell.cell_contents, name) for name, cell in cells}
    visible = vars(builtins) | function.__globals__
    names = {name: seal(visible[name], name) for name in _globals(code) if name in visible}
    names["__builtins__"] = {
        "__import__": lambda name, *rest: seal(__import__(name, *rest), name)
    }
    if instance and "__class__" in closure and visible["super"] is super:
        names["super"] = lambda kind=closure["__class__"], this=first: _inside(this)[
            "instance"
        ].above(_inside(kind)["stands_for"])
    copy = types.FunctionType(
        code,
        names,
        argdefs=seal(function.__defaults__, "a default argument"),
        closure=tuple(map(types.CellType, closure.values())),
    )
    defaults = function.__kwdefaults__ or {}
    copy.__kwdefaults__ = {name: seal(value, name) for name, value in defaults.items()}
    return copy(*arguments, **options)


@functools.lru_cache(maxsize=256)
def _globals(code: types.CodeType) -> frozenset[str]:
    """The names that a function may look up, once its instructions are seen to be harmless."""
    if unknown := {*UNSEALED, *_REBIND} - dis.opmap.keys():
        raise TypeError(f"this Python has no instruction {min(unknown)}, so it cannot be read")
    for name in code.co_names:
        if name.startswith("__") and name != "__init__":
            raise TypeError(f"it inspects {name}")
    for instruction in dis.get_instructions(code):
        if instruction.opname in UNSEALED:
            raise TypeError(f"it {UNSEALED[instruction.opname]}")
        if instruction.opname in _REBIND and instruction.argval in code.co_freevars:
            raise TypeError(f"it changes {instruction.argval}, which outlives the call")
    inner = [_globals(part) for part in code.co_consts if isinstance(part, types.CodeType)]
    return frozenset(code.co_names).union(*inner)


def _member(found: Any, name: str, owner: Any, instance: Sealed | None = None) -> Any:
    """An attribute of a class or a module, sealed, and bound as Python would bind it."""

    def bound(function: Any, first: Any) -> Sealed:
        method = seal(function, name)
        return Sealed(name, call=lambda *rest, **options: method(first, *rest, **options))

    if type(found) is staticmethod:
        return seal(found.__func__, name)
    if type(found) is classmethod:
        return bound(found.__func__, seal(owner, "cls"))
    if instance is not None and type(found) is property:
        return bound(found.fget, instance)()
    if instance is not None and type(found) is types.FunctionType:
        return bound(found, instance)
    return seal(found, name)


class Instance:
    """An object of the class `kind`. Its methods get `sealed` as their `self`.

    Its `__init__` may set any attribute that is not `reserved`, and later calls may set none.
    `stand_ins` gives functions to call in place of some of the class's own.
    """

    def __init__(self, kind: type, reserved: set[str]) -> None:
        self.kind = kind
        self.reserved = reserved
        self.stand_ins: dict[Any, Callable[..., Any]] = {}
        self.attributes: dict[str, Any] = {}
        self.constructed = False
        self.sealed = Sealed("self", read=self.read, write=self.write, instance=self)

    def construct(self, *arguments: Any) -> None:
        self.read("__init__")(*arguments)
        self.constructed = True

    def read(self, attribute: str) -> Any:
        if attribute in self.attributes:
            return seal(self.attributes[attribute], f"self.{attribute}")
        return self._inherited(self.kind.__mro__, attribute)

    def write(self, attribute: str, value: Any) -> None:
        on_class = inspect.getattr_static(self.kind, attribute, None)
        if self.constructed or attribute in self.reserved or inspect.isdatadescriptor(on_class):
            raise TypeError(f"it changes self.{attribute}")
        self.attributes[attribute] = value

    def above(self, kind: type) -> Sealed:
        """What `super()` gives in a method of `kind`."""
        order = self.kind.__mro__
        later = order[order.index(kind) + 1 :]
        return Sealed("super()", read=functools.partial(self._inherited, later))

    def _inherited(self, classes: tuple[type, ...], attribute: str) -> Any:
        for kind in classes:
            if attribute in vars(kind):
                found = vars(kind)[attribute]
                return _member(found, f"self.{attribute}", self.kind, self.sealed)
        raise TypeError(f"it uses self.{attribute}, which the proof knows nothing about")
