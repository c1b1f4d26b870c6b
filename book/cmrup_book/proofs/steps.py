"""The small statements from which Lemmas 3 to 7 are built, in the solver's language.

A step returns `Statement(given, then)`: its hypotheses by name, and its conclusion. Its
docstring says the same in the lemma's symbols. To read one:

- `u`, `delta`, `j` and the rest are symbols, which stand for any real number. So `delta > 0` is
  a formula, not True or False. Indices and counts are real too, which covers the whole numbers.
- `And`, `Or`, `Implies`, `Abs` and `If(condition, a, b)` build larger formulas.
- `S` is any non-increasing function into [0, 1].
- A name in capitals, such as `E_THETA`, is a formula that many steps share. See below.
- `w`, `price`, `U`, `radius` and `played` are the policy's own formulas, applied to symbols.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any, NamedTuple

from z3 import Abs, And, ArithRef, BoolRef, If, Implies, Or, Real, Reals

from cmrup import formulas

from ..lemmas import confidence_event, wide_confidence_event
from .symbolic import S, run, sqrt


class Statement(NamedTuple):
    """A claim for the solver: whenever all of `given` hold, so does `then`."""

    given: dict[str, BoolRef]  #: hypotheses, by name
    then: BoolRef  #: the conclusion


u, u_hat, delta, c, B, kappa, tau, j = Reals("u u_hat delta c B kappa tau j")
m_hat, m_bar, b, V, w_star, n, C, log_T = Reals("m_hat m_bar b V w_star n C log_T")
total, count, cap, markdown = Reals("total count cap markdown")
v_low, v_high, m_left, b_left = Reals("v_low v_high m_left b_left")
T, q, m, roots, radii, jumps = Reals("T q m roots radii jumps")

E_THETA = And(delta > 0, Abs(u_hat - u) <= delta)  # the good event E_θ, in one round
E_CONF = Abs(m_hat - m_bar) <= b / 2  # the good event E_conf, at one index
E_WIDE = Abs(m_hat - m_bar) <= b  #: the wide event at one index, which contains E_conf
BUFFER = And(c > 0, u - c >= kappa, u + c <= B)  # Assumption 3: valuations lie in [κ, B]
POSITIVE = And(delta > 0, c > 0, B > 0, tau > 0, C > 0, log_T > 0)
ESTIMATES = And(b >= 0, m_hat >= 0, m_hat <= 1)  # b_j is a radius, and m̂_j a sale rate
A_COUNT = Or(n == 0, n == 1, n >= 2)  # all that we need of n_j being a whole number
AZUMA = C * sqrt(log_T / If(n > 1, n, 1))  # the radius, spelt out
CLOSE = Abs(m_hat - m_bar) <= AZUMA / 2  # E_conf, whatever the policy's radius
_NEAR = Abs(m_hat - m_bar) <= AZUMA  # the wide event likewise, which the theorem assumes
PER_ROUND = 6 * delta + 2 * B * tau  # the most that a redirected round loses
CAP = C * C * log_T / (tau * tau) + 1  # the most direct probes that one index can have
UNIT = C * sqrt(log_T)  # the radius at count 1
# The five formulas, and how many numbers each takes.
_ARITY = {"probe_price": 3, "radius": 3, "optimistic_demand": 2, "score": 4, "redirect": 3}
_ARGUMENTS = Reals("x1 x2 x3 x4")


def own_formula(name: str, *arguments: Any) -> Any:
    """The function of that name in `cmrup.formulas`, applied to symbols."""
    value = run(getattr(formulas, name), *arguments)
    return value[0] if name == "redirect" else value  # its mode is only a label


_FORMULA: ContextVar[Callable[..., Any]] = ContextVar("formula", default=own_formula)


@contextmanager
def using(formula: Callable[..., Any]) -> Iterator[None]:
    """State the steps with other formulas: `formula(name, *arguments)` gives each term."""
    token = _FORMULA.set(formula)
    try:
        yield
    finally:
        _FORMULA.reset(token)


def w(i: Any) -> Any:
    """The grid point w_i."""
    return _FORMULA.get()("grid_point", i, c, delta)


def price(i: Any, prediction: Any = u_hat) -> Any:
    """The price of probe i, before clipping."""
    return _FORMULA.get()("probe_price", prediction, w(i + 1), delta)


def D(mean: ArithRef = m_hat, bonus: ArithRef = b) -> ArithRef:
    """The optimistic demand, min(1, m̂_j + b_j)."""
    return _FORMULA.get()("optimistic_demand", mean, bonus)


def U(i: Any, mean: Any = m_hat, bonus: Any = b, prediction: Any = u_hat) -> Any:
    """The score of index i."""
    return _FORMULA.get()("score", prediction, w(i + 1), delta, D(mean, bonus))


def radius(plays: Any) -> Any:
    """The radius of an index after so many plays."""
    return _FORMULA.get()("radius", plays, C, log_T)


def played(selected: Any = j, bonus: Any = b) -> Any:
    """The index that is played when `selected` has the best score."""
    return _FORMULA.get()("redirect", selected, bonus, tau)


def M() -> Any:
    """The number of indices."""
    return run(formulas.grid_size, c, delta)


def clipped(posted: Any) -> Any:
    """The nearest price in [0, B]."""
    return run(formulas.clip, posted, 0, B)


def on_grid(i: Any) -> Any:
    return And(i >= 0, i <= M() - 1)


def sandwiched(chance: Any, i: Any = j, weight: Any = 1) -> Any:
    """S(w_i) ≤ chance ≤ S(w_(i−1)); or the same for a sum of `weight` chances."""
    return And(weight * S(w(i)) <= chance, chance <= weight * S(w(i - 1)))


def bracketed(upper: Any, i: Any = j, bonus: Any = b) -> Any:
    """S(w_i) ≤ upper ≤ S(w_(i−1)) + 2b."""
    return And(S(w(i)) <= upper, upper <= S(w(i - 1)) + 2 * bonus)


def alpha(i: Any) -> Any:
    """α_i, the demand that is lost across the landing cell of probe i."""
    return S(w(i - 1)) - S(w(i))


def a_probe() -> dict[str, Any]:
    """What is known of any probe."""
    return {
        "E_θ": E_THETA,  # |û − u| ≤ Δ
        "Assumption 3": BUFFER,  # κ ≤ u − c and u + c ≤ B
        "2Δ ≤ κ": 2 * delta <= kappa,
        "j is on the grid": on_grid(j),  # 0 ≤ j ≤ M − 1
    }


def sandwich() -> Statement:
    """The chance m that probe j sells has S(w_j) ≤ m ≤ S(w_(j−1))."""
    return Statement(a_probe(), sandwiched(S(price(j) - u)))


def no_clipping() -> Statement:
    """The price of probe j has 0 ≤ p ≤ B, so it is never clipped."""
    return Statement(a_probe(), clipped(price(j)) == price(j))


def only_markdown() -> Statement:
    """With uniform noise, only a markdown of 3Δ gives the sandwich at both errors ±Δ."""

    def uniform(x: Any) -> Any:
        return If(x < -c, 1, If(x > c, 0, (c - x) / (2 * c)))

    def holds(error: Any) -> Any:
        m = uniform(w(j + 1) - markdown * delta + error)
        return And(uniform(w(j)) <= m, m <= uniform(w(j - 1)))

    given = {
        "an inner probe": And(delta > 0, -c < w(j - 1), w(j) < c),
        "error +Δ": holds(delta),
        "error −Δ": holds(-delta),
    }
    return Statement(given, And(markdown == 3, price(j) == u_hat + w(j + 1) - markdown * delta))


def any_markdown() -> Statement:
    """With a markdown of kΔ, the sandwich holds for the cell moved down by (k − 3)Δ."""
    moved = (markdown - 3) * delta
    m = S(price(j) - moved - u)
    return Statement({"E_θ": E_THETA}, And(S(w(j) - moved) <= m, m <= S(w(j - 1) - moved)))


def running_total() -> Statement:
    """A sum of n sandwiched chances stays sandwiched when one more is added."""
    given = {"so far": And(n >= 0, sandwiched(total, weight=n)), "Lemma 3": sandwiched(m)}
    return Statement(given, sandwiched(total + m, weight=n + 1))


def average() -> Statement:
    """The average of sandwiched chances has S(w_j) ≤ m̄_j ≤ S(w_(j−1))."""
    given = {"the sum": And(n >= 1, sandwiched(total, weight=n))}
    return Statement(given, sandwiched(total / n))


def sale_rate() -> Statement:
    """A sale rate has 0 ≤ m̂_j ≤ 1."""
    given = {"the sales": And(n >= 1, total >= 0, total <= n)}
    return Statement(given, And(total / n >= 0, total / n <= 1))


def radius_covers() -> Statement:
    """b_j is at least 1 or C √(log T / max(1, n_j)), the width that Azuma's inequality needs."""
    given = {"positive": POSITIVE, "a count": A_COUNT}
    covers = Or(radius(n) >= 1, radius(n) >= AZUMA)  # AZUMA is that width
    return Statement(given, And(covers, radius(n) >= 0))


