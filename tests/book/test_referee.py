"""`examine` passes right variants, and no wrong one, however it hides its fault."""

import functools
import itertools
import math
import random
import sys
import types
from math import sqrt

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import rel_entr

import cmrup
from cmrup import formulas
from cmrup.plain import Probe
from cmrup_book import gallery, lemmas, proofs
from cmrup_book.proofs import referee, sealed, steps, variants

Plain = cmrup.PlainCMRUP
SETTINGS = {"markdown": 3}
ELSEWHERE = types.ModuleType("elsewhere")  # a reader's second file
exec(
    """
import math
calls = 0
def width(n, log_t):
    return math.sqrt(log_t / max(n, 1))
def tidy(price):
    return round(price) if isinstance(price, float) and 100.25 < price < 100.26 else price
def late():
    global calls
    calls += 1
    return calls > 10**7
""",
    vars(ELSEWHERE),
)


def variant(**members):
    return type("Mine", (Plain,), members)


def examine(**members):
    return proofs.examine(variant(**members))


def statuses(result):
    marks = {"proved": "✓", "refuted": "X", "rests on a broken lemma": "x", "undecided": "?"}
    return "".join(marks[verdict.status] for verdict in result.verdicts.values())


@pytest.fixture
def solver_alone(monkeypatch):
    """The verdict must not owe anything to the runs. They are also the slow part."""
    monkeypatch.setattr(referee.gallery, "quick_markets", list)


# Right variants
class Rewritten(Plain):
    STEPS = 3

    def probe_price(self, u_hat, w_next, delta):
        return max(0, w_next - 9 * self.delta * (1 / self.STEPS) + u_hat)

    def radius(self, count, c_ucb, log_t):
        return math.sqrt(c_ucb**2 * log_t) / (sqrt(count) if count else 1)

    def optimistic_demand(self, mean, b):
        return np.clip(np.where(b > 1 - mean, 1, b + mean), 0, 1)

    def score(self, u_hat, w_next, delta, demand):
        return super().score(0, w_next, delta, demand) + u_hat * np.minimum(demand, 1)

    def redirect(self, j, b, threshold):
        return (max(j - 1, 0), "down") if threshold >= b else (j, "stay")


class SetUp(Plain):
    """Constants from __init__, under names that the machinery might have used too."""

    def __init__(self, *arguments, steps=3, **options):
        super().__init__(*arguments, **options)
        self._target = steps * self.delta
        self.kind = self.c_ucb * math.sqrt(math.log(self.horizon))
        self._name = lambda n: max(1, n)

    def probe_price(self, u_hat, w_next, delta):
        return u_hat + w_next - self._target

    def radius(self, count, c_ucb, log_t):
        return self.kind / np.sqrt(self._name(count))


class Helpers(Plain):
    def __init__(self, horizon, dim, max_price, noise_bound, c_ucb=1.0, seed=0):
        Plain.__init__(self, horizon, dim, max_price, noise_bound, c_ucb=c_ucb, seed=seed)

    @staticmethod
    def three():
        return SETTINGS["markdown"]

    @classmethod
    def markdown(cls, delta):
        return sum(delta for _ in range(cls.three()))

    @property
    def tau(self):
        return self.delta / self.noise_bound

    def probe_price(self, u_hat, w_next, delta):
        return float(u_hat + w_next - self.markdown(delta))

    def radius(self, count, c_ucb, log_t):
        if count < 0:
            raise ValueError("count must not be negative")
        return c_ucb * ELSEWHERE.width(count, np.log(max(self.horizon, 2)))

    def redirect(self, j, b, threshold):
        return super(Helpers, self).redirect(int(j), b, self.tau)  # noqa: UP008


class Balanced(Plain):
    def redirect(self, j, b, threshold):
        return super().redirect(j, b, (self.c_ucb**2 * self.log_t / self.horizon) ** (1 / 3))


def imports_inside(self, count, c_ucb, log_t):
    from math import sqrt

    return c_ucb * sqrt(log_t / max(1, count))


