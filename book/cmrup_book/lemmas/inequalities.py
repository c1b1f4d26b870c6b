"""The lemmas as inequalities. Each line is a label, a smaller side and a larger side."""

import numpy as np

from .checking import Inequalities
from .record import Record
from .terms import term_bounds


def stage1_event(r: Record) -> Inequalities:
    """The hypotheses of Lemmas 3 to 7: every prediction is within Δ, and 2Δ ≤ κ."""
    yield "E_θ: |û − u| ≤ Δ", abs(r.u_hat - r.u), r.delta
    yield "buffer: 2Δ ≤ κ", 2 * r.delta, r.kappa


def no_clipping(r: Record) -> Inequalities:
    """Lemma 3: a probe's price lies in [0, B], so it is posted as it is."""
    unclipped = r.u_hat + r.w(r.a + 1) - 3 * r.delta
    yield "0 ≤ û + w_(j+1) − 3Δ", 0, unclipped
    yield "û + w_(j+1) − 3Δ ≤ B", unclipped, r.B
    yield "p = û + w_(j+1) − 3Δ", abs(r.p - unclipped) / r.B, 0


def sandwich(r: Record) -> Inequalities:
    """Lemma 3: a probe lands in its cell, so its demand lies between those at the ends."""
    yield "w_(j−1) ≤ p − u", r.w(r.a - 1), r.p - r.u
    yield "p − u ≤ w_j", r.p - r.u, r.w(r.a)
    yield "S(w_j) ≤ m", r.S(r.w(r.a)), r.m
    yield "m ≤ S(w_(j−1))", r.m, r.S(r.w(r.a - 1))


def confidence_event(r: Record) -> Inequalities:
    """Lemma 4: the paper's event. An index changes only when played, so this covers all t, j."""
    yield "b_j = C √(log T / n_j)", abs(r.b_a - r.C * np.sqrt(r.log_T / r.n)), 0
    yield "E_conf: |m̂_j − m̄_j| ≤ b_j / 2", abs(r.m_hat - r.m_bar), r.b_a / 2


def wide_confidence_event(r: Record) -> Inequalities:
    """Lemma 4: the paper's event with twice the room, which is all that the later lemmas use."""
    yield "wide event: |m̂_j − m̄_j| ≤ b_j", abs(r.m_hat - r.m_bar), r.b_a


def confidence_bounds(r: Record) -> Inequalities:
    """Lemma 4: the upper confidence bound is above S(w_j), and not far above S(w_(j−1))."""
    upper = r.m_hat + r.b_a
    yield "S(w_j) ≤ m̂_j + b_j", r.S(r.w(r.a)), upper
    yield "m̂_j + b_j ≤ S(w_(j−1)) + 2b_j", upper, r.S(r.w(r.a - 1)) + 2 * r.b_a
    yield "unvisited: 1 ≤ C √(log T)", 1, r.C * np.sqrt(r.log_T)


def optimism(r: Record) -> Inequalities:
    """Lemma 5: the best score is at least the oracle's revenue."""
    r = r.stage3()
    yield "the grid reaches c: c ≤ w_M", r.c, r.w(r.M)
    yield "V* ≤ max_j U_j", r.V, r.U


def direct_case(r: Record) -> Inequalities:
    """Lemma 6: the regret of a round that probes the selected index."""
    r = r.only("direct")
    bound = 4 * r.delta + r.p * r.alpha(r.j) + 2 * r.p * r.b
    yield "direct only while τ < b_j", r.tau, r.b
    yield "V* − π ≤ U_j − π", r.regret, r.U - r.p * r.m
    yield "U_j − π ≤ 4Δ + p α_j + 2p b_j", r.U - r.p * r.m, bound


def redirect_case(r: Record) -> Inequalities:
    """Lemma 6: the regret of a round that plays the index to its left."""
    r = r.only("redirect")
    yield "S(w_(j−1)) ≤ m", r.S(r.w(r.j - 1)), r.m
    yield "U_j − π ≤ 6Δ + 2p b_j", r.U - r.p * r.m, 6 * r.delta + 2 * r.p * r.b
    yield "V* − π ≤ 6Δ + 2Bτ", r.regret, 6 * r.delta + 2 * r.B * r.tau


def boundary_case(r: Record) -> Inequalities:
    """Lemma 6: the regret of a round in which index 0 wins and is well measured."""
    r = r.only("boundary")
    yield "the sale is certain: 1 ≤ m", 1, r.m
    yield "V* − π ≤ 4Δ", r.regret, 4 * r.delta


def counting_bounds(r: Record) -> Inequalities:
    """Lemma 7: the bounds on its sums of jumps, of direct probes and of radii."""
    index, direct = np.arange(r.M), r.only("direct")
    n = np.bincount(r.a, minlength=r.M)
    probes = np.bincount(direct.j, minlength=r.M)
    radii = np.bincount(direct.j, weights=direct.b, minlength=r.M)
    cap = r.C**2 * r.log_T / r.tau**2 + 1
    yield "Σ α_j ≤ 1", r.alpha(index).sum(), 1
    yield "direct probes of j ≤ C² log T / τ² + 1", probes, cap
    yield "Σ_direct α ≤ C² log T / τ² + 1", r.alpha(direct.j).sum(), cap
    yield "Σ_direct b_j ≤ 2C √(n_j log T)", radii, 2 * r.C * np.sqrt(n * r.log_T)
    yield "Σ √n_j ≤ √(MT)", np.sqrt(n).sum(), np.sqrt(r.M * r.T)


def stage3_total(r: Record) -> Inequalities:
    """Lemma 7: its bound on the whole regret of Stage 3."""
    bound = sum(value for term, value in term_bounds(r).items() if term != "opening")
    yield "Stage-3 regret ≤ its bound", r.stage3().regret.sum(), bound


def jump_sum_without_redirect(r: Record) -> Inequalities:
    """The proposition without the redirect: its jump term, on the paper's confidence event."""
    return _jump_sum(r, radii=1.5)


def jump_sum_on_wide_event(r: Record) -> Inequalities:
    """That proposition on the wide event, where an upper bound can lie 2b_j above m̄_j."""
    return _jump_sum(r, radii=2)


def _jump_sum(r: Record, radii: float) -> Inequalities:
    wins = (r.mode == "direct") & (r.n > 1)
    above = r.S(r.w(r.a - 1))
    m_bar_before = (r.n * r.m_bar - r.m)[wins] / (r.n[wins] - 1)
    allowed = 2 * r.delta / r.kappa + radii * r.b[wins]
    label = f"a winner has S(w_(j−1)) − m̄_j ≤ 2Δ/κ + {radii} b_j"
    yield label, above[wins] - m_bar_before, allowed
    total = 2 * r.T * r.delta / r.kappa + radii * r.C * np.sqrt(r.M * r.T * r.log_T) + 1
    yield "Σ (S(w_(j−1)) − m) ≤ its bound", (above - r.m)[r.mode == "direct"].sum(), total
