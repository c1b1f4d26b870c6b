"""A grid's `bounds` under their released keyword, `lids`. Only an old import path loads this."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from .grid import Grid


def _taking_lids(method: Callable[..., Grid]) -> Callable[..., Grid]:
    @wraps(method)  # Numba reads the fields from the signature
    def adapted(*by_place: Any, **by_name: Any) -> Grid:
        if "lids" in by_name:
            by_name["bounds"] = by_name.pop("lids")
        return method(*by_place, **by_name)

    return adapted


new = _taking_lids(Grid.__new__)
replace = _taking_lids(Grid._replace)