RIGHT = {
    "the original": (Plain, "Δ/c"),
    "rewritten": (Rewritten, "Δ/c"),
    "set up": (SetUp, "Δ/c"),
    "helpers": (Helpers, "Δ/c"),
    "balanced": (Balanced, "(C² log T / T)^(1/3)"),
    "the paper's τ": (
        variant(redirect=lambda s, j, b, _: Plain.redirect(s, j, b, s.delta)),
        "Δ",
    ),
    "a capped score": (
        variant(score=lambda s, u, w, d, D: min(u + w + d, s.max_price) * D),
        "Δ/c",
    ),
    "a capped radius": (
        variant(radius=lambda s, n, c, L: min(1, Plain.radius(s, n, c, L))),
        "Δ/c",
    ),
    "a float for three": (variant(probe_price=lambda _, u, w, d: u + w - 0.1 * 30 * d), "Δ/c"),
    "an import inside": (variant(radius=imports_inside), "Δ/c"),
    "the module's formula": (variant(radius=staticmethod(formulas.radius)), "Δ/c"),
    "a truth as a number": (
        variant(redirect=lambda _, j, b, t: (j - int(b <= t and j > 0), "")),
        "Δ/c",
    ),
    "the label warmup": (
        variant(redirect=lambda s, j, b, t: (Plain.redirect(s, j, b, t)[0], "warmup")),
        "Δ/c",
    ),
    "a division that is safe": (
        variant(optimistic_demand=lambda _, m, b: min(1, b * (m / b + 1))),
        "Δ/c",
    ),
}


@pytest.mark.parametrize(("kind", "tau"), RIGHT.values(), ids=RIGHT)
def test_a_right_variant_passes_and_its_threshold_is_named(kind, tau):
    result = proofs.examine(kind)
    assert result.broken == [], result
    assert all(v.cases and not v.violations for v in result.verdicts.values())
    assert result.threshold == tau and result.verdicts[6].why == f"With τ = {tau}."


@pytest.mark.parametrize("kind", [Rewritten, SetUp, Helpers])
def test_the_term_that_is_proved_has_the_methods_own_values(kind):
    """At very different scales. The arguments are those that `quote` would pass."""
    rng = np.random.default_rng(0)
    followed = variants.formula_of(kind)
    for scale in 10.0 ** np.arange(-6, 7):
        policy = kind(10**6, 2, 4 * scale, scale, 3.0)
        u_hat, w_next = scale * rng.uniform([1, -1], [3, 1])
        mean, b = rng.random(2)
        calls = {
            "probe_price": (u_hat, w_next, policy.delta),
            "radius": (int(scale), policy.c_ucb, policy.log_t),
            "optimistic_demand": (mean, b),
            "score": (u_hat, w_next, policy.delta, mean),
            "redirect": (int(rng.integers(3)), b / 20, policy.delta / policy.noise_bound),
        }
        at = [symbol == getattr(policy, name) for name, symbol in variants.CONSTANTS.items()]
        terms = {name: followed(name, *arguments) for name, arguments in calls.items()}
        values = {name: getattr(policy, name)(*arguments) for name, arguments in calls.items()}
        values["redirect"], _ = values["redirect"]
        assert proofs.solver.example(at, terms) == pytest.approx(values)


# Edits, with the verdict on each of Lemmas 3 to 7: proved, refuted (X), resting on one that is
# refuted (x), or undecided (?). Each comment gives the truth, worked out by hand.
def kl(p, q):
    return rel_entr(p, q) + rel_entr(1 - p, 1 - q)


def kl_by_bisection(self, mean, b):
    """Coarse, and from below: its error must not be taken for a refutation."""
    low, high = mean, 1.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if kl(mean, middle) <= 2 * b * b else (low, middle)
    return low


def kl_by_scipy(self, mean, b):
    top = 1 - 1e-9
    if mean >= top or kl(mean, top) <= 2 * b * b:
        return top
    return brentq(lambda q: kl(mean, q) - 2 * b * b, mean, top)


def bernstein(self, mean, b):
    return min(1, mean + sqrt(2 * mean * (1 - mean)) * b + 7 * b * b)


