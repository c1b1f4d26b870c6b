"""Keep a policy's state whole through threads, Ctrl-C, copies, and warnings raised as errors."""

import copy
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from ._overrides import _ignored
from .old_names import warning_key


class PricingWarning(UserWarning):
    """The policy carries on, but something in the problem is likely to cost revenue."""


class _Upkeep:
    _names_checked = 0  # how many attributes it and its class had at `_check_overrides`

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for message in _ignored(cls, {}):
            warnings.warn(message, PricingWarning, stacklevel=3)

    def __init__(self) -> None:
        self._warned: list[str] = []  # the keys of the warnings given
        self._pending_warnings: list[tuple[str, str]] = []  # (key, message)
        # Raised before each update and lowered after, so that Ctrl-C or an error leaves it raised.
        self._half_updated = False
        self._lock = threading.RLock()

    @contextmanager
    def _updating(self) -> Iterator[None]:
        """Refuse all further use if the block is cut short. Too slow for `quote` and `observe`."""
        with self._lock:
            self._require_whole()
            self._half_updated = True
            yield
            self._half_updated = False

    def _require_whole(self) -> None:
        if self._half_updated:
            raise ValueError(
                "this policy was interrupted in the middle of an update, so its state cannot "
                "be trusted. Make a new one, or load the last file that you saved"
            )

    def _warn(self, message: str, key: str | None = None) -> None:
        """Queue a warning, once for each key, until the state is whole again."""
        key = key or warning_key(message)
        if key not in self._warned:
            self._warned.append(key)
            self._pending_warnings.append((key, message))

    def _flush_warnings(self) -> None:
        while self._pending_warnings:
            _, message = self._pending_warnings.pop(0)
            warnings.warn(message, PricingWarning, stacklevel=3)

    def _check_overrides(self, **assigned: Any) -> None:
        self._names_checked = len(vars(self)) + len(vars(type(self)))
        for message in _ignored(type(self), vars(self) | assigned):
            if message not in self._warned:
                warnings.warn(message, PricingWarning, stacklevel=3)
                self._warned.append(message)

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # two policies sharing one table would corrupt each other
