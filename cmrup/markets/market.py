"""A market, y = ⟨x, θ*⟩ + ξ, and which of the paper's assumptions it meets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..engine.args import Seed, _as_floats, one_of, positive, stream, whole
from ..engine.inputs import Names, named_vector
from ..engine.jit import Array, dot_rows
from ..engine.tables import TableLike
from .contexts import BoxContexts, FiniteContexts
from .noise import Noise, NoiseLaw

ROUNDING = 1e-9  # the one allowance for floating point, here and in every lemma check
CHUNK = 8192  # buyers drawn at a time: few enough to stay in the processor's cache
_LARGEST_SAMPLE = 1e10  # buyers held at once, in hundreds of gigabytes


class Buyers(NamedTuple):
    """Buyers in the order of their arrival."""

    contexts: Array  #: x, a row for each buyer
    u: Array  #: the mean valuations ⟨x, θ*⟩
    valuations: Array  #: y = u + ξ


@dataclass(frozen=True)
class Assumptions:
    """`failures[k]` lists the ways in which Assumption k fails."""

    failures: dict[int, list[str]]  #: empty for one that holds
    context_bound: float  #: B_x
    min_eigenvalue: float  #: λ₀
    buffer: float  #: κ

    @property
    def hold(self) -> bool:
        """Whether all three assumptions hold."""
        return not any(self.failures.values())

    def __repr__(self) -> str:
        lines = [
            f"Assumption {k}: " + ("fails, " + "; ".join(faults) if faults else "holds")
            for k, faults in self.failures.items()
        ]
        lines.append(
            f"B_x = {self.context_bound:.3g}, λ₀ = {self.min_eigenvalue:.3g}, κ = {self.buffer:.3g}"
        )
        return "\n".join(lines)


class Market:
    """Buyers with valuation ⟨x, theta⟩ + ξ, and prices in [0, max_price].

    `noise_bound` is c. It defaults to the largest possible size of ξ. If `theta` and the
    contexts both name their features, they are matched by name.

    >>> paper_market("cliff").assumptions()
    Assumption 1: holds
    Assumption 2: holds
    Assumption 3: holds
    B_x = 2.24, λ₀ = 0.0408, κ = 1
    """

    columns: Names = None  #: feature names, from the contexts or else from `theta`

    def __init__(
        self,
        theta: TableLike,
        contexts: BoxContexts | FiniteContexts,
        noise: NoiseLaw,
        max_price: float,
        noise_bound: float | None = None,
    ) -> None:
        if not hasattr(contexts, "second_moment"):
            raise ValueError("contexts must be BoxContexts, FiniteContexts or OrderedContexts")
        if not hasattr(noise, "oracle"):
            raise ValueError(f"noise must be a Noise or a SciPyNoise, got {noise!r}")
        names = getattr(contexts, "columns", None)
        self.theta, self.columns = named_vector("theta", theta, contexts.dim, names, "contexts")
        self.contexts = contexts
        self.noise = noise
        self.dim = contexts.dim
        self.max_price = positive("max_price", max_price)
        xi_low, xi_high = noise.support
        self.noise_bound = max(-xi_low, xi_high)
        if noise_bound is not None:
            self.noise_bound = positive("noise_bound", noise_bound)

    def buyers(self, rounds: int, seed: Seed = 0) -> Iterator[Buyers]:
        """The buyers in chunks. A longer run with the same seed starts with the same ones."""
        rounds = whole("rounds", rounds)
        context_rng = stream(seed, "contexts")
        noise_rng = stream(seed, "noise")
        for start in range(0, rounds, CHUNK):
            n = min(CHUNK, rounds - start)
            contexts = self.contexts.draw(context_rng, n, start)
            u = dot_rows(contexts, self.theta)
            yield Buyers(contexts, u, u + self.noise.draw(noise_rng, n))

    def sample(self, rounds: int, seed: Seed = 0) -> Buyers:
        """The same buyers, all at once."""
        rounds = whole("rounds", rounds, most=_LARGEST_SAMPLE)
        return Buyers(*map(np.concatenate, zip(*self.buyers(rounds, seed), strict=True)))

    def revenue(self, price: ArrayLike, u: ArrayLike) -> Array:
        """Expected revenue, price · S(price − u)."""
        return np.multiply(price, self.noise.demand(price, u))

    def oracle(self, u: ArrayLike) -> tuple[Array, Array]:
        """The best price for mean valuation u, and its expected revenue V*."""
        means = _as_floats("u", u)
        price, revenue = self.noise.oracle(means.flatten(), self.max_price)
        return price.reshape(means.shape)[()], revenue.reshape(means.shape)[()]

    def prediction_error(self, theta: TableLike | None) -> float:
        """The largest gap between ⟨x, theta⟩ and ⟨x, θ*⟩ over all possible contexts."""
        if theta is None:
            raise ValueError("theta is None: a policy has no estimate until Stage 1 is over")
        theta, _ = named_vector("theta", theta, self.dim, self.columns, "the market")
        low, high = self.contexts.value_range(theta - self.theta)
        return max(-low, high)

    def assumptions(self) -> Assumptions:
        """Check Assumptions 1–3. The third also asks 2Δ ≤ κ of the policy."""
        u_low, u_high = self.contexts.value_range(self.theta)
        xi_low, xi_high = self.noise.support
        c = self.noise_bound
        top = self.max_price
        slack = ROUNDING * top
        moment = self.contexts.second_moment
        scale = np.sqrt(np.maximum(np.diag(moment), 1e-300))
        full_rank = np.linalg.matrix_rank(moment / scale / scale[:, None]) == self.dim
        faults = [
            (1, np.isinf(xi_high - xi_low), "the noise is unbounded"),
            (1, max(-xi_low, xi_high) > c + slack, "the noise can exceed c"),
            (1, abs(self.noise.mean) > slack, f"the noise has mean {self.noise.mean:.3g}"),
            (1, u_low + xi_low < -slack, "valuations can be negative"),
            (1, u_high + xi_high > top + slack, "valuations can exceed B"),
            (2, not self.contexts.iid, "contexts are not i.i.d."),
            (2, not full_rank, "features are collinear"),
            (3, u_low - c <= slack, "u − c is not always positive"),
            (3, u_high + c > top + slack, "u + c can exceed B"),
        ]
        return Assumptions(
            {k: [why for n, fails, why in faults if n == k and fails] for k in (1, 2, 3)},
            context_bound=self.contexts.norm_bound,
            min_eigenvalue=float(np.linalg.eigvalsh(moment)[0]) if full_rank else 0.0,
            buffer=u_low - c,
        )

    def __repr__(self) -> str:
        return (
            f"Market(dim={self.dim}, max_price={self.max_price:g}, "
            f"noise_bound={self.noise_bound:g})"
        )


def paper_market(noise: str) -> Market:
    """The paper's experiment with "uniform" or "cliff" noise, and the least valid B."""
    laws = {
        "uniform": Noise(pieces={(-1, 1): 1.0}),
        "cliff": Noise(atoms={0: 0.3}, pieces={(-1, 1): 0.7}),
    }
    contexts = BoxContexts(low=[1, 0, 0, 0, 0], high=[1, 1, 1, 1, 1])
    return Market([2, *[0.125] * 4], contexts, laws[one_of("noise", noise, laws)], 3.5)