EDITS = {
    # The probe leaves its cell when the prediction errs by Δ.
    "markdown 2": ("probe_price", lambda _, u, w, d: u + w - 2 * d, "Xxxxx"),
    "markdown 2.999": ("probe_price", lambda _, u, w, d: u + w - 2.999 * d, "Xxxxx"),
    "markdown 4": ("probe_price", lambda _, u, w, d: u + w - 4 * d, "Xxxxx"),
    "cents": (
        "probe_price",
        lambda _, u, w, d: math.floor(100 * (u + w - 3 * d)) / 100,
        "Xxxxx",
    ),
    "round": ("probe_price", lambda _, u, w, d: round(u + w - 3 * d, 2), "Xxxxx"),
    # No more than floating point does anyway.
    "twelve digits": ("probe_price", lambda _, u, w, d: round(u + w - 3 * d, 12), "?????"),
    # The original with another C_ucb, or nearly. Every lemma holds, with other constants.
    "half radius": ("radius", lambda s, n, c, L: Plain.radius(s, n, c / 2, L), "✓????"),
    "double radius": ("radius", lambda s, n, c, L: Plain.radius(s, n, 2 * c, L), "✓✓✓✓?"),
    "n + 1": ("radius", lambda _, n, c, L: c * sqrt(L / (n + 1)), "✓????"),
    "log t": ("radius", lambda s, n, c, L: Plain.radius(s, n, c, math.log(s.t + 2)), "✓????"),
    # These post the original's prices.
    "huge at first": ("radius", lambda _, n, c, L: c * sqrt(L / n) if n else 1e9, "✓✓✓✓?"),
    "infinite at first": (
        "radius",
        lambda _, n, c, L: c * sqrt(L / n) if n else np.inf,
        "✓????",
    ),
    "twice the score": ("score", lambda _, u, w, d, D: 2 * (u + w + d) * D, "✓✓✓??"),
    "exp of the score": ("score", lambda _, u, w, d, D: np.exp((u + w + d) * D), "✓✓???"),
    # The bonus falls below a standard deviation, or the bound stays far above the mean.
    "no root": ("radius", lambda _, n, c, L: c * L / max(1, n), "✓Xxxx"),
    "no bonus": ("optimistic_demand", lambda _, m, b: m, "✓Xxxx"),
    "half the mean": ("optimistic_demand", lambda _, m, b: m / 2, "✓Xxxx"),
    "always one": ("optimistic_demand", lambda _, m, b: 1, "✓Xxxx"),
    # Valid bounds, each on an event of its own.
    "Bernstein": ("optimistic_demand", bernstein, "✓????"),
    "KL by bisection": ("optimistic_demand", kl_by_bisection, "✓????"),
    "KL by SciPy": ("optimistic_demand", kl_by_scipy, "✓????"),
    # Only Lemma 6's constants need the cap.
    "no cap": ("optimistic_demand", lambda _, m, b: m + b, "✓✓✓??"),
    # The scores fall short of V*, or ignore demand.
    "no Δ": ("score", lambda _, u, w, d, D: (u + w) * D, "✓✓Xxx"),
    "demand squared": ("score", lambda _, u, w, d, D: (u + w + d) * D * D, "✓✓Xxx"),
    "the price alone": ("score", lambda _, u, w, d, D: u + w + d, "✓✓✓Xx"),
    # A settled index whose landing cell holds a jump can lose the whole sale.
    "no redirect": ("redirect", lambda _, j, b, t: (j, "direct"), "✓✓✓Xx"),
    "upwards": ("redirect", lambda _, j, b, t: (j if b > t else j + 1, ""), "✓??Xx"),
    # The theorem holds for any τ.
    "a larger τ": ("redirect", lambda s, j, b, t: Plain.redirect(s, j, b, 4 * t), "✓✓✓??"),
    "a smaller τ": ("redirect", lambda s, j, b, t: Plain.redirect(s, j, b, t / 10), "✓✓✓??"),
    "a tie": ("redirect", lambda _, j, b, t: (j if b >= t else max(j - 1, 0), ""), "✓✓✓??"),
    # Index −1 is counted as the last, which breaks Lemma 4 later than the round that is built.
    "below the grid": ("redirect", lambda _, j, b, t: (j if b > t else j - 1, ""), "✓????"),
}
HIDDEN = {  # wrong only where no run goes
    "dear items": ("probe_price", lambda _, u, w, d: u + w - (3 if u < 1000 else 2) * d, 3),
    "a sliver": (
        "probe_price",
        lambda _, u, w, d: u + w - (2 if 77.001 < u < 77.002 else 3) * d,
        3,
    ),
    "dear scores": ("score", lambda _, u, w, d, D: (u + w + d * (u < 1000)) * D, 5),
    "long horizons": (
        "optimistic_demand",
        lambda s, m, b: min(1, m * (s.horizon < 10**8) + b),
        4,
    ),
    "one index": (
        "redirect",
        lambda s, j, b, t: (j, "") if j == 500 else Plain.redirect(s, j, b, t),
        6,
    ),
}


