"""Noise laws made of atoms and uniform pieces, with exact demand and an exact oracle."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..engine.args import _as_floats, number, positive
from ..engine.jit import Array, compiled


class NoiseLaw(Protocol):
    """What a market asks of its noise ξ. `Noise` says what each method gives."""

    mean: float  #: of ξ
    support: tuple[float, float]  #: its least and greatest values, which may be infinite

    def survival(self, w: ArrayLike) -> Array: ...
    def demand(self, price: ArrayLike, u: ArrayLike) -> Array: ...
    def oracle(self, u: Array, max_price: float) -> tuple[Array, Array]: ...
    def draw(self, rng: np.random.Generator, n: int) -> Array: ...


class Noise:
    """Any mixture of atoms `{location: mass}` and uniform pieces `{(low, high): mass}`.

    >>> cliff = Noise(atoms={0: 0.3}, pieces={(-1, 1): 0.7})
    >>> cliff.survival([0, 1e-12]).round(2)
    array([0.65, 0.35])
    """

    def __init__(
        self,
        atoms: Mapping[float, float] | None = None,
        pieces: Mapping[tuple[float, float], float] | None = None,
    ) -> None:
        self.atoms = _masses("atoms", atoms)
        self.pieces = _masses("pieces", pieces)
        parts = [(number("a location in atoms", a), a, m) for a, m in self.atoms.items()]
        parts += [(*_interval(ends), mass) for ends, mass in self.pieces.items()]
        self._parts = np.array(parts, dtype=float).reshape(-1, 3)
        low, high, mass = self._parts.T
        if abs(mass.sum() - 1) > 1e-9:
            raise ValueError(f"the masses of atoms and pieces must sum to 1, got {mass.sum()}")
        self.mean = float(mass @ (low + high) / 2)
        self.support = (float(low.min()), float(high.max()))

        # S is linear on each (left, right] between neighbouring knots.
        right = np.unique([low, high])
        left = np.append(-np.inf, right[:-1])
        density = np.zeros(len(right))
        for (start, end), weight in self.pieces.items():
            density[(start < right) & (right <= end)] += weight / (end - start)
        self._segments = np.column_stack([left, right, self.survival(right), density])

    def survival(self, w: ArrayLike) -> Array:
        """S(w) = P(ξ ≥ w). An atom at w counts."""
        return self.demand(w, 0.0)

    def demand(self, price: ArrayLike, u: ArrayLike) -> Array:
        """P(price ≤ u + ξ), rounded as the sale itself is: (u + a) − u need not equal a."""
        price, u = np.broadcast_arrays(_as_floats("price", price), _as_floats("u", u))
        chance = np.zeros(price.size)
        _demand(self._parts, price.flatten(), u.flatten(), chance)
        return chance.reshape(price.shape)[()]

    def oracle(self, u: Array, max_price: float) -> tuple[Array, Array]:
        """The best price in [0, max_price] for each u, and its expected revenue."""
        price, revenue = np.zeros((2, len(u)))
        _oracle(self._segments, u, max_price, price, revenue)
        return price, revenue

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """n independent values of ξ."""
        values = np.empty(n)
        _draw(self._parts, rng.random(n), values)
        return values

    def centered(self) -> "Noise":
        """The same law, shifted to mean zero as Assumption 1 asks."""
        shift = self.mean
        return Noise(
            {a - shift: mass for a, mass in self.atoms.items()},
            {(low - shift, high - shift): mass for (low, high), mass in self.pieces.items()},
        )

    def __repr__(self) -> str:
        return f"Noise(atoms={self.atoms}, pieces={self.pieces})"


def _masses(name: str, parts: Mapping[Any, float] | None) -> dict[Any, float]:
    if parts is not None and not isinstance(parts, Mapping):
        raise ValueError(f"{name} must be a dict from place to mass, got {parts!r}")
    return {at: positive(f"a mass in {name}", mass) for at, mass in (parts or {}).items()}


def _interval(ends: Any) -> tuple[float, float]:
    if isinstance(ends, tuple) and len(ends) == 2:
        low, high = (number("an end in pieces", end) for end in ends)
        if low < high:
            return low, high
    raise ValueError(f"each key of pieces must be (low, high) with low < high, got {ends!r}")


@compiled
def _demand(parts: Array, price: Array, u: Array, out: Array) -> None:
    for low, high, mass in parts:
        if low == high:
            for t in range(len(u)):
                out[t] += mass * (price[t] <= u[t] + low)
        else:
            density = mass / (high - low)
            for t in range(len(u)):
                out[t] += min(max((u[t] + high - price[t]) * density, 0.0), mass)


@compiled
def _oracle(segments: Array, u: Array, max_price: float, price: Array, revenue: Array) -> None:
    """On a segment revenue is a parabola: its best point is the vertex or an end."""
    for left, right, at_right, density in segments:
        root = right + at_right / density if density > 0 else np.inf
        for t in range(len(u)):
            w = min(max((root - u[t]) / 2, left), right, max_price - u[t])
            p = min(u[t] + w, max_price)
            value = p * (at_right + density * (right - w))
            better = (w >= left) & (value > revenue[t])
            price[t] = p if better else price[t]
            revenue[t] = value if better else revenue[t]


@compiled
def _draw(parts: Array, uniform: Array, out: Array) -> None:
    """Each part owns a stretch of [0, 1) as long as its mass."""
    start = 0.0
    for low, high, mass in parts:
        stretch = (high - low) / mass
        for t in range(len(uniform)):
            value = min(low + (uniform[t] - start) * stretch, high)
            out[t] = value if uniform[t] >= start else out[t]
        start += mass
