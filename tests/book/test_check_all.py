"""`check_all` never reports a true lemma as violated, and never passes a wrong variant."""

import math
from unittest import mock

import numpy as np
import pytest
from helpers import noises, quiet, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cmrup
from cmrup import PlainCMRUP
from cmrup.plain import Probe
from cmrup_book import gallery, lemmas

SHOP = gallery.bicycle_market()
ROWS = np.c_[np.ones(50), np.linspace(0, 10, 50)]
CLIFF = cmrup.Noise(atoms={0.0: 0.5}, pieces={(-1, 1): 0.5})
WIDE = cmrup.Market([2.0, 0.04], cmrup.FiniteContexts(ROWS), CLIFF, 4.5)


def variant(**formulas):
    return type("Variant", (PlainCMRUP,), formulas)


def marked_down(multiple):
    return variant(probe_price=lambda self, u_hat, w, delta: u_hat + w - multiple * delta)


def briefly(kind, market=WIDE, delta=None, horizon=1500, **options):
    """`check_all` on runs just long enough to redirect, and on 2,500 rounds of Stage 1."""
    with mock.patch.object(lemmas._judging, "_STAGE1_HORIZON", 125_000):
        return lemmas.check_all(kind, market, delta, horizon, **options)


def statuses(findings):
    return {lemma: found.status for lemma, found in findings.verdicts.items()}


@st.composite
def awkward_markets(draw):
    """Valid markets in any currency, with features of any scale, offset and order."""
    unit = draw(st.sampled_from([1e-9, 0.01, 0.3, 1, 700, 1e11]))
    on_grid = cmrup.Noise({-0.6: 0.25, 0: 0.25, 0.3: 0.5})
    noise = draw(st.just(on_grid) | noises())
    c = unit * max(np.abs(noise.support))
    noise = cmrup.Noise(
        {a * unit: mass for a, mass in noise.atoms.items()},
        {(a * unit, b * unit): mass for (a, b), mass in noise.pieces.items()},
    )
    count = draw(st.integers(0, 3))
    widths = np.array([draw(st.sampled_from([1e-7, 0.1, 1, 10, 1e8])) for _ in range(count)])
    low = widths * [draw(st.sampled_from([-0.5, 0, 400])) for _ in range(count)]
    spreads = c * np.array([draw(st.floats(-1, 1)) for _ in range(count)])
    middle = c * draw(st.floats(2, 6)) + abs(spreads).sum() / 2
    slopes = spreads / widths
    theta = np.append(middle - slopes @ (low + widths / 2), slopes)
    order = draw(st.permutations(range(count + 1)))
    box = cmrup.BoxContexts(np.append(1, low)[order], np.append(1, low + widths)[order])
    contexts = draw(st.sampled_from([box, cmrup.FiniteContexts(box.points)]))
    return cmrup.Market(theta[order], contexts, noise, middle + abs(spreads).sum() / 2 + c)


sizes = st.sampled_from([2, 3, 6, 10, 12]) | st.floats(2, 12)  # c/Δ


@settings(max_examples=15)
@given(awkward_markets(), sizes, seeds)
def test_the_original_violates_nothing(market, size, seed):
    found = lemmas.check_all(PlainCMRUP, market, market.noise_bound / size, 1500, seed)
    assert found.violated == []
    assert [statuses(found)[lemma] for lemma in (2, 3, 4, 5, 6)] == ["holds"] * 5


@settings(max_examples=8)
@given(awkward_markets(), sizes, st.sampled_from([0, 2, 2.5, 4]))
def test_a_wrong_markdown_is_caught_on_any_market(market, size, multiple):
    found = briefly(marked_down(multiple), market, market.noise_bound / size, 300)
    assert 3 in found.violated


@quiet
@given(awkward_markets(), sizes, st.sampled_from([-1, 1, 0.3]), seeds)
def test_a_lemma_run_violates_nothing(market, size, error, seed):
    delta = market.noise_bound / size
    r = lemmas.lemma_run(market, delta, error=error, horizon=20_000, seed=seed)
    assert market.prediction_error(r.policy.theta) == pytest.approx(abs(error) * delta)
    for check in (
        *(lemmas.stage1_event, lemmas.no_clipping, lemmas.sandwich, lemmas.confidence_event),
        *(lemmas.confidence_bounds, lemmas.optimism, lemmas.counting_bounds),
    ):
        assert lemmas.measure(check, r).holds
    for mode in ("direct", "redirect", "boundary"):
        found = lemmas.measure(getattr(lemmas, f"{mode}_case"), r)
        assert found.status == ("holds" if mode in r.mode else "no cases")
    wrong = lemmas.lemma_run(market, delta, horizon=2000, markdown=0.5)
    assert lemmas.measure(lemmas.sandwich, wrong).status == "violated"