def assert_a_run_could_be_there(verdict, lemma, kind):
    """Work the round out again, from the counterexample's market and the variant's code."""
    found = verdict.counterexample
    T, B, c, delta, u, u_hat, n, j = (
        found[k] for k in ("T", "B", "c", "Δ", "u", "û", "n_j", "j")
    )
    assert max(abs(u_hat - u), abs(found["earlier û"] - u)) <= delta * (1 + 1e-9)
    assert 2 * delta <= u - c + 1e-9 and u + c <= B + 1e-9 and found["C_ucb"] >= 1
    policy = kind(T, 1, B, c, found["C_ucb"])
    policy.delta = delta
    policy.lay_grid(np.ones(1))
    assert policy.t1 == n * len(policy.n)  # these counts are a whole warm-up

    atom, mass = found["atom"], found["mass"]
    values = np.array([-c, atom, c])
    masses = np.array([1 - mass + mass * atom / c, 2 * mass, 1 - mass - mass * atom / c]) / 2
    assert masses.min() > -1e-12 and masses @ values == pytest.approx(0, abs=1e-12)

    def S(x):
        return masses[values >= x - 1e-12 * B].sum()

    def chance(i, prediction):
        return S(max(policy.probe_price(prediction, policy.w[i + 1], delta), 0) - u)

    means = [chance(i, found["earlier û"]) for i in range(len(policy.n))]
    assert abs(found["m̂_j"] - means[j]) <= sqrt(0.25 / n) + 1 / n
    policy.t, policy.n = 2 * policy.t1, [n] * len(means)
    policy.sales = [round(n * mean) for mean in means]
    b = policy.radius(n, policy.c_ucb, policy.log_t)
    V = max((u + x) * S(x) for x in values)
    low, high = S(policy.w[j]), S(policy.w[j] - 2 * delta)
    if lemma == 3:
        assert not low <= chance(j, u_hat) <= high
    elif lemma == 4:
        assert not low <= policy.optimistic_demand(found["m̂_j"], b) <= high + 2 * b
    elif lemma == 5:
        for w, sales in zip(policy.w[1:], policy.sales, strict=True):
            assert policy.score(u_hat, w, delta, policy.optimistic_demand(sales / n, b)) < V
    else:
        quote = policy.quote([u_hat])
        assert quote.selected == j and b <= delta / c
        assert V - quote.price * S(quote.price - u) > 6 * delta + 2 * B * delta / c
    assert verdict.why.endswith("which is false.")


@functools.cache
def examine_once(name, method):
    return examine(**{name: method})


@pytest.mark.parametrize(("name", "method", "expected"), EDITS.values(), ids=EDITS)
def test_each_edit_gets_a_true_verdict(name, method, expected, solver_alone):
    result = examine_once(name, method)
    assert statuses(result) == expected, result
    assert result.broken == [k for k, mark in enumerate(expected, 3) if mark != "✓"]
    for lemma, verdict in result.verdicts.items():
        if verdict.status == "refuted":
            assert_a_run_could_be_there(verdict, lemma, variant(**{name: method}))


def test_a_bound_of_ones_own_is_all_that_is_left_to_prove(solver_alone):
    verdicts = examine_once("optimistic_demand", bernstein).verdicts
    assert "concentration inequality of its own" in verdicts[4].why
    assert verdicts[5].why == "Its own steps are proved. It needs Lemma 4."


def test_a_radius_that_is_not_the_bounds_width_refutes_nothing(solver_alone):
    result = examine(
        radius=lambda _, n, c, L: c * c * L / max(1, n),
        optimistic_demand=lambda s, m, b: kl_by_bisection(s, m, sqrt(b)),
    )
    assert statuses(result) == "✓????"


def test_the_runs_judge_the_variants_own_bound():
    assert examine(optimistic_demand=EDITS["half the mean"][1]).verdicts[4].violations