def confidence_bounds() -> Statement:
    """An index that has been played has S(w_j) ≤ m̂_j + b_j ≤ S(w_(j−1)) + 2b_j."""
    given = {
        "E_conf": E_CONF,  # |m̂_j − m̄_j| ≤ b_j / 2
        "sandwich": sandwiched(m_bar),  # S(w_j) ≤ m̄_j ≤ S(w_(j−1))
    }
    return Statement(given, bracketed(m_hat + b))


def wide_confidence_bounds() -> Statement:
    """The bounds S(w_j) ≤ m̂_j + b_j ≤ S(w_(j−1)) + 2b_j need only |m̂_j − m̄_j| ≤ b_j."""
    given = {"the wide event": E_WIDE, "sandwich": sandwiched(m_bar)}
    return Statement(given, bracketed(m_hat + b))


def demand_bounds() -> Statement:
    """The optimistic demand D_j keeps those bounds: S(w_j) ≤ D_j ≤ S(w_(j−1)) + 2b_j."""
    return Statement({"estimates": ESTIMATES, "bounds": bracketed(m_hat + b)}, bracketed(D()))


def same_confidence_event() -> Statement:
    """The machine's confidence events are the inequalities that the runs are checked against."""

    def slacks(mean: Any, mean_chance: Any, plays: Any, c_ucb: Any, log_t: Any) -> Any:
        b_a = formulas.radius(plays, c_ucb, log_t)
        record: Any = SimpleNamespace(
            m_hat=mean, m_bar=mean_chance, n=plays, b_a=b_a, C=c_ucb, log_T=log_t
        )
        lines = [*confidence_event(record), *wide_confidence_event(record)]
        return tuple(larger - smaller for label, smaller, larger in lines if "m̄_j" in label)

    narrow, wide = run(slacks, m_hat, m_bar, n, C, log_T)
    same = And((narrow >= 0) == CLOSE, (wide >= 0) == _NEAR)
    return Statement({"positive": POSITIVE, "played": n >= 1}, same)


