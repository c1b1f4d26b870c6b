"""How this package compiles things, and its one inner product."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

try:
    from numba import njit
    from numba.extending import register_jitable
except ModuleNotFoundError:  # as in a browser. The same functions then run as plain Python.
    njit = register_jitable = None

Array = NDArray[Any]  #: A NumPy array.
F = TypeVar("F", bound=Callable[..., Any])
PACKAGE = Path(__file__).parents[1]


def _is_ours(code: Any) -> bool:
    return str(getattr(code, "__module__", "")).startswith(("cmrup.", "cmrup_book."))


@cache
def _fingerprint(module: str) -> str:
    """A digest of all that this module's compiled code may inline: cmrup, and its own package.

    Numba watches only a function's own file, and would miss an edit to one that it inlines.
    """
    paths = set(PACKAGE.rglob("*.py"))
    file = getattr(sys.modules.get(module), "__file__", None)
    if file and "." in module:
        paths.update(Path(file).parent.glob("*.py"))
    sources = b"".join(path.read_bytes() for path in sorted(paths) if path.is_file())
    return hashlib.sha256(sources).hexdigest()[:12]


def compiled(function: F) -> F:
    """Compile on first use, and keep the result on disk under a name that any edit changes.

    A reader's code is not kept, since it may inline anything. No fastmath: digits must agree.
    """
    if njit is None:
        return function
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    dispatcher = njit(error_model="numpy", no_cfunc_wrapper=True)(function)
    enclosed = (cell.cell_contents for cell in function.__closure__ or ())
    if _is_ours(function) and all(_is_ours(each) for each in enclosed if callable(each)):
        with suppress(RuntimeError, AttributeError):  # no folder is writable, or Numba is off
            dispatcher.enable_caching()
    return dispatcher


def inlined(function: F) -> F:
    """Leave a function as plain Python, and let compiled code inline it.

    It may not allocate: counting references to its arrays would triple the cost of a round.
    """
    if register_jitable is None:
        return function
    return register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function)


def compiled_for(owner: Callable[..., Any], function: Any) -> Any:
    """Compile a closure over `owner`, under a cache name that no other owner shares."""
    owner_name = f"{owner.__module__}.{owner.__name__}_{_fingerprint(owner.__module__)}"
    function.__qualname__ = f"{owner_name}.{function.__name__}"
    return compiled(function)


@inlined
def dot(x: Array, theta: Array) -> float:
    """Summed left to right, so one row and a batch round alike. BLAS does not promise it."""
    total = 0.0
    for i in range(len(theta)):
        total += x[i] * theta[i]
    return total


@compiled
def dot_rows(rows: Array, theta: Array) -> Array:
    out = np.empty(len(rows))
    for t in range(len(rows)):
        out[t] = dot(rows[t], theta)
    return out
