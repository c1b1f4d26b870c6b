"""Stage 1: least squares of the signal z on the context, from running sums."""

from typing import Any

import numpy as np

from .engine import watch
from .engine.jit import Array, compiled
from .formulas import signal

COLLINEAR = 1e-11  # eigenvalues below this, with features scaled alike, are rounding
# The thresholds of `diagnose`, which `engine/watch.py` explains.
TOP, SIGNIFICANCE, BOTTOM_RATE = watch._TOP, watch._SIGNIFICANCE, watch._BOTTOM_RATE
TOP_RATE, GATED_TOP_RATE = watch._TOP_RATE, watch._GATED_TOP_RATE
_COUNTS = ("answers", "top_offers", "top_sales", "bottom_offers", "bottom_sales")


class Stage1:
    """What prices drawn uniformly from [low, high] have shown so far."""

    def __init__(self, dim: int, low: float, high: float) -> None:
        self.low = low
        self.high = high
        self.answers = 0
        self.xx = np.zeros((dim, dim))  # Σ x xᵀ
        self.zx = np.zeros(dim)  # Σ z x
        # The rest serves only `diagnose`.
        self.x_sum = np.zeros(dim)
        self.top_offers = self.top_sales = 0
        self.bottom_offers = self.bottom_sales = 0

    def price(self, uniform: Array | float) -> Array | float:
        """The price for a draw that is uniform on [0, 1)."""
        return self.low + (self.high - self.low) * uniform

    def add(self, contexts: Array, prices: Array, sold: Array) -> None:
        """Take in the answers to some of those prices."""
        _accumulate(self.xx, self.zx, self.x_sum, contexts, sold, self.low, self.high)
        margin = TOP * (self.high - self.low)
        near_top = sold[prices >= self.high - margin]
        near_bottom = sold[prices <= self.low + margin]
        self.answers += len(sold)
        self.top_offers += len(near_top)
        self.top_sales += int(np.count_nonzero(near_top))
        self.bottom_offers += len(near_bottom)
        self.bottom_sales += int(np.count_nonzero(near_bottom))

    def fit(self) -> Array:
        """θ̂ = (Σ x xᵀ)† Σ z x, with † the Moore–Penrose inverse."""
        root, unseen = self.decompose()
        theta = root @ (root.T @ self.zx)
        basis = np.linalg.qr(unseen).Q
        return theta - basis @ (basis.T @ theta)

    def decompose(self) -> tuple[Array, Array]:
        """`inverse_root` of Σ x xᵀ."""
        return inverse_root(self.xx)

    diagnose = watch._diagnose

    @property
    def sums(self) -> Array:
        """Σ x xᵀ, Σ z x and Σ x, one above the other."""
        return np.vstack([self.xx, self.zx, self.x_sum])

    def saved(self) -> dict[str, Any]:
        """This part of the saved file. The keys are the format's, and never change."""
        return {name: getattr(self, name) for name in ("low", "high", "sums", *_COUNTS)}

    def restore(self, saved: dict[str, Any]) -> None:
        """The range is not read, since it follows from the policy's settings."""
        dim = len(self.xx)
        self.xx = saved["sums"][:dim]
        self.zx, self.x_sum = saved["sums"][dim:]
        for name in _COUNTS:
            setattr(self, name, saved.get(name, 0))  # the oldest files count none at the bottom


def inverse_root(gram: Array) -> tuple[Array, Array]:
    """R such that R Rᵀ inverts `gram`, and the directions that no context has shown.

    Features are scaled alike first, so that a small one is not mistaken for rounding.
    """
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))[:, None]
    values, vectors = np.linalg.eigh(gram / scale / scale.T)
    seen = values > COLLINEAR
    vectors = vectors / scale
    return vectors[:, seen] / np.sqrt(values[seen]), vectors[:, ~seen]


@compiled
def _accumulate(
    xx: Array, zx: Array, x_sum: Array, contexts: Array, sold: Array, low: float, high: float
) -> None:
    """Add row by row, so that one answer and a batch round alike."""
    for t in range(len(sold)):
        z = signal(sold[t], low, high)
        for i in range(len(zx)):
            for j in range(len(zx)):
                xx[i, j] += contexts[t, i] * contexts[t, j]
            zx[i] += z * contexts[t, i]
            x_sum[i] += contexts[t, i]
