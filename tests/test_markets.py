import numpy as np
import pytest
from helpers import CLIFF, markets, seeds
from hypothesis import given
from scipy import optimize, stats

import cmrup
from cmrup_book import gallery, hindsight


@given(markets(), seeds)
def test_no_price_beats_the_oracle_and_a_fine_search_nears_it(market, seed):
    B = market.max_price
    u = np.random.default_rng(seed).uniform(-0.2 * B, 1.2 * B, 20)  # some beyond the bounds
    tried = np.hstack(
        [np.tile(np.linspace(0, B, 2001), (20, 1)), u[:, None] + list(market.noise.atoms)]
    )
    best = market.revenue(tried.clip(0, B), u[:, None]).max(axis=1)
    price, value = market.oracle(u)
    assert (best <= value + 1e-12 * B).all() and (value <= best + B / 2000).all()
    np.testing.assert_allclose(market.revenue(price, u), value, atol=1e-12 * B)


@given(markets(), seeds)
def test_draws_follow_the_survival_function(market, seed):
    noise, n = market.noise, 20_000
    w = np.append(np.linspace(*noise.support, 30), list(noise.atoms))
    seen = (noise.draw(np.random.default_rng(seed), n) >= w[:, None]).mean(axis=1)
    assert abs(seen - noise.survival(w)).max() < np.sqrt(np.log(2e9) / (2 * n))  # DKW, 1e-9


def test_a_price_on_an_atom_sells_despite_rounding():
    u = np.linspace(1, 3, 1001)
    assert ((u + 0.1) - u > 0.1).any()
    assert (cmrup.Noise({0.1: 1}).demand(u + 0.1, u) == 1).all()


def test_a_longer_run_starts_with_the_same_buyers():
    for short, long in zip(CLIFF.sample(9000), CLIFF.sample(20_000), strict=True):
        assert (short == long[:9000]).all()


def test_weights_set_the_frequencies_and_the_moments():
    law = cmrup.FiniteContexts([[1, 0], [1, 2]], weights=[3, 1])
    np.testing.assert_allclose(law.second_moment, [[1, 0.5], [0.5, 1]])
    draws = law.draw(np.random.default_rng(0), 10_000)[:, 1]
    assert abs(draws.mean() - 0.5) < 5 * np.sqrt(0.75 / 10_000)  # five standard errors


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ({}, set()),
        ({"max_price": 3.4}, {1, 3}),
        ({"noise": cmrup.Noise({0.5: 1})}, {1}),
        ({"noise_bound": 0.5}, {1}),
        ({"theta": [1, 0, 0, 0, 0]}, {3}),
        ({"contexts": cmrup.FiniteContexts([[1] * 5])}, {2}),
        ({"contexts": cmrup.OrderedContexts(CLIFF.contexts.points)}, {2}),
        ({"noise": cmrup.SciPyNoise(stats.norm())}, {1, 3}),
    ],
)
def test_the_report_names_the_failing_assumptions(change, failing):
    parts = {
        "theta": CLIFF.theta,
        "contexts": CLIFF.contexts,
        "noise": CLIFF.noise,
        "max_price": 3.5,
    }
    report = cmrup.Market(**parts | change).assumptions()
    assert {k for k, faults in report.failures.items() if faults} == failing


def test_the_books_markets_meet_the_assumptions():
    for market in (gallery.lemma_markets() | gallery.comparison_markets(256_000)).values():
        assert market.assumptions().hold
    assert gallery.jump_market().assumptions().hold and gallery.smooth_twin().assumptions().hold
    for order in gallery.ORDERS:
        failures = gallery.ordered_market(order, 1000).assumptions().failures
        assert failures == {1: [], 2: ["contexts are not i.i.d."], 3: []}


def test_ordered_rows_repeat_across_chunks():
    rows = cmrup.OrderedContexts([[1], [2]], repeat=5000)
    x = cmrup.Market([1], rows, gallery.ATOMIC, 3).sample(12_000).contexts
    assert x.ravel().tolist() == [1] * 5000 + [2] * 5000 + [1] * 2000


@pytest.mark.parametrize("top", [6, 1.9])
@pytest.mark.parametrize(
    "law",
    [stats.norm(0, 0.3), stats.laplace(0, 0.2), stats.expon(-0.5, 0.5), stats.t(5, 0, 0.2)],
)
def test_the_numerical_oracle_agrees_with_an_optimiser(law, top):
    u = np.linspace(1, 3, 1000)
    value = cmrup.SciPyNoise(law).oracle(u, top)[1]
    for mean, found in zip(u[::97], value[::97], strict=True):
        best = optimize.minimize_scalar(
            lambda p, mean=mean: -p * law.sf(p - mean),
            bounds=(0, min(top, mean + 1)),
            options={"xatol": 1e-10},
        )
        assert found == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (stats.uniform(-1, 2), cmrup.Noise(pieces={(-1, 1): 1})),
        (stats.Uniform(a=-1, b=1), cmrup.Noise(pieces={(-1, 1): 1})),
        (stats.binom(2, 0.5, loc=-1), cmrup.Noise({-1: 0.25, 0: 0.5, 1: 0.25})),
        (
            stats.rv_discrete(values=([-0.5, 0.5], [0.5, 0.5])),
            cmrup.Noise({-0.5: 0.5, 0.5: 0.5}),
        ),
    ],
)
def test_scipy_laws_reduce_to_exact_ones(law, exact):
    noise, u, w = cmrup.SciPyNoise(law), np.linspace(2, 2.5, 300), np.linspace(-1, 1, 9)
    np.testing.assert_allclose(noise.survival(w), exact.survival(w), atol=1e-12)
    np.testing.assert_allclose(noise.oracle(u, 3.5)[1], exact.oracle(u, 3.5)[1], atol=1e-9)


@pytest.mark.parametrize(
    ("build", "match"),
    [
        (lambda: cmrup.Noise({0: 0.5}), "sum to 1"),
        (lambda: cmrup.Noise({0: 1.5, 1: -0.5}), "mass in atoms"),
        (lambda: cmrup.Noise({np.nan: 1}), "location in atoms"),
        (lambda: cmrup.Noise(pieces={(1, 0): 1}), "low < high"),
        (lambda: cmrup.BoxContexts([1], [0]), "low must not exceed"),
        (lambda: cmrup.FiniteContexts([[1]], [0]), "weights"),
        (lambda: cmrup.Market([1], CLIFF.contexts, CLIFF.noise, 3), "theta"),
        (lambda: CLIFF.prediction_error(None), "no estimate until Stage 1"),
        (lambda: cmrup.paper_market("steep"), "noise must be one of"),
        (lambda: cmrup.SciPyNoise(stats.cauchy()), "finite mean"),
        (lambda: cmrup.SciPyNoise("normal"), "law must be"),
    ],
)
def test_bad_markets_are_named(build, match):
    with pytest.raises(ValueError, match=match):
        build()


def test_hindsight_rules_find_known_answers():
    assert hindsight.best_fixed_price([1, 4, 3, 3]) == (3, 2.25)
    xs, u, _ = CLIFF.sample(500)
    assert 0.97 * u.mean() < hindsight.best_linear_rule(xs, u)[1] <= u.mean()
