"""A run of a reader's variant, seen through the calls that it makes to its own formulas."""

import inspect
from contextlib import suppress
from itertools import islice
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from cmrup.engine.args import number
from cmrup.engine.jit import Array
from cmrup.formulas import log_horizon
from cmrup.markets.market import Buyers, Market

from ._rounding import _at_most, _with_exact_ties
from .record import Record, _running_totals

# A bound may be this many of the paper's radii wide, as Bernstein's is at small counts. One that
# grows wider is not shrinking like the radius, and is held to the lemmas as they stand.
_WIDEST = 5
_LATER = 10_000  # times the counts of a run, at which a radius is a hundredth as wide
_INACCURATE = "its own θ̂ errs by more than Δ"
_MOVES_GRID = "it changes Δ or its grid"


class _Probe(NamedTuple):
    """A round that posted the price of an index. What the variant did not compute is NaN."""

    u: float
    u_hat: float
    price: float
    sold: bool
    selected: int
    played: int
    radius: float  # of the selected index
    scored: bool  # it chose that index from the scores of them all
    by_index: Array  # rows of counts, sales, upper confidence bounds and scores


class _ObservedRun(Record):
    """Play Stage 1, put `theta` in place of its estimate, and record every later probe.

    Formulas are overheard and not called again, so a bound may be random or keep state.
    """

    def __init__(self, policy: Any, market: Market, T: int, theta: Array, seed: int) -> None:
        self.policy, self.market = policy, _with_exact_ties(market)
        self.S, self.T, self.log_T = self.market.noise.survival, T, log_horizon(T)
        self.B, self.c, self.delta = market.max_price, market.noise_bound, policy.delta
        self.calls = {f: _overhear(policy, f) for f in ("probe_price", "score", "redirect")}
        self.probes: list[_Probe] = []
        self.departures: set[str] = set()  # from the algorithm that Lemma 7 sums over
        self.refits = False
        self.error: Exception | None = None
        buyers = self.market.sample(T, seed)
        try:
            self._play(buyers, theta)
        except Exception as error:  # the rounds before it may show what is wrong
            self.error = error
        if self.probes:
            self._read_probes(_Probe._make(map(np.array, zip(*self.probes, strict=True))))
            self.never_shrinks = self._stays_wide(buyers.contexts[-1])

    def w(self, i: int | Array) -> Array:
        """The variant's own grid point, continued to the left for w_(−1)."""
        return np.take([self.grid[0] - 2 * self.delta, *self.grid], np.add(i, 1), mode="clip")

    def _unmet_hypotheses(self) -> list[str]:
        return []  # the rounds that lack one are set aside

    def _play(self, buyers: Buyers, theta: Array) -> None:
        policy, in_stage3 = self.policy, False
        if (start := _play_stage1(policy, buyers)) == self.T:
            return
        self.grid, self.M, wanted = list(policy.w), len(policy.w) - 1, policy._wanted_delta
        policy.theta = theta.copy()
        for x, u, valuation in islice(zip(*buyers, strict=True), start, None):
            self.refits |= not np.array_equal(policy.theta, theta)
            if list(policy.w) != self.grid or policy._wanted_delta != wanted:
                self.departures.add(_MOVES_GRID)
                return
            quote, price, sold = self._overheard_offer(x, valuation)
            scored = False
            if getattr(quote, "stage", 3) > 1 and 0 <= getattr(quote, "selected", -1) < self.M:
                self.probes.append(self._probe(quote, x, u, price, sold))
                scored = self.probes[-1].scored
            if in_stage3 and not scored:
                self.departures.add("it explores again in Stage 3")
            in_stage3 |= scored
            policy.observe(quote, sold)

    def _overheard_offer(self, x: Array, valuation: float) -> tuple[Any, float, bool]:
        for heard in self.calls.values():
            heard.clear()
        return _offer(self.policy, x, valuation)

    def _stays_wide(self, x: Array) -> bool:
        """Score once more, at far larger counts. In a short run, the radius covers any bound."""
        policy, times = self.policy, int(_LATER * self.C**2)
        with suppress(Exception):  # no run reaches this state, so a failure in it shows nothing
            for j, (n, sales) in enumerate(zip(policy.n, policy.sales, strict=True)):
                policy.n[j], policy.sales[j] = max(n, 1) * times, sales * times
            quote, price, sold = self._overheard_offer(x, 0.0)
            n, sales, uppers, _ = self._probe(quote, x, 0.0, price, sold).by_index
            allowed = _WIDEST * self.C * np.sqrt(self.log_T / n)
            return bool((np.minimum(uppers, 1) - sales / n > allowed).any())
        return False

    def _probe(self, quote: Any, x: Array, u: float, price: float, sold: bool) -> _Probe:
        policy, (priced, scorings, redirected) = self.policy, self.calls.values()
        # It must have called score(u_hat, w_next, delta, demand) on every index, in order.
        heard = [(args[1], args[3], score) for args, score in scorings if len(args) > 3]
        if len(heard) == 1:  # on arrays, perhaps
            heard = list(np.broadcast(*heard[0]))
        points, uppers, scores = zip(*heard, strict=True) if heard else ((), (), ())
        scored = getattr(quote, "stage", 3) > 2 and np.array_equal(points, self.grid[1:])
        by_index = np.full((4, self.M), np.nan)
        if scored:
            by_index[:] = policy.n, policy.sales, uppers, scores
        u_hat = priced[-1][0][0] if priced else x @ policy.theta
        radius = redirected[-1][0][1] if redirected else np.nan
        played = getattr(quote, "played", -1)
        return _Probe(u, u_hat, price, sold, quote.selected, played, radius, scored, by_index)

    def _read_probes(self, seen: Any) -> None:
        """Give the record the arrays that the inequalities read."""
        self.u, self.u_hat, self.p, self.o = seen.u, seen.u_hat, seen.price, seen.sold
        self.j, self.a, self.scored = seen.selected, seen.played, seen.scored
        self.m = self.market.noise.demand(self.p, self.u)
        self.V = self.market.oracle(self.u)[1]
        self.regret = self.V - self.p * self.m
        counts, sales, self.uppers, self.scores = seen.by_index.swapaxes(0, 1)
        self.U = self._of_selected(self.scores)
        if (np.diff(counts[self.scored], axis=0) < 0).any():
            self.departures.add("it lowers its counts")
        counts = np.maximum(counts, 1)
        unit = np.sqrt(self.log_T / counts)  # the radius when C_ucb is 1
        usual_b = self.policy.c_ucb * self._of_selected(unit)
        own_b = np.where(np.isnan(seen.radius), usual_b, seen.radius)
        self._measure_bounds(own_b, sales / counts, unit)
        self._sort_into_cases(own_b)

    def _of_selected(self, by_index: Array) -> Array:
        return by_index[np.arange(len(self.j)), self.j]

    def _measure_bounds(self, own_b: Array, rates: Array, unit: Array) -> None:
        """A wider bound is the paper's with a larger C_ucb, and the lemmas hold for any such."""
        c_ucb, unit_j = self.policy.c_ucb, self._of_selected(unit)
        multiples = (own_b / unit_j)[self.scored]
        most = multiples.max(initial=0)
        if _WIDEST * c_ucb < most < np.inf and np.allclose(multiples, most):
            c_ucb = most  # so wide a radius still shrinks, if it is exactly the paper's
        # Beyond 1, a bound on a probability is no wider.
        capped, capped_b = np.minimum(self.uppers, 1), np.minimum(own_b, 1)
        widest = np.nanmax(np.c_[(capped - rates) / unit, capped_b / unit_j], initial=c_ucb)
        self.too_wide = bool(widest > _WIDEST * c_ucb)
        self.C = c_ucb if self.too_wide else widest
        self.radii, self.b = self.C * unit, np.maximum(capped_b, self.C * unit_j)
        # kl(m̂, D) ≤ (D − m̂)² / (D (1 − D)), so here n · kl is under half of log T.
        narrow = np.maximum(capped - rates, 0) ** 2 < capped * (1 - capped) * unit**2 / 2
        self.too_narrow = bool(narrow.any())

    def _sort_into_cases(self, own_b: Array) -> None:
        """Lemma 3 needs the Stage-1 event in its own round, and the others in all rounds so far.

        They also need the wide confidence event, whose failure is no variant's fault.
        """
        accurate = _at_most(abs(self.u_hat - self.u), self.delta)
        if not accurate.all():
            self.departures.add(_INACCURATE)
        n, surprise = _running_totals(self.a, self.o - self.m)
        good = accurate & (abs(surprise) <= np.sqrt(n * self.log_T))
        staged = self.scored & np.logical_and.accumulate(good)
        self.tau = self._threshold(own_b, staged & (self.j > 0))
        cases = [staged & (own_b > self.tau), staged & (self.j > 0), staged, accurate]
        self.mode = np.select(cases, ["direct", "redirect", "boundary", "warmup"], "none")
        trace = SimpleNamespace(stage=np.where(staged, 3, 2), regret=self.regret)
        self.run: Any = SimpleNamespace(trace=trace)

    def _threshold(self, b: Array, choices: Array) -> float:
        """The τ nearest to Δ/c that fits the variant's redirects, or Δ/c if it has no such τ."""
        usual = self.delta / self.c
        moved = self.a != self.j
        low = b[choices & moved].max(initial=0.0)
        high = b[choices & ~moved].min(initial=np.inf)
        if low <= usual < high:
            return usual
        if not (low and np.isfinite(high)):  # only one side was seen, so ask for the other
            unseen = np.finfo(float).max if low else 0.0
            stays = self.policy.redirect(1, unseen, usual)[0] == 1
            if stays != bool(low):
                return usual
        return low if low >= min(usual, high) else np.nextafter(high, 0)


