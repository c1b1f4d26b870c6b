"""Lemmas 3 to 7 as one proof. Each `show` names a claim, then the proofs that give it."""

import functools
from typing import Any

from z3 import Abs, And, If, Implies, IntVal, Not, RealVal, ToInt, ToReal

from . import model as r
from . import steps as s
from .model import BUFFER, E_THETA, ON_GRID, POSITIVE, J, N, V, a, b, in_run, in_stage3, n, p
from .prover import KNOWN, Proof, Step, induct, k, named_formula, partial_sums, show, t, x
from .symbolic import S, sqrt

STEPS: dict[int, Any] = {}  # the statement behind each step's proof, by the proof's id


@functools.cache
def _step(statement: Any) -> Step:
    step = Step(statement)
    STEPS[id(step.proof)] = statement
    return step


def use(statement: Any, at: Any = None, of: Any = None, **values: Any) -> Proof:
    """A step, with its symbols set to these values.

    It takes what it needs of u and û from round `at`, and of an `index`'s symbols from `of`.
    """
    step = _step(statement)
    offered = {} if at is None else {"u": r.u(at), "u_hat": r.u_hat(at)}
    offered |= of or {}
    needed = {name: offered[name] for name in offered.keys() & step.symbols.keys()}
    return step(**needed, **values)


def index(k: Any, t: Any) -> dict[str, Any]:
    """The symbols of index k, before round t."""
    return {"j": k, "n": n(k, t), "m_hat": r.m_hat(k, t), "b": b(k, t)}


def direct(t: Any) -> Any:
    return And(Not(r.warm(t)), b(J(t), t) > s.tau)


def _grid() -> list[Proof]:
    """It covers [−c, c] with a whole number of cells."""
    return [use(s.grid_cover), r.WHOLE(s.c / s.delta), POSITIVE]


def lemma3() -> Proof:
    price = s.price(k, r.u_hat(t))
    claim = And(s.clipped(price) == price, s.sandwiched(S(price - r.u(t)), k))
    by = use(s.no_clipping, t, j=k), use(s.sandwich, t, j=k), E_THETA(t), BUFFER(t)
    return show(Implies(And(in_run(t), s.on_grid(k)), claim), *by).forall([k, t])


def lemma4(sandwich: Proof) -> Proof:
    """The chances at an index stay sandwiched as they add up, and m̂ is near their mean."""

    def totals(t: Any) -> Any:
        chances = Implies(s.on_grid(k), s.sandwiched(r.chances(k, t), k, n(k, t)))
        return Implies(t <= N, And(r.sales(k, t) >= 0, r.sales(k, t) <= n(k, t), chances))

    def one_more(t: Any) -> list[Proof]:
        added = use(s.running_total, j=k, n=n(k, t), total=r.chances(k, t), m=S(p(t) - r.u(t)))
        return [p.defn(t), sandwich(k, t), added]

    m_hat = r.m_hat(k, t)
    b_k = b(k, t)
    uppers = m_hat + b_k, s.D(m_hat, b_k)  # the paper's bound, and the one that is scored
    bounds = Implies(in_stage3(t), And(*(s.bracketed(upper, k, b_k) for upper in uppers)))
    return show(
        Implies(And(in_run(t), s.on_grid(k)), And(b_k >= 0, m_hat >= 0, m_hat <= 1, bounds)),
        induct(t, totals, step=one_more),
        r.m_hat.defn(k, t),
        r.m_bar.defn(k, t),
        r.E_CONF(k, t),
        POSITIVE,
        r.WIDE,
        use(s.sale_rate, of=index(k, t), total=r.sales(k, t)),
        use(s.average, of=index(k, t), total=r.chances(k, t)),
        use(s.radius_covers, of=index(k, t)),
        use(s.wide_confidence_bounds, of=index(k, t), m_bar=r.m_bar(k, t)),
        use(s.unvisited_bounds, j=k),
        use(s.demand_bounds, of=index(k, t)),
        *(KNOWN["S is a chance"](s.w(i)) for i in (k, k - 1)),  # so |m̂ − m̄| ≤ 1
    ).forall([k, t])


