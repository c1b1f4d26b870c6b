"""Algorithm 1 on one page, to read and to change. It needs NumPy and nothing else.

The lemma chapters do not run this file: they run the compiled `CMRUP`, whose equations are in
`formulas.py`. To check an edit here, or a subclass, call `cmrup_book.lemmas.check_all`.
"""

from typing import NamedTuple

import numpy as np


class Probe(NamedTuple):
    price: float
    mode: str  # "explore", "warmup", "direct", "redirect" or "boundary"
    x: np.ndarray
    selected: int  # j, the index with the best score; −1 in Stage 1
    played: int  # a, the index whose price is posted

    @property
    def stage(self) -> int:
        return {"explore": 1, "warmup": 2}.get(self.mode, 3)


class PlainCMRUP:
    """CMRUP with the experiment's Δ and τ = Δ/c. Slow, and it hardly checks its input."""

    def __init__(
        self,
        horizon: int,
        dim: int,
        max_price: float,
        noise_bound: float,
        c_ucb: float = 1.0,
        seed: int | None = 0,
    ) -> None:
        if horizon > 1e15:
            raise ValueError("horizon must be at most 1e15")
        self.horizon, self.dim, self.max_price = horizon, dim, max_price  # T, d, B
        self.noise_bound, self.c_ucb = noise_bound, c_ucb  # c, C_ucb
        self.rng = np.random.default_rng(seed).spawn(1)[0]
        self.t = 0  # rounds played so far
        self.log_t = np.log(max(horizon, 2))  # log T
        self.t1 = int(horizon ** (2 / 3))
        while self.t1**3 < int(horizon) ** 2:  # T₁ = T_w = ⌈T^(2/3)⌉, exactly
            self.t1 += 1
        self.delta = 0.1 * max_price * np.sqrt(dim * self.log_t / self.t1)
        if noise_bound > 1e6 * self.delta:
            raise ValueError("noise_bound is too large: the grid would pass a million points")
        self.xx, self.zx = np.zeros((dim, dim)), np.zeros(dim)  # Σ x xᵀ, Σ z x

    def probe_price(self, u_hat: float, w_next: float, delta: float) -> float:
        """The price of probe j, before clipping. `w_next` is w_(j+1)."""
        return u_hat + w_next - 3 * delta

    def radius(self, count: float, c_ucb: float, log_t: float) -> float:
        """b_j, for an index played `count` times. `log_t` is log T."""
        return c_ucb * np.sqrt(log_t / max(1, count))

    def optimistic_demand(self, mean: float, b: float) -> float:
        """The upper confidence bound of an index whose sale rate is `mean`."""
        return min(1, mean + b)

    def score(self, u_hat: float, w_next: float, delta: float, demand: float) -> float:
        """U_j: an optimistic price times the optimistic demand."""
        return (u_hat + w_next + delta) * demand

    def redirect(self, j: int, b: float, threshold: float) -> tuple[int, str]:
        """The index to play when j has the best score, and the mode."""
        if b > threshold:
            return j, "direct"
        return (0, "boundary") if j == 0 else (j - 1, "redirect")

    def quote(self, x: np.ndarray) -> Probe:
        x = np.array(x, dtype=float)
        if self.t < self.t1:  # Stage 1: a uniform price
            return Probe(self.max_price * self.rng.random(), "explore", x, -1, -1)
        u_hat = x @ self.theta
        delta = self.delta
        if self.t < 2 * self.t1:  # Stage 2: a uniform index
            j = int(len(self.n) * self.rng.random())
            a, mode = j, "warmup"
        else:  # Stage 3: the best score, and the lowest index in a tie
            b, scores = [], []
            for n, sales, w_next in zip(self.n, self.sales, self.w[1:], strict=True):
                b.append(self.radius(n, self.c_ucb, self.log_t))
                demand = self.optimistic_demand(sales / max(1, n), b[-1])
                scores.append(self.score(u_hat, w_next, delta, demand))
            j = int(np.argmax(scores))
            a, mode = self.redirect(j, b[j], delta / self.noise_bound)
        price = self.probe_price(u_hat, self.w[a + 1], delta)
        return Probe(min(max(price, 0.0), self.max_price), mode, x, j, a)

    def observe(self, quote: Probe, sold: bool) -> None:
        self.t += 1
        if quote.mode == "explore":  # least squares of z = B·o on x
            self.xx += np.outer(quote.x, quote.x)
            self.zx += self.max_price * sold * quote.x
            if self.t == self.t1:
                self.lay_grid(_least_squares(self.xx, self.zx))
        else:  # the answer counts at the index played
            self.n[quote.played] += 1
            self.sales[quote.played] += int(sold)

    def lay_grid(self, theta: np.ndarray) -> None:
        size = int(np.ceil(self.noise_bound / self.delta))  # M
        self.w = [-self.noise_bound + 2 * i * self.delta for i in range(size + 1)]
        self.theta, self.n, self.sales = theta, [0] * size, [0] * size


def _least_squares(xx: np.ndarray, zx: np.ndarray) -> np.ndarray:
    """θ̂ = (Σ x xᵀ)† Σ z x. The rank is judged in units that make the features alike."""
    size = np.sqrt(np.diag(xx))
    if size.all() and np.linalg.matrix_rank(xx / np.outer(size, size), 1e-11) == len(zx):
        return np.linalg.solve(xx, zx)
    return np.linalg.pinv(xx, 1e-12) @ zx