def unvisited_bounds() -> Statement:
    """An index that has never been played has S(w_j) ≤ b_j ≤ S(w_(j−1)) + 2b_j."""
    given = {"positive": And(C > 0, log_T > 0), "C² log T ≥ 1": C * C * log_T >= 1}
    return Statement(given, bracketed(0 + radius(0), bonus=radius(0)))


def grid_cover() -> Statement:
    """The grid starts at −c, ends at c or beyond, and rises in steps of 2Δ."""
    then = And(w(0) == -c, w(M()) >= c, M() > 0, w(j + 1) == w(j) + 2 * delta)
    return Statement({"positive": And(c > 0, delta > 0)}, then)


def best_residual() -> Statement:
    """No price earns more than the best of those whose residual lies in [−c, c]."""
    given = {
        "Assumption 3": And(BUFFER, kappa > 0),
        "|ξ| ≤ c": And(S(-c) == 1, Implies(q - u > c, S(q - u) == 0)),
        "w*": w_star == If(Abs(q - u) <= c, q - u, -c),
    }
    return Statement(given, q * S(q - u) <= (u + w_star) * S(w_star))


def optimism() -> Statement:
    """V* ≤ U_j for the index j whose scored cell holds w*."""
    given = {
        **a_probe(),  # E_θ and Assumption 3
        "the best residual is in cell j": And(w(j) <= w_star, w_star <= w(j + 1)),
        "|w*| ≤ c": Abs(w_star) <= c,
        "its price is not negative": u + w_star >= 0,
        "Lemma 4": And(ESTIMATES, S(w(j)) <= D()),  # D() is min(1, m̂_j + b_j)
    }
    return Statement(given, (u + w_star) * S(w_star) <= U(j))


def stays_on_grid() -> Statement:
    """The index played, a, is j, or j − 1 if there is one."""
    given = {"an index": And(on_grid(j), Or(j == 0, j >= 1)), "radii": And(b >= 0, tau > 0)}
    return Statement(given, Or(played() == j, And(j >= 1, played() == j - 1)))