def lemma5(confidence: Proof) -> Proof:
    """Walk up the grid: whichever cell holds w*, its score is at most the best."""
    gap = r.q(t) - r.u(t)
    w_star = If(Abs(gap) <= s.c, gap, -s.c)
    covered = (r.u(t) + w_star) * S(w_star) <= r.U(J(t), t)

    def cell(k: Any) -> list[Proof]:
        scored = use(s.optimism, t, of=index(k, t), w_star=w_star)
        return [confidence(k, t), r.BEST(k, t), scored, E_THETA(t), BUFFER(t), *_grid()]

    walk = induct(
        k,
        lambda k: Implies(And(in_stage3(t), s.on_grid(k), w_star <= s.w(k + 1)), covered),
        cell(IntVal(0)),
        lambda k: cell(k + 1),
    ).forall([k])
    return show(
        Implies(in_stage3(t), V(t) <= r.U(J(t), t)),
        walk(ToInt(s.M()) - 1),
        *_grid(),
        use(s.best_residual, t, q=r.q(t), w_star=w_star),
        r.SUPPORT(gap),
        BUFFER(t),
    ).forall([t])


def lemma6(sandwich: Proof, confidence: Proof, optimism: Proof) -> Proof:
    """The index played is on the grid, so its probe is not clipped. Then the three cases."""
    j = J(t)
    b_j = b(j, t)
    selected = index(j, t)
    known = ON_GRID(t), confidence(j, t), POSITIVE
    chosen = s.played(j, b_j)
    whole = show(Implies(x == k, ToInt(x) == k)).forall([x, k])
    on_grid = Implies(in_run(t), s.on_grid(a(t)))
    moves = use(s.stays_on_grid, of=selected), whole(chosen, j), whole(chosen, j - 1)
    played = show(
        And(on_grid, Implies(in_stage3(t), a(t) == chosen)), a.defn(t), *moves, *known
    )
    posted = And(p(t) == s.price(chosen, r.u_hat(t)), p(t) >= 0, p(t) <= s.B)
    priced = sandwich(a(t), t), p.defn(t), POSITIVE
    unclipped = show(Implies(in_stage3(t), posted), played, *priced)
    bound = If(b_j > s.tau, 4 * s.delta + p(t) * s.alpha(j) + 2 * p(t) * b_j, s.PER_ROUND)
    bound = If(And(b_j <= s.tau, j == 0), 4 * s.delta, bound)
    cases = s.direct_case, s.redirect_case, s.boundary_case
    return show(
        And(on_grid, Implies(in_stage3(t), And(p(t) >= 0, p(t) <= s.B, r.loss(t) <= bound))),
        played,
        unclipped,
        optimism(t),
        r.loss.defn(t),
        *(use(case, t, of=selected, V=V(t)) for case in cases),
        E_THETA(t),
        BUFFER(t),
        r.SUPPORT(s.c),
        *known,
    ).forall([t])


def by_index(name: str, value: Any, one_round: Proof) -> tuple[Any, Any, Any, Proof]:
    """Sum `value` over rounds, over each index's rounds, and over indices: the totals agree."""
    whole = partial_sums(f"all_{name}", [], value)
    part = partial_sums(f"{name}_at", [k], lambda k, t: If(a(t) == k, value(t), 0))
    below = partial_sums(f"{name}_below", [t], lambda t, k: part(k, t))
    size = ToInt(s.M())
    zero = IntVal(0)
    starts = induct(k, lambda k: below(zero, k) == 0, step=lambda k: [part.defn(k, 0)])
    grows = induct(
        k,
        lambda k: Implies(
            t >= 0, below(t + 1, k) == below(t, k) + If(And(a(t) >= 0, a(t) < k), value(t), 0)
        ),
        step=lambda k: [part.defn(k, t + 1)],
    ).forall([k, t])
    agree = induct(
        t,
        lambda t: Implies(t <= N, below(t, size) == whole(t)),
        [starts.forall([k])(size), *_grid()],
        lambda t: [grows(size, t), one_round(t), *_grid()],
    ).forall([t])
    return whole, part, below, agree(N)