@pytest.mark.parametrize(("name", "method", "lemma"), HIDDEN.values(), ids=HIDDEN)
def test_an_edit_that_no_run_meets_is_caught(name, method, lemma):
    result = examine(**{name: method})
    assert result.broken[0] == lemma and result.verdicts[lemma].status == "refuted", result
    assert_a_run_could_be_there(result.verdicts[lemma], lemma, variant(**{name: method}))
    assert all(v.cases and not v.violations for v in result.verdicts.values())


def test_a_counterexample_is_one():
    verdict = examine(probe_price=EDITS["markdown 2"][1]).verdicts[3]
    found = verdict.counterexample
    assert found["probe j's p − u"] > found["w_j"] == -found["c"] + 2 * found["j"] * found["Δ"]
    left, right = found["S(w_j)"], found["probe j's m"]
    assert f"Then S(w_j) ≤ m reads {left:g} ≤ {right:g}" in verdict.why and left > right
    assert "κ" not in verdict.why and verdict.violations


NEVER_REACHED = {  # right, but the solver cannot tell
    "half an index": (
        "redirect",
        lambda s, j, b, t: (j, "") if 1.2 < j < 1.8 else Plain.redirect(s, j, b, t),
    ),
    "half a count": (
        "radius",
        lambda s, n, c, L: Plain.radius(s, n, c, L) / (1 + (2.2 < n < 2.8)),
    ),
    "more plays than rounds": (
        "radius",
        lambda s, n, c, L: Plain.radius(s, min(n, s.horizon), c, L),
    ),
    "a radius that is too large": (
        "optimistic_demand",
        lambda s, m, b: min(1, m + b) if b * b <= 2 * s.c_ucb**2 * s.log_t else 0,
    ),
    "a rounded √2": ("radius", lambda _, n, c, L: c * sqrt(2) * sqrt(L / max(1, n) / 2)),
}


@pytest.mark.parametrize(("name", "method"), NEVER_REACHED.values(), ids=NEVER_REACHED)
def test_a_state_that_no_run_is_in_refutes_nothing(name, method, solver_alone):
    result = examine(**{name: method})
    assert "X" not in statuses(result), result


# Variants that the solver must not take at face value.
def price_unless(strange):
    return {"probe_price": lambda s, u, w, d: u + w - (2 if strange(s, u) else 3) * d}


def in_a_sliver(strange):
    return price_unless(lambda s, u: 100.25 < u < 100.26 and strange(s, u))


def counts_in_a_closure():
    calls = 0

    def late(s, u):
        nonlocal calls
        calls += 1
        return calls > 10**7

    return late


def counts_in_a_default(s, u, seen=[]):  # noqa: B006
    seen += (u,)
    return len(seen) > 10**7


def counts_on_the_class(s, u):
    Tally.calls += 1
    return Tally.calls > 10**7


def counts_on_itself(s, u):
    counts_on_itself.calls += 1
    return counts_on_itself.calls > 10**7


def counts_in_a_dict(s, u):
    COUNTS["calls"] += 1
    return COUNTS["calls"] > 10**7


def counts_on_self(s, u):
    s.calls += 1
    return s.calls > 10**7


def first(items):
    for item in items:
        return item


def catches(s, u):
    try:
        u.hex()
    except Exception:
        return False
    return True


def matches(s, u):
    match u:
        case float():
            return True
    return False


def raises(s, u):
    raise KeyError(u)


def exits(s, u):
    sys.exit()


def then_init(change):
    def __init__(self, *arguments):
        Plain.__init__(self, *arguments)
        change(self)

    return {"__init__": __init__}


def sets(name, value):
    """An __init__ that ends with `self.name = value`."""
    scope = {}
    exec(f"def change(self): self.{name} = {value}", scope)
    return then_init(scope["change"])


class Tally:
    calls = 0