def _offer(policy: Any, x: Array, valuation: float) -> tuple[Any, float, bool]:
    """The policy's quote, its price, and whether that sells."""
    quote = policy.quote(x.copy())
    price = number("quote.price", getattr(quote, "price", quote))
    return quote, price, bool(price <= valuation)


def _play_stage1(policy: Any, buyers: Buyers) -> int:
    """Play until a fresh policy has laid its grid, or the buyers run out. Gives the rounds."""
    first = getattr(policy, "w", None)  # a grid from __init__ may be a dummy
    for played, (x, _, valuation) in enumerate(zip(*buyers, strict=True)):
        grid: Any = getattr(policy, "w", None)
        if np.size(grid) > 1 and (grid is not first or policy.t >= policy.t1):
            return played
        quote, _, sold = _offer(policy, x, valuation)
        policy.observe(quote, sold)
    return len(buyers.u)


def _overhear(policy: Any, name: str) -> list[Any]:
    """A list that gains the arguments and the result of each call to this method."""
    heard: list[Any] = []
    method = getattr(policy, name)

    def overheard(*args: Any, **named: Any) -> Any:
        result = method(*args, **named)
        if named:  # put them in the order of the parameters
            args = inspect.signature(method).bind(*args, **named).args
        heard.append((args, result))
        return result

    setattr(policy, name, overheard)
    return heard
