"""Checks on scalar arguments, and the random streams a seed stands for."""

import math
from collections.abc import Collection
from decimal import Decimal
from numbers import Rational, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

_STREAMS = ("policy", "contexts", "noise", "bootstrap")  # the purposes that `stream` knows
MAX_DIM = 2000  # memory grows as d², and a fit's time as d³
_LONGEST_HORIZON = 1e30  # for a policy with a Stage 1, whose length is found exactly
_MOST_ROUNDS = 1e15  # to simulate, which would take years
_SQUARABLE = 1e150  # for a setting whose square must be finite
#: A whole number, a NumPy Generator, or None for a fresh seed.
Seed = int | np.random.Generator | None


def _as_floats(name: str, values: Any) -> NDArray[np.float64]:
    """An array of any shape, which may hold infinities."""
    try:
        return np.asarray(values, dtype=float)
    except (OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric, and within ±1.8e308: {error}") from None


def number(name: str, value: Any, most: float = math.inf) -> float:
    if isinstance(value, Decimal) and value.is_finite():
        value = float(value)
    elif isinstance(value, Rational):  # too large for a float, perhaps
        _as_floats(name, value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    if float(value) > most:
        raise ValueError(f"{name} must be at most {most:g}, got {float(value):g}")
    return float(value)


def positive(name: str, value: Any, most: float = math.inf) -> float:
    if number(name, value, most) <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return float(value)


def probability(name: str, value: Any) -> float:
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if number(name, value, most) % 1 or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def feature_count(name: str, value: Any, least: int = 1) -> int:
    count = whole(name, value, least)
    if count > MAX_DIM:
        raise ValueError(
            f"{name} must be at most {MAX_DIM:,}, got {count:,}: the fit needs a dim × dim "
            "matrix. Drop features, or merge rare categories"
        )
    return count


def price_limits(floor: Any, cap: Any, max_price: Any) -> tuple[Any, Any, float, float]:
    """The floor and the cap, each a float or None, then the lowest and highest allowed price."""
    top = positive("max_price", max_price)
    floor = None if floor is None else number("price_floor", floor)
    cap = None if cap is None else positive("price_cap", cap)
    low = floor or 0.0
    high = min(cap or top, top)
    if not 0 <= low < high:
        raise ValueError(
            f"price_floor must be at least 0 and below price_cap and max_price, got {low}"
        )
    return floor, cap, low, high


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {list(options)}, got {value!r}")
    return value


def stream(seed: Seed, purpose: str) -> np.random.Generator:
    """One seed gives each purpose an independent generator. None draws a fresh seed.

    A Generator gives a new child of its seed each time, and its own draws are left as they would
    be. If its state did not come from that seed, it is drawn from instead.
    """
    if isinstance(seed, np.random.Generator):
        if _follows_its_seed(seed.bit_generator):
            return np.random.default_rng(seed.spawn(1)[0].bit_generator.seed_seq)  # type: ignore[arg-type]
        return np.random.default_rng(seed.integers(2**32, size=4))
    entropy = None if seed is None else whole("seed", seed, least=0)
    key = (_STREAMS.index(purpose),)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


def _follows_its_seed(bits: Any) -> bool:
    """Not so after `jumped`, or with a state that was set: NumPy then keeps an unrelated seed."""
    if not isinstance(bits.seed_seq, np.random.SeedSequence):
        return False
    now = bits.state["state"]
    at_first = type(bits)(bits.seed_seq).state["state"]
    # PCG64's increment names its stream, and drawing leaves it alone.
    compared = ["inc"] if "inc" in now else now
    return all(np.array_equal(now[key], at_first[key]) for key in compared)