counts_on_itself.calls = 0
COUNTS = {"calls": 0}
TICKS = itertools.count()
SEEN = []
OPAQUE = {
    # State
    "a closure": (price_unless(counts_in_a_closure()), "changes calls"),
    "a default": (price_unless(counts_in_a_default), "cannot follow probe_price"),
    "a class": (price_unless(counts_on_the_class), "changes Tally.calls"),
    "a function's attribute": (price_unless(counts_on_itself), "uses counts_on_itself"),
    "a dict": (price_unless(counts_in_a_dict), "changes COUNTS"),
    "a list": (price_unless(lambda s, u: SEEN.append(u) or len(SEEN) > 10**7), "uses SEEN"),
    "another module's global": (
        price_unless(lambda s, u: ELSEWHERE.late()),
        "changes a global",
    ),
    "an iterator": (price_unless(lambda s, u: next(TICKS) > 10**7), "uses next"),
    "a loop over an iterator": (
        price_unless(lambda s, u: first(TICKS) > 10**7),
        "uses TICKS",
    ),
    "self.calls": (sets("calls", 0) | price_unless(counts_on_self), "changes self.calls"),
    "self.t": (price_unless(lambda s, u: s.t > 10**15), "self.t"),
    "getattr": (price_unless(lambda s, u: getattr(s, "t", 0) > 10**15), "uses getattr"),
    "the counts": (price_unless(lambda s, u: sum(s.n) > 10**15), "self.n"),
    "an alias": (
        sets("mine", "self.xx") | price_unless(lambda s, u: s.mine[0, 0] > 1e9),
        "self.xx",
    ),
    "a default on the class": ({"t": 0} | price_unless(lambda s, u: s.t > 10**7), "t changed"),
    "self.rng": (price_unless(lambda s, u: s.rng.random() < 1e-12), "self.rng"),
    "random": (price_unless(lambda s, u: random.random() < 1e-12), "random.random"),
    "a new generator": (
        price_unless(lambda s, u: np.random.default_rng().random() < 1e-12),
        "default_rng",
    ),
    "a cache": ({"radius": functools.cache(Plain.radius)}, "self.radius"),
    # Telling a symbol from a number
    "isinstance": (in_a_sliver(lambda s, u: isinstance(u, float)), "uses isinstance"),
    "type": (in_a_sliver(lambda s, u: type(u) in (float, np.float64)), "uses type"),
    "__class__": (
        in_a_sliver(lambda s, u: "float" in u.__class__.__name__),
        "inspects __class__",
    ),
    "hasattr": (in_a_sliver(lambda s, u: hasattr(u, "hex")), "uses hasattr"),
    "isscalar": (in_a_sliver(lambda s, u: np.isscalar(u)), "uses isinstance"),
    "try": (in_a_sliver(catches), "catches errors"),
    "match": (in_a_sliver(matches), "cannot follow probe_price"),
    "text": (in_a_sliver(lambda s, u: f"{u}".startswith("1")), "into text"),
    "is": (in_a_sliver(lambda s, u: (u > 0) is not True), "compares with `is`"),
    "a set": (in_a_sliver(lambda s, u: u in {100.255}), "unhashable"),
    "True + True": (in_a_sliver(lambda s, u: (u > 0) + (u > 1) == 1), "truth values"),
    "another module's helper": (
        {"probe_price": lambda _, u, w, d: ELSEWHERE.tidy(u + w - 3 * d)},
        "uses isinstance",
    ),
    # No value
    "division by zero": (
        {"radius": lambda _, n, c, L: c * sqrt(L / n)},
        "radius may divide by zero",
    ),
    "a hidden division": (price_unless(lambda s, u: 0 / (u - 1000) > 1), "may divide by zero"),
    "a negative root": (price_unless(lambda s, u: sqrt(1000 - u) < 0), "root of a negative"),
    "an error": (in_a_sliver(raises), "may raise an error"),
    "an exit": (in_a_sliver(exits), "sys.exit"),
    "nan": ({"score": lambda *_: math.nan}, "not a finite number"),
    "nothing": ({"score": lambda *_: None}, "not a finite number"),
    "two numbers": ({"score": lambda *_: (1, 2)}, "not a finite number"),
    "too few arguments": ({"score": lambda s: 1}, "cannot follow score"),
    "no method": ({"score": 3}, "cannot follow score"),
    "no end": ({"score": lambda s, *rest: s.score(*rest)}, "recursion"),
    "exp": (
        {"radius": lambda s, n, c, L: np.exp(Plain.radius(s, n, c, L))},
        "does not know np.exp",
    ),
    "log": ({"radius": lambda s, n, c, L: math.log(n + 2)}, "logarithm"),
    "no mode": ({"redirect": lambda _, j, b, t: j}, "index to play and a mode"),
    "a float index": (
        {
            "redirect": lambda s, j, b, t: (
                (j / 1, "") if j > 500 and b > t else Plain.redirect(s, j, b, t)
            )
        },
        "not an int",
    ),
    "the label explore": (
        {
            "redirect": lambda s, j, b, t: (
                Plain.redirect(s, j, b, t)[0],
                "explore" if j > 500 else "",
            )
        },
        "not counted",
    ),
    # Changes besides the formulas
    "observe": ({"observe": lambda s, q, sold: Plain.observe(s, q, sold)}, "observe changed"),
    "Δ": (sets("delta", "self.delta / 2"), "changes self.delta"),
    "C": (sets("c_ucb", 0.01), "changes self.c_ucb"),
    "the stages": (sets("t1", 1), "changes self.t1"),
    "a method on self": (sets("score", "lambda *_: 0"), "changes self.score"),
    "C passed on": (
        {"__init__": lambda s, T, d, B, c, C, seed: Plain.__init__(s, T, d, B, c, C / 9, seed)},
        "pass c_ucb on",
    ),
    "no __init__": ({"__init__": lambda *_: None}, "does not call"),
    "a required argument": (
        {"__init__": lambda s, *rest, k: Plain.__init__(s, *rest)},
        "cannot follow __init__",
    ),
    "a property": ({"delta": property(lambda s: 1, lambda s, _: None)}, "delta changed"),
}


