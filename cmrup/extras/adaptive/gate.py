"""When to explore, and over which prices. The other rounds are CMRUP's."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...engine.jit import Array, compiled, dot, inlined
from ...formulas import DIRECT, EXPLORE, WAIT, log_horizon, signal
from ...policy import CMRUP
from .fit import Fit, add, leverage

PRACTICAL_BETA = 3 / 8  # of B. Chosen, like the next two, on seeds that the book does not use.
MARGIN = 2.0  # exploring prices reach this many standard errors of û beyond û ± c
ABSURD = 4.0  # a û this many standard errors too far out is ignored
_probe = CMRUP._rounds.batch


class Gate(NamedTuple):
    limit: float  # (Δ/β)², the greatest leverage at which the policy relies on û
    max_price: float
    reach: float  # c; or ∞, to explore on all of [0, B]


class Certificate(NamedTuple):
    ridge: float  #: λ
    potential: float  #: L, a bound on log(det G / λ^d)
    beta: float
    delta: float  #: the Δ that balances exploring against the grid


def certificate(
    T: int, d: int, B: float, c: float, B_x: float, B_theta: float, redirect: str = "unit-free"
) -> Certificate:
    ridge = (B / (2 * B_theta)) ** 2
    L = d * math.log1p(T * B_x**2 / (d * ridge))
    beta = B / 2 * (1 + math.sqrt(4 * log_horizon(T) + L))
    # The bound charges 6Δ + 2Bτ a round, and τ grows with Δ unless it is balanced.
    charge_per_delta = 6 if redirect == "balanced" else 6 + 2 * B / c
    delta = (2 * B * L * beta**2 / (charge_per_delta * T)) ** (1 / 3)
    return Certificate(ridge, L, beta, delta)


@inlined
def _decide(fit: Fit, gate: Gate, x: Array) -> tuple[int, float, float]:
    """DIRECT to probe; or EXPLORE, or WAIT for a context to ignore, with a range of prices."""
    h = leverage(fit, x)
    B = gate.max_price
    if h <= gate.limit:
        return DIRECT, 0.0, B
    u_hat = dot(x, fit.theta)
    error = B / 2 * math.sqrt(h)
    if abs(u_hat - B / 2) > B + gate.reach + ABSURD * error:
        return WAIT, 0.0, B
    # Only prices near the valuation say anything about it.
    half = gate.reach + MARGIN * error
    centre = min(max(u_hat, 0.0), B)
    return EXPLORE, max(centre - half, 0.0), min(centre + half, B)


@inlined
def _learn(fit: Fit, gate: Gate, x: Array, low: float, high: float, sold: float) -> None:
    """Fit the answer to a price that was uniform on [low, high]. A narrow range weighs more."""
    narrowing = gate.max_price / (high - low)
    add(fit, x, signal(sold, low, high), narrowing * narrowing)


# These two take plain tuples, which Numba accepts several times faster than named ones.
@compiled
def decide(fit: Any, gate: Any, x: Array) -> tuple[int, float, float]:
    return _decide(Fit(*fit), Gate(*gate), x)


@compiled
def learn(fit: Any, gate: Any, x: Array, low: float, high: float, sold: float) -> None:
    _learn(Fit(*fit), Gate(*gate), x, low, high, sold)


@compiled
def batch(
    fit: Fit, gate: Gate, probing: Any, xs: Array, ys: Array, prices: Array, notes: Array
) -> Array:
    """Each uniform draw in `prices` is replaced by a price. Gives the gate's decisions."""
    grid, k, no_warmup, cusum = probing
    decisions = np.empty(len(xs), np.int8)
    start = 0  # of the present run of probes
    for t in range(len(xs) + 1):
        if t < len(xs):
            decisions[t], low, high = _decide(fit, gate, xs[t])
            if decisions[t] == DIRECT:
                continue
        if start < t:  # θ̂ stands still between exploring rounds
            run = slice(start, t)
            _probe(
                grid, k, fit.theta, xs[run], ys[run], no_warmup, prices[run], notes[run], cusum
            )
        if t < len(xs):
            prices[t] = low + (high - low) * prices[t]
            start = t + 1
            if decisions[t] == EXPLORE:
                _learn(fit, gate, xs[t], low, high, 1.0 if prices[t] <= ys[t] else 0.0)
    return decisions


@compiled
def _greatest_length(contexts: Array) -> float:
    greatest = 0.0
    for t in range(len(contexts)):
        greatest = max(greatest, dot(contexts[t], contexts[t]))
    return math.sqrt(greatest)