@pytest.mark.parametrize("delta", [0.05, 0.01])
def test_a_price_within_rounding_of_an_atom_sells(delta):
    r = lemmas.lemma_run(SHOP, delta, c_ucb=2, horizon=20_000)
    a_hair_above = (r.p > r.u) & (r.p - r.u < 1e-13)
    assert a_hair_above.any() and r.m[a_hair_above] == pytest.approx(0.75)
    assert np.array_equal(r.o, r.p <= SHOP.sample(20_000).valuations + 1e-13)
    assert lemmas.measure(lemmas.direct_case, r).holds


def kl_bound(self, mean, b):
    low, high = mean, 1.0
    while high - low > 1e-4:
        q = (low + high) / 2
        kl = sum(x * math.log(x / y) for x, y in [(mean, q), (1 - mean, 1 - q)] if x)
        low, high = (q, high) if kl <= 2 * b * b else (low, q)
    return high


def bernstein_bound(self, mean, b):
    return min(1, mean + math.sqrt(6 * mean * (1 - mean)) * b + 9 * b * b)


def by_count(self, j, b, threshold):
    return (j, "mine") if self.n[j] < 150 else (max(j - 1, 0), "mine")


class CountsAtSelected(PlainCMRUP):
    def observe(self, quote, sold):
        super().observe(quote._replace(played=quote.selected), sold)


class HalvesTheSignal(PlainCMRUP):
    def observe(self, quote, sold):
        super().observe(quote, sold / 2 if quote.mode == "explore" else sold)


class AllAtOnce(PlainCMRUP):
    """The original, with arrays, and with keywords in another order."""

    def quote(self, x):
        if self.t < 2 * self.t1:
            return super().quote(x)
        u_hat, n = x @ self.theta, np.maximum(self.n, 1)
        b = self.c_ucb * np.sqrt(self.log_t / n)
        demand = np.minimum(1, self.sales / n + b)
        j = np.argmax(self.score(u_hat, np.array(self.w[1:]), demand=demand, delta=self.delta))
        a, mode = self.redirect(j, b[j], self.delta / self.noise_bound)
        return Probe(self.probe_price(u_hat, self.w[a + 1], self.delta), mode, x, j, a)


class Unwarmed(PlainCMRUP):
    """No seed, a dummy grid, no warm-up, and an infinite first radius."""

    def __init__(self, horizon, dim, max_price, noise_bound):
        super().__init__(horizon, dim, max_price, noise_bound)
        self.lay_grid(np.zeros(dim))

    def radius(self, count, c_ucb, log_t):
        return math.sqrt(2 * log_t / count) + 3 * log_t / count if count else math.inf

    def observe(self, quote, sold):
        super().observe(quote, sold)
        if self.t == self.t1:
            self.t1 = 0


class HalfAGrid(PlainCMRUP):
    def lay_grid(self, theta):
        super().lay_grid(theta)
        self.w, self.n, self.sales = self.w[:-2], self.n[:-2], self.sales[:-2]


def two_to_the_left(self, j, b, threshold):
    return (j, "direct") if b > threshold else (max(j - 2, 0), "redirect")