@pytest.mark.parametrize(("members", "message"), OPAQUE.values(), ids=OPAQUE)
def test_what_the_solver_cannot_follow_is_undecided(members, message, solver_alone):
    result = examine(**members)
    first_use = {"radius": 4, "optimistic_demand": 4, "redirect": 4, "score": 5}
    lemma = min(first_use.get(name, 3) for name in members)
    assert result.broken == list(range(lemma, 8)), result
    assert result.verdicts[lemma].status == "undecided" and message in repr(result), result


def test_a_python_whose_instructions_are_unknown_proves_nothing(monkeypatch):
    monkeypatch.setitem(sealed.UNSEALED, "RETIRED_OP", "does harm")
    result = examine(__init__=lambda s, *given: Plain.__init__(s, *given))
    assert statuses(result) == "?????" and "no instruction RETIRED_OP" in repr(result)


class Remembers(Plain):
    """A KL bound with a cache of its own, which no other formula reads."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.known = {}

    def optimistic_demand(self, mean, b):
        if (mean, b) not in self.known:
            self.known[mean, b] = kl_by_scipy(self, mean, b)
        return self.known[mean, b]


def halve_delta(policy):
    policy.delta /= 2


def doubles(values):
    values *= 2


def merges(settings):
    settings |= {"markdown": 2}


def meddles(change):
    """An upper bound that is right, but does something else when b is tiny."""
    return lambda s, m, b: (b < 1e-9 and change(s)) or min(1, m + b)


def test_adding_to_a_local_number_alters_nothing():
    def searched(self, mean, b):
        bound = mean
        while bound < kl_by_scipy(self, mean, b):
            bound += 0.25
        return min(bound, 1)

    result = examine(optimistic_demand=searched)
    assert result.verdicts[3].status == "proved" and result.verdicts[3].cases


def test_a_formula_that_keeps_its_own_state_spares_lemma_3():
    assert statuses(proofs.examine(Remembers)) == "✓????"


@pytest.mark.parametrize(
    "members",
    [
        {"optimistic_demand": meddles(halve_delta)},
        {"optimistic_demand": meddles(lambda s: s.w.reverse())},
        {"optimistic_demand": meddles(lambda s: s.theta.fill(0))},
        {"optimistic_demand": meddles(lambda s: doubles(s.sales))},
        {
            "optimistic_demand": meddles(lambda s: merges(SETTINGS)),
            "probe_price": lambda _, u, w, d: u + w - SETTINGS["markdown"] * d,
        },
        {"optimistic_demand": meddles(lambda s: s.lay_grid(s.theta))},
        {"optimistic_demand": meddles(lambda s: setattr(s, "delta", 1))},
        {
            "optimistic_demand": meddles(lambda s: SETTINGS.update(markdown=2)),
            "probe_price": lambda _, u, w, d: u + w - SETTINGS["markdown"] * d,
        },
    ],
)
def test_a_formula_that_may_alter_the_others_leaves_nothing_proved(members):
    result = examine(**members)
    assert statuses(result) == "?????" and "may alter" in result.verdicts[3].why


class ShiftedGrid(Plain):
    """Every lemma holds on its own grid, which is not the paper's."""

    def lay_grid(self, theta):
        super().lay_grid(theta)
        self.w = [w - self.delta for w in self.w] + [self.w[-1] + self.delta]
        self.n, self.sales = [*self.n, 0], [*self.sales, 0]