def one_round(case: Any) -> tuple[dict[str, Any], Any, Any]:
    """Lemma 6's hypotheses in one of its cases, the price posted, and the round's regret."""
    p = price(played())
    given = {
        "the case": case,
        **a_probe(),  # E_θ and Assumption 3
        "τ > 0": tau > 0,
        "Lemma 3": And(p >= 0, p <= B),
        "Lemma 4": And(ESTIMATES, bracketed(D())),  # both bounds, on min(1, m̂_j + b_j)
        "Lemma 5": U(j) >= V,
    }
    return given, p, V - p * S(p - u)


def direct_case() -> Statement:
    """While b_j > τ, a round loses V* − π ≤ 4Δ + p α_j + 2p b_j."""
    given, p, regret = one_round(And(b > tau, Or(j == 0, j >= 1)))
    return Statement(given, regret <= 4 * delta + p * alpha(j) + 2 * p * b)


def redirect_case() -> Statement:
    """Once b_j ≤ τ, with j ≥ 1, a round loses V* − π ≤ 6Δ + 2Bτ."""
    given, _, regret = one_round(And(b <= tau, j >= 1))
    return Statement(given, regret <= PER_ROUND)  # 6Δ + 2Bτ


def boundary_case() -> Statement:
    """Once b_j ≤ τ, with j = 0, a round loses V* − π ≤ 4Δ."""
    given, _, regret = one_round(And(b <= tau, j == 0))
    return Statement({**given, "ξ ≥ −c": S(-c) == 1}, regret <= 4 * delta)


def dearest_price() -> Statement:
    """Lemma 6's bounds only grow when p is replaced by B."""
    given = {"positive": POSITIVE, "Lemma 3": And(q >= 0, q <= B), "Lemma 4": b >= 0}
    dearer = q * alpha(j) + 2 * q * b <= B * alpha(j) + 2 * B * b
    return Statement(given, And(dearer, 4 * delta <= PER_ROUND))


def direct_cap() -> Statement:
    """While b_j > τ, j itself is played, and n_j ≤ C² log T / τ²."""
    given = {
        "positive": And(POSITIVE, A_COUNT, on_grid(j), Or(j == 0, j >= 1)),
        "the radius": b == radius(n),
        "a direct probe": b > tau,
    }
    return Statement(given, And(played() == j, n + 1 <= CAP))  # CAP = C² log T / τ² + 1


def room(plays: Any) -> Any:
    """What the first radii can add up to. Counts 0 and 1 have the same radius."""
    return If(plays <= 1, plays * UNIT, 2 * UNIT * sqrt(plays - 1))


def radius_step() -> Statement:
    """The radii at counts 0 … n − 1 add up to at most 2C √(n log T)."""
    # room(n) bounds the first n radii, and UNIT is C √(log T).
    then = And(room(n) + radius(n) <= room(n + 1), room(n) <= 2 * UNIT * sqrt(n))
    return Statement({"positive": And(C > 0, log_T > 0), "a count": A_COUNT}, then)


def root_sum() -> Statement:
    """If Σ √n_j ≤ √(k Σ n_j) holds for k indices, it holds for k + 1."""
    given = {
        "counts": And(j >= 0, count >= 0, n >= 0, total >= 0),
        "so far": total * total <= j * count,
    }
    new = total + sqrt(n)
    return Statement(given, And(new >= 0, new * new <= (j + 1) * (count + n)))


def jump_sum() -> Statement:
    """The jumps paid up to index j are at most cap · (1 − S(w_j)), if that holds for j − 1."""
    given = {
        "Δ > 0": delta > 0,
        "at most cap probes": And(count >= 0, count <= cap),
        "so far": total <= cap * (1 - S(w(j - 1))),
    }
    new = total + count * alpha(j)
    return Statement(given, And(new <= cap * (1 - S(w(j))), new <= cap))


def empty_sums() -> Statement:
    """The jumps' budget is not negative to begin with."""
    return Statement({"positive": POSITIVE}, And(CAP >= 0, CAP * (1 - S(w(-1))) >= 0))


def grid_sum() -> Statement:
    """If n rounds each cost at most cap, together they cost at most n · cap."""
    given = {"so far": total <= n * cap, "this round": cap >= V}
    return Statement(given, total + V <= (n + 1) * cap)


