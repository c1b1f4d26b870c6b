"""The lemmas on random markets, and the checkers' own power to fail."""

import numpy as np
import pytest
import z3
from helpers import markets, quiet, seeds
from hypothesis import given
from hypothesis import strategies as st

import cmrup
from cmrup_book import example, gallery, lemmas, plots, proofs
from cmrup_book.proofs import solver, steps
from cmrup_book.proofs.symbolic import run


@quiet
@given(
    markets(),
    st.floats(2.05, 9),
    st.floats(-0.999, 0.999),
    seeds,
    st.sampled_from(["unit-free", "literal"]),
)
def test_lemmas_3_to_7_hold(market, size, error, seed, redirect):
    assert market.assumptions().hold
    delta = market.noise_bound / size
    r = lemmas.lemma_run(
        market, delta, error=error, horizon=30_000, seed=seed, redirect=redirect
    )
    cases = {
        "direct": lemmas.direct_case,
        "redirect": lemmas.redirect_case,
        "boundary": lemmas.boundary_case,
    }
    for lemma in (
        *(lemmas.stage1_event, lemmas.no_clipping, lemmas.sandwich),
        *(lemmas.confidence_event, lemmas.confidence_bounds, lemmas.optimism),
        *(check for mode, check in cases.items() if mode in r.mode),
        *(lemmas.counting_bounds, lemmas.stage3_total),
    ):
        lemmas.check(lemma, r)
    terms = lemmas.regret_terms(r)
    assert sum(terms.values()) - 2 * terms["credit"] == pytest.approx(r.run.regret)


@given(markets(), seeds)
def test_the_certified_delta_covers_the_error(market, seed):
    error, delta = lemmas.stage1_error(
        market, 50_000, seed, cmrup.CertifiedDelta(market.contexts.points)
    )
    assert error <= delta


def test_a_check_fails_on_a_violation_a_nan_or_no_cases():
    assert lemmas.check_at_most("x", [1, 2], 2)["x"] == (2, 0, 0)
    for smaller in ([1, 2.001], [np.nan]):
        with pytest.raises(lemmas.Violation):
            lemmas.check_at_most("x", smaller, 2)
    with pytest.raises(lemmas.NoCases):
        lemmas.check_at_most("x", [], 2)
    with pytest.raises(lemmas.NoCases):
        lemmas.check(lemmas.sandwich)


def test_must_fail_wants_a_real_violation():
    with pytest.raises(AssertionError, match="passed"), lemmas.must_fail():
        lemmas.check_at_most("x", 1, 2)
    with pytest.raises(lemmas.NoCases), lemmas.must_fail():
        lemmas.check_at_most("x", [], 2)


def test_a_proof_fails_when_false_or_vacuous():
    with pytest.raises(lemmas.Violation, match="counterexample"):
        proofs.prove(steps.embedding_as_printed)
    with pytest.raises(lemmas.Violation, match="contradict"):
        proofs.prove(
            lambda: proofs.Statement({"a": steps.u > 1, "b": steps.u < 0}, steps.u == 7)
        )


def test_unknown_is_no_proof(monkeypatch):
    monkeypatch.setattr(solver.z3.Solver, "check", lambda self: z3.unknown)
    with pytest.raises(proofs.Undecided):
        proofs.prove(steps.sandwich)


def test_symbolic_runs_follow_every_branch():
    def formula(x):
        return max(x, 2.0) if x > 0 else -x

    for x in (-3, 0, 1, 5):
        assert z3.simplify(run(formula, z3.RealVal(x))).as_fraction() == formula(x)


def test_text_in_a_table_stays_text():
    assert "<b>" not in plots.table([{"<b>": "<b>x"}]).content


def test_measure_reports_what_check_would_raise():
    def lines(larger):
        yield "x ≤ y", np.zeros(len(larger)), larger

    assert lemmas.measure(lines, [1, 2]).verdict() == "The inequality held (2 cases)."
    assert lemmas.measure(lines, [1, -2]).verdict() == "Violated in 1 of 2 cases."
    assert "had no cases" in lemmas.measure(lines, []).verdict()
    assert [lemmas.measure(lines, y).holds for y in ([1], [-1], [])] == [True, False, False]


def test_only_a_long_report_that_holds_is_folded():
    def html(rows, larger):
        return lemmas.measure(lambda i: [(str(i), 0, larger)], *range(rows))._repr_html_()

    assert "<details" in html(5, 1)
    assert "<details" not in html(4, 1) + html(5, -1)
    assert "&lt;b&gt;" in plots.table([{"a": 1}], summary="<b>").content


def test_lemma_runs_take_a_seed_and_a_delta():
    first, second = (lemmas.lemma_runs(seed=s, delta=0.05, horizon=500) for s in (0, 1))
    assert {r.delta for r in first} == {0.05} and len(first) == len(gallery.lemma_markets())
    assert not np.array_equal(first[0].p, second[0].p)


def test_the_worked_round_matches_the_hand_calculation():
    scores = [row["score"] for row in example.scores(example.policy(), u_hat=14.5)]
    by_hand = [12.5, 14.5, 16.5 * 0.95, 18.5 * 0.96, 20.5 * 0.45]
    assert scores == pytest.approx(by_hand, abs=0.005)  # √(log 8000) is 2.998, not 3
    for bad, match in [([1] * 5, "sales must be at most"), ([1, 2], "probes must have shape")]:
        with pytest.raises(ValueError, match=match):
            example.policy(probes=bad)


def test_a_variants_own_modes_are_drawn():
    class Renames(cmrup.PlainCMRUP):
        def redirect(self, j, b, threshold):
            return j, "mine"

    run = cmrup.simulate(Renames(300, 3, 20, 5), gallery.bicycle_market(), trace=True)
    ax = plots.panels("round", "residual")
    plots.stages(ax, run.trace)
    assert [line.get_label() for line in ax.lines] == ["explore", "warmup", "mine"]