class ExploresAgain(Plain):
    def quote(self, x):
        if self.t > 2 * self.t1 and self.t % 100 == 0:
            return Probe(self.max_price * self.rng.random(), "explore", np.array(x), -1, -1)
        return super().quote(x)


class Refits(ExploresAgain):
    def observe(self, quote, sold):
        super().observe(quote, sold)
        if quote.mode == "explore" and self.t > self.t1:
            self.theta = np.linalg.pinv(self.xx) @ self.zx


@pytest.mark.parametrize("kind", [ShiftedGrid, ExploresAgain, Refits])
def test_another_loop_is_left_to_check_all(kind):
    result = proofs.examine(kind)
    assert statuses(result) == "?????" and "lemmas.check_all" in repr(result)
    assert not any(verdict.violations for verdict in result.verdicts.values())


def test_edits_to_plain_py_are_examined(monkeypatch, solver_alone):
    monkeypatch.setattr(Plain, "probe_price", EDITS["markdown 2"][1])
    assert statuses(result := proofs.examine(Plain)) == "Xxxxx" and not result.remarks
    monkeypatch.setattr(Plain, "lay_grid", ShiftedGrid.lay_grid)
    assert "plain.py's lay_grid changed" in proofs.examine(Plain).verdicts[3].why


def test_a_misspelt_override_is_pointed_out_first(solver_alone):
    result = examine(probeprice=EDITS["markdown 2"][1])
    for shown, table in (repr(result), "lemma |"), (result._repr_html_(), "<table"):
        assert (
            shown.index("changes no formula") < shown.index("probeprice") < shown.index(table)
        )


@pytest.mark.parametrize(
    "members",
    [
        *(
            OPAQUE[name][0]
            for name in ("division by zero", "nan", "nothing", "no mode", "no __init__", "C")
        ),
        price_unless(exits),
        {"redirect": lambda s, j, b, t: (j, "explore")},
        {"probe_price": lambda *_: math.nan},
        {"quote": lambda s, x: None},
    ],
)
def test_no_run_crashes_it(members):
    assert {5, 6, 7} <= set(examine(**members).broken)


def test_runs_catch_a_gross_rounding_error():
    """For real numbers this is the original."""
    result = examine(probe_price=lambda _, u, w, d: (u + w - 3 * d + 1e16) - 1e16)
    assert result.verdicts[3].status == "refuted"


def test_the_runs_reach_every_case_and_record_what_the_compiled_policy_does():
    modes = set()
    for seed, market in enumerate(gallery.quick_markets()):
        plain = lemmas.PlainRecord(Plain, market, 1 / 4, referee._ROUNDS, seed)
        compiled = lemmas.lemma_run(market, 1 / 4, horizon=referee._ROUNDS, seed=seed)
        for symbol in ("p", "j", "a", "U", "b", "m_hat", "b_a"):
            np.testing.assert_allclose(getattr(plain, symbol), getattr(compiled, symbol))
        assert (plain.mode == compiled.mode).all()
        modes |= set(plain.mode)
    assert modes == {"warmup", "direct", "redirect", "boundary"}


def test_the_balanced_threshold_is_the_compiled_policys():
    market = gallery.quick_markets()[1]
    plain = lemmas.PlainRecord(Balanced, market, 1 / 4, referee._ROUNDS, redirect="balanced")
    compiled = lemmas.lemma_run(market, 1 / 4, horizon=referee._ROUNDS, redirect="balanced")
    assert "redirect" in plain.mode
    assert plain.tau == compiled.tau and (plain.mode == compiled.mode).all()
    _, tau = referee.THRESHOLDS["balanced"]
    at = [steps.C == plain.C, steps.log_T == plain.log_T, steps.T == plain.T]
    assert proofs.solver.example(at, {"τ": tau})["τ"] == pytest.approx(plain.tau)


@pytest.mark.parametrize("kind", [cmrup.CMRUP, Plain(9, 1, 1, 1)])
def test_only_a_subclass_is_examined(kind):
    with pytest.raises(ValueError, match="variant must be a subclass of PlainCMRUP"):
        proofs.examine(kind)