def lemma7(confidence: Proof, one_round: Proof) -> Proof:
    """Three sums, each first regrouped by index."""
    rounds, plays, plays_below, same_rounds = by_index("plays", lambda t: RealVal(1), one_round)
    radii, radii_at, radii_below, same_radii = by_index(
        "radii", lambda t: b(a(t), t), one_round
    )
    jumps, jumps_at, jumps_below, same_jumps = by_index(
        "jumps", lambda t: If(direct(t), s.alpha(a(t)), 0), one_round
    )
    probes = partial_sums(
        "direct_probes", [k], lambda k, t: If(And(a(t) == k, direct(t)), 1.0, 0)
    )
    roots = partial_sums("roots_below", [], lambda k: sqrt(n(k, N)))
    size = ToInt(s.M())

    # Over the rounds, at one index: its direct probes are few, and its radii are small.
    counts = induct(t, lambda t: And(n(k, t) >= 0, plays(k, t) == n(k, t))).forall([k, t])
    capped = show(
        Implies(And(in_run(t), direct(t)), And(a(t) == J(t), n(J(t), t) + 1 <= s.CAP)),
        use(s.direct_cap, of=index(J(t), t)),
        a.defn(t),
        ON_GRID(t),
        counts(J(t), t),
        POSITIVE,
    ).forall([t])

    def at_one_index(t: Any) -> Any:
        few = And(probes(k, t) >= 0, probes(k, t) <= n(k, t), probes(k, t) <= s.CAP)
        paid_per_probe = jumps_at(k, t) == probes(k, t) * s.alpha(k)
        small = radii_at(k, t) <= s.room(ToReal(n(k, t)))
        return Implies(t <= N, And(few, paid_per_probe, small))

    each_index = induct(
        t,
        at_one_index,
        [use(s.empty_sums), POSITIVE],
        lambda t: [capped(t), counts(k, t), use(s.radius_step, of=index(k, t)), POSITIVE],
    ).forall([k, t])

    # Over the indices: Cauchy–Schwarz for the radii, and a telescope for the jumps.
    def below_index(k: Any) -> Any:
        played, paid = plays_below(N, k), jumps_below(N, k)
        cauchy_schwarz = And(roots(k) >= 0, played >= 0, roots(k) * roots(k) <= k * played)
        telescope = And(paid <= s.CAP * (1 - S(s.w(k - 1))), paid <= s.CAP)
        return And(cauchy_schwarz, radii_below(N, k) <= 2 * s.UNIT * roots(k), telescope)

    all_indices = induct(
        k,
        below_index,
        [use(s.empty_sums), POSITIVE],
        lambda k: [
            r.LENGTH,
            POSITIVE,
            counts(k, N),
            each_index(k, N),
            use(s.radius_step, of=index(k, N)),
            use(s.root_sum, of=index(k, N), total=roots(k), count=plays_below(N, k)),
            use(s.jump_sum, j=k, total=jumps_below(N, k), count=probes(k, N), cap=s.CAP),
        ],
    ).forall([k])

    # Over the rounds: besides its radius and its jump, each costs at most 6Δ + 2Bτ.
    def rest(t: Any) -> Any:
        return r.regret(t) - s.B * jumps(t) - 2 * s.B * radii(t)

    all_rounds = induct(
        t,
        lambda t: Implies(t <= N, And(rounds(t) == t, rest(t) <= t * s.PER_ROUND)),
        step=lambda t: [
            r.loss.defn(t),
            one_round(t),
            capped(t),
            POSITIVE,
            confidence(a(t), t),
            confidence(J(t), t),
            ON_GRID(t),
            use(s.dearest_price, of=index(J(t), t), q=p(t)),
            use(s.grid_sum, n=t, total=rest(t), cap=s.PER_ROUND, V=rest(t + 1) - rest(t)),
        ],
    ).forall([t])
    sums = {"total": r.regret(N), "jumps": jumps(N), "radii": radii(N), "roots": roots(size)}
    return show(
        r.regret(N) <= s.stage3_bound(),
        all_rounds(N),
        all_indices(size),
        same_rounds,
        same_radii,
        same_jumps,
        r.LENGTH,
        *_grid(),
        use(s.three_sums, n=N, **sums),
    )


def lemmas() -> dict[int, Proof]:
    with s.using(named_formula):
        sandwich = lemma3()
        confidence = lemma4(sandwich)
        optimism = lemma5(confidence)
        one_round = lemma6(sandwich, confidence, optimism)
        total = lemma7(confidence, one_round)
    return {3: sandwich, 4: confidence, 5: optimism, 6: one_round, 7: total}
