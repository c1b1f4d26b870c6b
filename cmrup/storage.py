"""Rebuild a saved policy. The book's reference describes the format."""

import os
from typing import Any

from . import extras
from .delta import _RULES as RULES
from .engine import document
from .engine.base import Policy
from .engine.document import FORMAT, READABLE, VERSION  # noqa: F401  (released under this module)
from .extras.adaptive import AdaptiveCMRUP
from .extras.doubling import Doubling
from .extras.extended import ExtendedCMRUP
from .policy import CMRUP

_POLICIES: dict[str, Any] = {
    kind._saved_as: kind for kind in (CMRUP, AdaptiveCMRUP, ExtendedCMRUP, Doubling)
}


def __getattr__(name: str) -> Any:
    if name != "POLICIES":  # which includes RefitUCB, and so loads SciPy
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _POLICIES.setdefault("RefitUCB", extras.refit.RefitUCB)
    return _POLICIES


def save(policy: Policy, path: str | os.PathLike[str]) -> None:
    Policy.save(policy, path)


def load(path: str | os.PathLike[str]) -> Policy:
    """The policy that `policy.save(path)` wrote, ready to carry on where it stopped."""
    body = document.read(path)
    try:
        body = document.decode(body, RULES)
        kinds = _POLICIES if body["kind"] in _POLICIES else __getattr__("POLICIES")
        return kinds[body["kind"]]._from_body(body)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} holds no policy that cmrup can read: {error!r}") from error