def stage3_bound() -> Any:
    return PER_ROUND * T + 4 * B * C * sqrt(M() * T * log_T) + B * CAP


def three_sums() -> Statement:
    """The rounds, the radii and the jumps add up to Lemma 7's bound."""
    given = {
        "positive": And(POSITIVE, n >= 0, n <= T),  # there are n probes
        "the rounds": total - B * jumps - 2 * B * radii <= n * PER_ROUND,  # 6Δ + 2Bτ each
        # `roots` is Σ √n_j, and UNIT is C √(log T).
        "the radii": And(radii <= 2 * UNIT * roots, roots >= 0, roots * roots <= M() * n),
        "the jumps": jumps <= CAP,  # C² log T / τ² + 1
    }
    return Statement(given, total <= stage3_bound())


def winner_beats_its_neighbour() -> Statement:
    """If j wins with price factor A and demand factor D, then (A − 2Δ) S(w_(j−1)) ≤ A D."""
    given = {
        "E_θ": E_THETA,
        "Assumption 3": And(kappa > 0, u - c >= kappa, j >= 1),
        "Lemma 4 at j − 1": S(w(j - 1)) <= m_left + b_left,
        "j wins": U(j) >= U(j - 1, m_left, b_left),
    }
    A = U(j, mean=1, bonus=0)  # the score if a sale were certain
    return Statement(given, And(kappa <= A, (A - 2 * delta) * S(w(j - 1)) <= A * D()))


def winner_is_nearly_level() -> Statement:
    """So j wins only if S(w_(j−1)) − m̄_j ≤ 2Δ/κ + 1.5 b_j."""
    A = Real("A")
    given = {
        "positive": And(delta > 0, kappa > 0),
        "the last step": And(kappa <= A, (A - 2 * delta) * S(w(j - 1)) <= A * D()),
        "E_conf": E_CONF,
    }
    return Statement(given, S(w(j - 1)) - m_bar <= 2 * delta / kappa + 3 * b / 2)


def winner_on_wide_event() -> Statement:
    """So on the wide event, j wins only if S(w_(j−1)) − m̄_j ≤ 2Δ/κ + 2b_j."""
    given, _ = winner_is_nearly_level()
    del given["E_conf"]
    given["the wide event"] = E_WIDE
    return Statement(given, S(w(j - 1)) - m_bar <= 2 * delta / kappa + 2 * b)


def _embedding() -> dict[str, Any]:
    return {
        "an interior interval": And(v_low > 0, v_low < u, u < v_high, v_high < B),
        "c": c == If(u - v_low >= v_high - u, u - v_low, v_high - u),
    }


def embedding_as_printed() -> Statement:
    """Every valuation u ± c stays within [v_low, v_high]. This is false."""
    return Statement(_embedding(), And(u - c >= v_low, u + c <= v_high))


def embedding_needs_the_midpoint() -> Statement:
    """[u − c, u + c] fits in [v_low, v_high] exactly when u is its midpoint."""
    given, claim = embedding_as_printed()
    return Statement(given, claim == (2 * u == v_low + v_high))


def embedding_repaired() -> Statement:
    """If v_high ≤ 2 v_low and 2 v_high − v_low ≤ B, then 0 < u − c and u + c ≤ B."""
    extra = {"v_high ≤ 2 v_low": v_high <= 2 * v_low, "B is larger": 2 * v_high - v_low <= B}
    return Statement({**_embedding(), **extra}, And(u - c > 0, u + c <= B))


# Forms of `running_total` and `radius_step` that stand alone. The chain does not use them.
def running_mean() -> Statement:
    """An average of sandwiched chances stays sandwiched after one more probe."""
    given = {"so far": And(n >= 0, sandwiched(total, weight=n)), "E_θ": E_THETA}
    return Statement(given, sandwiched(total + S(price(j) - u), weight=n + 1))


def radius_sum() -> Statement:
    """The radii at counts 0 … n add up to at most 2C √(n log T): the base, then the step."""
    given = {"positive": And(C > 0, log_T > 0), "n ≥ 1": n >= 1}
    base = And(radius(1) == UNIT, radius(0) + radius(1) <= 2 * UNIT)
    step = 2 * UNIT * sqrt(n) + radius(n + 1) <= 2 * UNIT * sqrt(n + 1)
    return Statement(given, And(base, step))
