"""Build a round in which a lemma is false, with the variant's own code on numbers.

A failed step refutes nothing: the lemma may hold for another reason, and the solver's state may
never occur. This round can occur. It is the first of Stage 3, after a warm-up that played each
index equally often, with predictions that all erred alike. Each sale rate is within a standard
deviation of its mean, which any confidence event must allow.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..lemmas import threshold
from ..lemmas.plain import _with_fixed_delta
from .notation import figures

_COUNTS = (10**4, 10**6)  # at small ones, Bernstein's bound is rightly wide
_LONGEST_WARM_UP = 10**10  # that of the longest horizon
_MOST_INDICES = 1000
_SHARES = (1, 0.5)  # an atom's mass, as a share of the most that a mean of zero allows
_TOLERANCE = 1e-3  # for an upper bound that is found numerically
_STORIES = {
    3: "Take u = {u} and û = {û}. Probe {j} posts p = {p}, and p − u is outside its landing cell "
    "[{w_(j−1)}, {w_j}].",
    4: "An index sells with probability {m̄_j}. After {n_j} probes its sale rate can well be "
    "{m̂_j}. With C_ucb = {C_ucb}, its optimistic demand is D_j = {D_j}.",
    5: "Take u = {u}, û = {û} and Δ = {Δ}, after {n_j} probes of each index.",
    6: "Take u = {u}, û = {û} and Δ = {Δ}. After {n_j} probes of each index, index {j} has the "
    "best score. The policy posts {p_a}, where the best price is {p*}.",
}


def _witness(variant: type, lemma: int, near: dict[str, float], rule: str) -> Any:
    """A sentence and the values of a round that violates the lemma, with j and û as in `near`."""
    B, c, delta, u_hat = (near[name] for name in ("B", "c", "delta", "u_hat"))
    M = math.ceil(c / delta)
    if M > _MOST_INDICES:
        return None
    j = min(math.ceil(near["j"]), M - 1)
    hair = 1e-6 * delta + 1e-12 * B  # far more than rounding, and far less than a cell
    points = [-c + 2 * i * delta - below for below in (0, hair) for i in (j, j + 1, j - 1)]
    atoms = [x for x in points if abs(x) <= c]
    means = [u for u in (u_hat - delta, u_hat + delta) if c + 2 * delta <= u <= B - c]
    lucks = (0, -1, 1) if lemma == 4 else (0,)  # in standard deviations
    cases = list(itertools.product(_SHARES, [*means, near["u"]], atoms, (-delta, delta), lucks))
    for n in (*_COUNTS, _LONGEST_WARM_UP // M):
        with suppress(Exception, SystemExit):  # code that crashes here violates no inequality
            T, dim = math.isqrt((n * M) ** 3), math.ceil(near["d"])  # the warm-up lasts n · M
            policy = _with_fixed_delta(variant, delta)(T, dim, B, c, near["C"], 0)
            del policy.xx, policy.zx  # Stage 1 is not built, so no formula may read it
            policy.lay_grid(np.eye(dim)[0])
            policy.n, policy.t = [n] * M, 2 * policy.t1
            tau = threshold(SimpleNamespace(**vars(policy), delta=delta, redirect=rule))
            for share, u, atom, error, luck in cases:
                noise = _noise(c, atom, share)
                state = {"T": T, "log T": policy.log_t, "C_ucb": policy.c_ucb, "τ": tau, "B": B}
                state |= {"c": c, "κ": u - c, "Δ": delta, "M": M, "j": j, "n_j": n, "u": u}
                state |= {"û": u_hat, "earlier û": u + error, "atom": atom, "mass": noise[0][1]}
                lines = _lines(lemma, policy, state, noise, hair, luck)
                for label, small, large, margin in lines:
                    if small > large + margin + 1e-12 * abs(small):
                        return _told(_STORIES[lemma], state, label, small, large), state
    return None


def _noise(c: float, atom: float, share: float) -> list[tuple[float, float]]:
    """The positions and masses of one atom, and of two at ± c that make the mean zero."""
    mass = share * c / (c + abs(atom))
    top = max(1 - mass - mass * atom / c, 0) / 2
    return [(atom, mass), (c, top), (-c, max(1 - mass - top, 0))]


def _lines(
    lemma: int, policy: Any, state: dict[str, Any], noise: Any, hair: float, luck: int
) -> Iterator[tuple[str, float, float, float]]:
    """The lemma's inequalities, each with its sides and a margin. Their terms go into `state`."""
    j, n, u, u_hat, delta, tau, B = (state[k] for k in ("j", "n_j", "u", "û", "Δ", "τ", "B"))
    w = [*policy.w, policy.w[0] - 2 * delta]  # so that w[−1] is w_(−1)

    def S(x: float) -> float:
        return min(1, sum(mass for atom, mass in noise if atom >= x - hair / 2))

    def price(i: int, prediction: float) -> float:
        return min(max(policy.probe_price(prediction, w[i + 1], delta), 0), B)

    chances = [S(price(i, state["earlier û"]) - u) for i in range(state["M"])]
    policy.sales = [round(n * chance) for chance in chances]
    policy.sales[j] += luck * int(math.sqrt(n * chances[j] * (1 - chances[j])))
    if lemma == 6:
        quote = policy.quote(u_hat * policy.theta)
        j = quote.selected
    p = price(j, u_hat)
    V, w_star = max(((u + x) * S(x), x) for x, _ in noise)
    state |= {"j": j, "w_(j−1)": w[j - 1], "w_j": w[j], "w_(j+1)": w[j + 1], "p": p, "V*": V}
    state |= {"S(w_(j−1))": S(w[j - 1]), "S(w_j)": S(w[j]), "w*": w_star, "p*": u + w_star}
    state |= {"probe j's p − u": p - u, "probe j's m": S(p - u), "m̄_j": chances[j]}
    b = policy.radius(n, policy.c_ucb, policy.log_t)
    m_hat = policy.sales[j] / n
    D = policy.optimistic_demand(m_hat, b)
    state |= {"m̂_j": m_hat, "b_j": b, "D_j": D}
    width = max(b, policy.c_ucb * math.sqrt(policy.log_t / n))  # `radius` may return less
    if lemma == 3:
        yield "S(w_j) ≤ m", S(w[j]), S(p - u), 0
        yield "m ≤ S(w_(j−1))", S(p - u), S(w[j - 1]), 0
    elif lemma == 4:
        yield "S(w_j) ≤ D_j", S(w[j]), D, _TOLERANCE
        yield "D_j ≤ S(w_(j−1)) + 2b_j", D, S(w[j - 1]) + 2 * b, 2 * (width - b) + _TOLERANCE
    elif lemma == 5:
        demands = [policy.optimistic_demand(sales / n, b) for sales in policy.sales]
        best = max(policy.score(u_hat, w[i + 1], delta, D) for i, D in enumerate(demands))
        shortfall = max(0, *(S(w[i]) - D for i, D in enumerate(demands)))  # Lemma 4's affair
        yield "V* ≤ max_j U_j", V, best, B * shortfall
    else:
        p, alpha = quote.price, S(w[j - 1]) - S(w[j])
        state |= {"a": quote.played, "p_a": p}
        if b > tau:
            label, bound = "4Δ + p α_j + 2p b_j", 4 * delta + p * alpha + 2 * p * b
        else:
            label, bound = ("6Δ + 2Bτ", 6 * delta + 2 * B * tau) if j else ("4Δ", 4 * delta)
        # It must also fail with the variant's own width, and with its own τ if it has one.
        direct = quote.played == j and (j == 0 or policy.redirect(j, 1e-30, tau)[0] != j)
        own = (4 * delta + p * alpha if direct else 6 * delta) + 2 * B * max(width, D - m_hat)
        yield f"V* − π ≤ {label}", V - p * S(p - u), bound, max(own - bound, 0)


def _told(story: str, state: dict[str, Any], label: str, small: float, large: float) -> str:
    said = [name for name in state if f"{{{name}}}" in story]
    texts = dict(zip(said, figures([state[name] for name in said]), strict=True))
    left, right = figures([small, large])
    story = story.format_map(texts | {"n_j": f"{state['n_j']:,}"})
    return f"{story} Then {label} reads {left} ≤ {right}, which is false."
