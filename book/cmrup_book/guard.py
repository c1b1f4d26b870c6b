"""The rate T^(2/3) for any policy, on one page. The chapter "A guard for any policy" proves it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cmrup.delta import Rule
from cmrup.engine.args import Seed, number, whole
from cmrup.engine.base import NO_ARM, Notes, Policy, Quote
from cmrup.engine.jit import Array
from cmrup.extras.extended import ExtendedCMRUP
from cmrup.formulas import grid_point, score
from cmrup.run import PolicyLike, _require_interface

_FAILED = (
    "The guarded policy failed in round {round:,}: {error!r}. The guard carries on, and probes "
    "whenever the policy gives it no price."
)
_CLIPPED = (
    "The guarded policy quoted {price:g}, outside [0, {top:g}]. The guard posts the nearer end, "
    "and tells the policy the answer to that price."
)


class Guarded(Policy):
    """Lend rounds to `policy` while it keeps up with CMRUP's best score, and probe otherwise.

    With a `CertifiedDelta`, and under the paper's assumptions, regret grows at most as T^(2/3),
    up to logarithms, whatever `policy` does. That is a rate, and **no safety net**: around a bad
    policy it can lose most of the revenue of a long run. It is for reading, and has no saved format.

    Args:
        policy: Anything with `quote` and `observe`. It meets only the buyers of lent rounds. Its
            prices are clipped to [0, max_price]. If it raises, or quotes no finite number, the
            round is a probe. Either brings one `PricingWarning`.

    The other arguments are those of `CMRUP`.
    """

    def __init__(
        self,
        policy: PolicyLike,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        delta: Rule,
        seed: Seed = 0,
    ) -> None:
        _require_interface(policy)
        super().__init__(whole("horizon", horizon), dim, max_price, seed)
        if isinstance(policy, Policy) and policy.dim != self.dim:
            raise ValueError(f"policy has dim {policy.dim}, but the guard's dim is {self.dim}")
        self.policy = policy
        known = horizon, dim, max_price, noise_bound
        #: Plays Stage 1 and the probes, and never hears of a lent round.
        self.prober: ExtendedCMRUP = ExtendedCMRUP(
            *known, seed=seed, delta=delta, redirect="balanced", warmup=0
        )
        self.prober._warn = self._warn  # type: ignore[method-assign]
        self.debt: float = 0.0  #: W, the lent rounds' charges less their revenue
        self._behind: dict[int, tuple[Any, float]] = {}  # by round: the inner quote, its charge
        self._cells: list[tuple[float, float]] = []  # each w_(j+1), with its optimistic demand

    def _choose(self, x: Array) -> tuple[float, int, str, int]:
        t, delta = self.round + 1, self.prober.delta
        if delta is not None and self.debt <= 4 * delta * t:
            charge = self._best_score(x, delta)
            with self._surviving(t):
                inner = self.policy.quote(self._as_seen_by(self.policy, x))
                price = self._allowed(number("its price", getattr(inner, "price", inner)))
                self.debt += charge
                self._behind[t] = inner, charge
                return price, 3, "lent", NO_ARM
        probe = self.prober.quote(self._as_seen_by(self.prober, x))
        self._behind[t] = probe, 0.0
        return probe.price, probe.stage, probe.mode, probe.arm

    def _learn(self, quote: Quote, x: Array, sold: bool) -> None:
        inner, _ = self._behind.pop(quote.round)
        if quote.mode == "lent":
            self.debt -= quote.price * sold
            with self._surviving(quote.round):
                self.policy.observe(inner, sold)
        else:
            self.prober.observe(inner, sold)
            self._cells = []

    def _best_score(self, x: Array, delta: float) -> float:
        """max_j U_j, which by Lemma 5 is at least the oracle's revenue."""
        if not self._cells:  # they change only with a probe's answer
            c, demands = self.prober.noise_bound, self.prober.demand_curve().upper.tolist()
            self._cells = [(grid_point(j + 1, c, delta), D) for j, D in enumerate(demands)]
        u_hat = float(x @ self.prober.theta)
        return max(score(u_hat, w_next, delta, D) for w_next, D in self._cells)

    # That is the whole guard. The rest copes with a faulty policy, and serves `Policy`.

    def _allowed(self, price: float) -> float:
        if not 0 <= price <= self.max_price:
            self._warn(_CLIPPED.format(price=price, top=self.max_price), key="guard-clipped")
        return min(max(price, 0.0), self.max_price)

    @contextmanager
    def _surviving(self, t: int) -> Iterator[None]:
        """Turn an error of the policy's into a warning."""
        try:
            yield
        except Exception as error:
            self._warn(_FAILED.format(round=t, error=error), key="guard-failed")

    def _as_seen_by(self, policy: Any, x: Array) -> Any:
        """The package's policies match features by name. Any other gets an array of its own."""
        if self.columns and isinstance(policy, Policy):
            return dict(zip(self.columns, x, strict=True))
        return x.copy()

    def _forget(self, quote: Quote) -> None:
        inner, charge = self._behind.pop(quote.round)
        self.debt -= charge
        if quote.mode != "lent":
            self.prober.cancel(inner)
        elif hasattr(self.policy, "cancel"):
            with self._surviving(quote.round):
                self.policy.cancel(inner)

    def _play(self, contexts: Array, valuations: Array, trace: bool) -> tuple[Array, Notes]:
        """One round at a time, since `policy` cannot be compiled."""
        price, stage, mode, arm = self._choose(contexts[0])
        quote = Quote(price, self.round + 1, stage, mode, arm, self._issuer)
        self._learn(quote, contexts[0], bool(price <= valuations[0]))
        notes = {"stage": stage, "mode": mode, "debt": self.debt} if trace else {}
        return np.array([price]), {name: np.array([value]) for name, value in notes.items()}
