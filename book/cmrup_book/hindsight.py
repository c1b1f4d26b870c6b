"""Pricing rules chosen with every valuation in view, as yardsticks for `replay`."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import expit

from cmrup.engine.inputs import context_rows, vector
from cmrup.engine.jit import Array
from cmrup.engine.tables import TableLike


def best_fixed_price(valuations: ArrayLike) -> tuple[float, float]:
    """The best single price, which is one of the valuations, and its revenue per buyer."""
    prices = np.sort(vector("valuations", valuations))
    revenue = prices * np.arange(len(prices), 0, -1) / len(prices)
    return float(prices[revenue.argmax()]), float(revenue.max())


def best_linear_rule(contexts: TableLike, valuations: ArrayLike) -> tuple[Array, float]:
    """Weights β for the price ⟨x, β⟩, and their exact revenue per buyer.

    A local search on ever sharper smoothings of revenue: the true best may earn more.
    """
    x = context_rows(contexts, None, None)[0]
    y = vector("valuations", valuations, len(x))
    unit = float(np.abs(y).mean()) or 1.0
    basis, target = np.linalg.qr(x).Q * np.sqrt(len(x)), y / unit

    def loss(weights: Array, blur: float) -> tuple[float, Array]:
        price = basis @ weights
        sale = expit((target - price) / blur)
        slope = price * sale * (1 - sale) / blur - sale
        return -np.mean(price * sale), basis.T @ slope / len(x)

    weights = basis.T @ target / len(x)
    for blur in (0.1, 0.03, 0.01, 0.003):
        weights = minimize(loss, weights, args=(blur,), jac=True, tol=1e-9).x
    beta = np.linalg.lstsq(x, basis @ weights * unit)[0]
    prices = np.maximum(x @ beta, 0)
    return beta, float(np.mean(prices * (prices <= y)))