SOUND = {
    "all at once": AllAtOnce,
    "no warm-up": Unwarmed,
    "KL": variant(optimistic_demand=kl_bound),
    "Bernstein": variant(optimistic_demand=bernstein_bound),
    "six times the radius": variant(
        radius=lambda s, n, C, log: 6 * C * (log / max(n, 1)) ** 0.5
    ),
    "a radius capped at 1": variant(radius=lambda s, *a: min(1, PlainCMRUP.radius(s, *a))),
    "a redirect by count": variant(redirect=by_count),
    "a lower threshold": variant(
        redirect=lambda s, j, b, t: PlainCMRUP.redirect(s, j, b, t / 9)
    ),
}
WRONG = {  # the first lemma that each breaks
    "half the signal": (HalvesTheSignal, 2),
    "markdown 2.99": (marked_down(2.99), 3),
    "no bonus": (variant(optimistic_demand=lambda s, mean, b: mean), 4),
    "always certain": (variant(optimistic_demand=lambda s, mean, b: 1), 4),
    "a constant radius": (variant(radius=lambda s, *a: 0.4), 4),
    "an infinite radius": (variant(radius=lambda s, *a: math.inf), 4),
    "always certain, behind a wide radius": (
        variant(
            radius=lambda s, *a: 4 * PlainCMRUP.radius(s, *a),
            optimistic_demand=lambda s, mean, b: 1,
        ),
        4,
    ),
    "half the score": (variant(score=lambda s, *a: PlainCMRUP.score(s, *a) / 2), 5),
    "a short grid": (HalfAGrid, 5),
    "two to the left": (variant(redirect=two_to_the_left), 6),
    "no redirect": (variant(redirect=lambda s, j, b, t: (j, "direct")), 6),
    "always a redirect": (variant(redirect=lambda s, j, b, t: (max(j - 1, 0), "redirect")), 7),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_variant_is_judged_by_its_own_bound_and_threshold(name):
    found = briefly(SOUND[name])
    assert found.holds, found


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_variant_is_caught_where_it_goes_wrong(name):
    kind, lemma = WRONG[name]
    assert briefly(kind).violated[0] == lemma


def test_the_default_runs_catch_a_fault_that_builds_up_slowly():
    assert lemmas.check_all(CountsAtSelected, WIDE).violated[0] == 4


def test_the_papers_own_threshold_is_no_violation_in_dollars():
    literal = variant(redirect=lambda s, j, b, t: PlainCMRUP.redirect(s, j, b, s.delta))
    found = briefly(literal, SHOP)
    assert found.violated == [] and statuses(found)[7] == "no cases"


def test_a_score_that_only_this_market_forgives_is_pointed_out():
    low = variant(score=lambda s, u_hat, w, delta, demand: (u_hat + w) * demand)
    assert "another market" in briefly(low).verdicts[5].why
    original = lemmas.check_all(PlainCMRUP, WIDE)
    assert original.holds and original.verdicts[5].why == ""


def test_a_bound_that_only_these_runs_forgive_is_pointed_out():
    rootless = variant(radius=lambda s, n, C, log: C * log / max(n, 1))
    found = briefly(rootless)
    assert "narrower" in found.verdicts[4].why and not found.holds


@pytest.mark.parametrize("options", [{"horizon": 100}, {"c_ucb": 8}, {"c_ucb": 1000}], ids=str)
@pytest.mark.parametrize("name", ["always certain", "a constant radius"])
def test_a_bound_that_never_shrinks_is_no_pass_while_the_radius_covers_it(name, options):
    found = briefly(WRONG[name][0], **{"horizon": 500} | options).verdicts[4]
    assert found.status == "violated" or (found.proof_gap and "not shrink" in found.why)
    assert not briefly(PlainCMRUP, **{"horizon": 500} | options).verdicts[4].proof_gap


def test_a_variants_own_delta_and_arguments_are_not_passed_over():
    class Fine(PlainCMRUP):
        def __init__(self, *known, share):
            super().__init__(*known)
            self.delta *= share

    found = briefly(Fine, horizon=100, share=0.02)
    assert "its own Δ" in repr(found) and "outside the theorem" in found.verdicts[2].why
    with pytest.raises(ValueError, match=r"variant must take.*share"):
        lemmas.check_all(Fine, WIDE)


class ExploresAgain(PlainCMRUP):
    def quote(self, x):
        if self.t > 2 * self.t1 and self.t % 10 == 0:
            return Probe(self.max_price * self.rng.random(), "explore", x, -1, -1)
        return super().quote(x)


class Refits(ExploresAgain):
    def observe(self, quote, sold):
        super().observe(quote, sold)
        if quote.mode == "explore" and self.t > self.t1:
            self.theta = np.linalg.solve(self.xx, self.zx)


class Refines(PlainCMRUP):
    def observe(self, quote, sold):
        super().observe(quote, sold)
        if self.t == 3 * self.t1:
            self.delta /= 2
            self.lay_grid(self.theta)


@pytest.mark.parametrize(
    ("kind", "told"),
    [(ExploresAgain, "explores again"), (Refits, "refits θ"), (Refines, "grid")],
)
def test_a_variant_outside_the_sum_is_told_so_and_the_rest_is_checked(kind, told):
    found = briefly(kind)
    assert list(statuses(found).values()) == ["holds"] * 5 + ["hypothesis fails"]
    assert told in repr(found) and not found.holds
    bolder = type("Bolder", (marked_down(2), kind), {})
    assert 3 in briefly(bolder).violated


def market_with(contexts=WIDE.contexts, noise=CLIFF, theta=WIDE.theta, top=4.5, c=None):
    return cmrup.Market(theta, contexts, noise, top, c)


@pytest.mark.parametrize(
    ("market", "options", "unmet"),
    [
        (market_with(cmrup.OrderedContexts(ROWS)), {}, [2]),
        (market_with(noise=cmrup.Noise({-1: 0.2, 0.5: 0.8})), {}, [2]),
        (market_with(noise=cmrup.SciPyNoise(stats.norm())), {}, [2, 3, 4, 5, 6, 7]),
        (market_with(c=0.5), {}, [2, 3, 4, 5, 6, 7]),
        (market_with(theta=[1.0, 0.04]), {}, [3, 4, 5, 6, 7]),
        (WIDE, {"delta": 0.6}, [3, 4, 5, 6, 7]),
        (WIDE, {"c_ucb": 0.1}, [3, 4, 5, 6, 7]),
    ],
)
def test_a_failed_hypothesis_is_neither_a_pass_nor_a_violation(market, options, unmet):
    found = briefly(PlainCMRUP, market, horizon=1000, **options)
    assert statuses(found) == {
        lemma: "hypothesis fails" if lemma in unmet else "holds" for lemma in range(2, 8)
    }


def test_a_thin_buffer_gets_a_fine_grid_and_a_shorter_run():
    found = briefly(PlainCMRUP, market_with(theta=[1.01, 0.04]), horizon=None)
    assert found.delta == pytest.approx(0.005) and found.horizon < 1500 and found.holds


def test_scores_that_cannot_be_seen_are_no_pass():
    class Fixed(PlainCMRUP):
        def quote(self, x):
            if self.t < self.t1:
                return super().quote(x)
            price = self.probe_price(x @ self.theta, self.w[3], self.delta)
            return Probe(price, "direct", x, 2, 2)

    found = briefly(Fixed, horizon=500)
    assert list(statuses(found).values()) == ["holds"] * 2 + ["no cases"] * 4


def test_a_variants_own_error_is_never_hidden():
    def late_failure(self, j, b, threshold):
        return (j, "direct") if b > threshold else 1 / 0

    with pytest.raises(ZeroDivisionError):
        briefly(variant(redirect=late_failure))
    both = type("Both", (marked_down(2),), {"redirect": late_failure})
    assert "ZeroDivisionError" in repr(briefly(both))


def test_a_misspelt_formula_is_pointed_out():
    found = briefly(variant(probeprice=lambda *a: 0), horizon=100)
    assert "probeprice" in repr(found) and "probeprice" in found._repr_html_()


def test_the_calls_for_the_compiled_policy_name_the_one_for_a_variant():
    policy = PlainCMRUP(10**9, 2, 4.5, 1)
    for call in (
        lambda: lemmas.Record(policy, WIDE),
        lambda: lemmas.lemma_run(PlainCMRUP, WIDE),
        lambda: lemmas.lemma_run(WIDE, variant=PlainCMRUP),
        lambda: lemmas.stage1_error(policy, WIDE, 0, 0.1),
    ):
        with pytest.raises(ValueError, match=r"check_all\(PlainCMRUP, market\)"):
            call()
    for wrong in (policy, cmrup.CMRUP):
        with pytest.raises(ValueError, match="variant must be the class PlainCMRUP"):
            lemmas.check_all(wrong, WIDE)
    compiled = cmrup.CMRUP(10**9, 2, 4.5, 1, theta=WIDE.theta)
    assert lemmas.regret_bound(policy) == pytest.approx(lemmas.regret_bound(compiled))


def test_a_violation_outside_the_hypotheses_says_so():
    def sandwich(**options):
        return lemmas.measure(
            lemmas.sandwich, lemmas.lemma_run(SHOP, 1, horizon=500, **options)
        )

    assert "|û − u| exceeds Δ" in sandwich(error=2).verdict()
    assert sandwich(markdown=2).verdict().endswith(" cases.")  # with no excuse after it
