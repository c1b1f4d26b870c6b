"""A table of past offers, made ready for RefitUCB, and what it says of a new customer."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmrup.engine.base import PricingWarning
from cmrup.engine.jit import Array
from cmrup.extras.refit.policy import RefitUCB

from ._cells import _ANSWERS, _plain
from ._features import _IDENTIFIER, _MANY, _as_usual_price, _encode, _use

_LEAST_ROWS, _LEAST_OF_EACH = 100, 10  # offers; and sales, refusals, and offers per feature
_WIDEST = 4  # the ratio of usual prices beyond which one spread of noise is not credible
_LEAP = 10  # between neighbouring prices, a ratio beyond this suggests two units
_LEAST_SPREAD = 0.02  # of prices among like customers, as a share of the price
_ALIKE, _TAIL = 200, 0.02  # the prices tried are those of so many like offers, less each tail
_REFITS, _BAND = 40, (0.05, 0.95)
_FLAT = """This log cannot say what to charge: similar customers were all asked much the same price.
Try other prices on them."""
_CAUSES = """ The price follows from {}. If one of those was worked out from the price, as a tax or
a discount is, list it in `ignore`."""
_RISING = """This log cannot say what to charge: sales rise with the price. Does the answer mean
"declined" (then set `yes`), is the price the amount paid, or were keen customers asked for more?"""
_TWO_UNITS = """No price lies between {:g} and {:g}. If some are in cents or in another currency,
every result will be wrong until they are converted."""
_CROWDED = """This log cannot say what to charge: {} offers are too few for {} features. List some
columns in `ignore`."""
_WIDE = """The usual price runs from {:.3g} to {:.3g}, yet the model gives cheap and dear items the
same spread of valuations, so its best prices may be well off. Study each class of item alone, or
divide each price by its list price."""


class Advice(NamedTuple):
    """The `chance` of a sale at the `prices` tried on one kind of customer, and the `best` one.

    `band` holds 90% of the fits to resampled logs. The best price is `located` if 90% of theirs
    stay clear of both ends of `prices`, and `best_range` widens those to the nearest offers.
    `offered` has each logged price, moved by the fitted gap between its customer and this one.
    """

    prices: Array
    chance: Array
    band: Array
    offered: Array
    best: float
    best_range: Array
    located: bool


class Log:
    """Past offers as `contexts`, `prices` and `sold`. `notes` says what became of each column.

    `typical` has the median or commonest value of each column that is used.

    Args:
        table: One row for each offer, as from `read`.
        price: The heading of the price asked.
        sold: The heading of the answer.
        yes: The answer that means a sale, or a list of them, if it is not yes or 1.
        ignore: Headings to leave out, such as those of columns filled in after the offer.

    Raises:
        ValueError: If the log cannot show how sales depend on price. It says why.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        price: str,
        sold: str,
        yes: Hashable | list[Hashable] = None,
        ignore: Iterable[str] = (),
    ) -> None:
        ignore = [ignore] if isinstance(ignore, str) else ignore
        price, sold, *ignored = (_heading(name, table) for name in (price, sold, *ignore))
        answers, note = _answers(table[sold], yes)
        if not pd.api.types.is_numeric_dtype(table[price]) or (table[price] < 0).any():
            seen = table[price].dropna().sort_values().unique()[:3].tolist()
            raise ValueError(f"price: column {price!r} must hold amounts, but has {seen}")
        kept = table[price].notna() & answers.notna()
        self.notes = {price: "the price", sold: note}
        self.notes |= dict.fromkeys(ignored, "left out, as asked")
        if lacking := (~kept).sum():
            self.notes[price] += f"; {lacking:,} rows lack it or the answer, and are left out"
        table = table[kept].reset_index(drop=True)
        self.prices, self.sold = table[price].to_numpy(float), answers[kept].to_numpy(bool)
        sales = self.sold.sum()
        if len(table) < _LEAST_ROWS or min(sales, len(table) - sales) < _LEAST_OF_EACH:
            raise ValueError(
                f"This log cannot say what to charge: it has {len(table):,} offers with a price and "
                f"an answer, of which {sales:,} sold. It takes at least {_LEAST_ROWS}, with "
                f"{_LEAST_OF_EACH} sales and {_LEAST_OF_EACH} refusals."
            )
        self._find_features(table)
        self._study_prices()

    def context(self, customer: Mapping[str, object]) -> pd.Series:
        """The features of a customer, given by heading. Any not given are `typical`."""
        given = {_heading(name, self.typical): value for name, value in customer.items()}
        return _encode(pd.DataFrame([self.typical | given]), self._uses).iloc[0]

    def fit(self, rows: slice | Array = slice(None), **limits: Any) -> RefitUCB:
        """A policy that has learned these rows. It takes `price_floor` and `price_cap`."""
        policy = RefitUCB(None, self.contexts.shape[1], 2 * self.prices.max(), **limits)
        policy.learn(self.contexts.iloc[rows], self.prices[rows], self.sold[rows])
        return policy

    def advise(self, customer: Mapping[str, object], seed: int = 0) -> Advice:
        """Demand and the best price for this customer, within the prices tried on the like."""
        x, rng = self.context(customer), np.random.default_rng(seed)
        if outside := list(x.index[(x < self.contexts.min()) | (x > self.contexts.max())]):
            raise ValueError(
                f"This log cannot say: it has nobody with such a value of {outside}."
            )
        low, high = self._tried(x.to_frame().T).ravel()
        prices = np.linspace(low, high, 400)
        policy = self.fit()
        chances = [np.asarray(policy.demand(x, prices))]
        with warnings.catch_warnings(action="ignore", category=PricingWarning):
            for _ in range(_REFITS):
                rows = np.repeat(np.arange(len(self.sold)), self._resample(rng))
                chances.append(np.asarray(self.fit(rows).demand(x, prices)))
        best, *others = prices[np.argmax(prices * chances, axis=1)]
        best_range = np.quantile(others, _BAND)
        margin = _TAIL * (high - low)
        located = all(low + margin < each < high - margin for each in (best, *best_range))
        band = np.quantile(chances[1:], _BAND, axis=0)
        # Between two neighbouring offers, the curve's shape is a guess.
        offered = self.prices - (self.contexts - x).to_numpy() @ policy.theta
        least = offered[offered <= min(best, best_range[0])].max(initial=low)
        most = offered[offered >= max(best, best_range[1])].min(initial=high)
        return Advice(prices, chances[0], band, offered, best, np.array([least, most]), located)

    def _find_features(self, table: pd.DataFrame) -> None:
        uses = {n: _use(table[n], pd.Series(self.sold)) for n in table if n not in self.notes}
        ids = [name for name, use in uses.items() if use.note == _IDENTIFIER]
        prices, contexts = _tamed(self.prices), _encode(table, uses)
        unexplained = _regress(prices, _tamed(contexts.to_numpy()))[1]
        for name, use in uses.items():
            if name in ids or f"{name} is rare" in contexts:
                uses[name] = _as_usual_price(table[name], prices, unexplained) or use
        self._uses, self.contexts = uses, _encode(table, uses)
        self.notes |= {name: use.note for name, use in uses.items()}
        self.typical = {name: use.typical for name, use in uses.items() if use.encode}
        if self.contexts.shape[1] * _LEAST_OF_EACH > len(table):
            raise ValueError(_CROWDED.format(*self.contexts.shape))
        self._customers = np.arange(len(table))
        repeated = [n for n in ids if _MANY <= table[n].nunique() < table[n].count() * 0.9]
        if repeated:  # one customer's answers are alike, so they count as less evidence
            codes = table[repeated[0]].factorize()[0]
            self._customers = pd.factorize(np.where(codes < 0, -1 - self._customers, codes))[0]
            self.notes[repeated[0]] += "; rows that share one are kept together"

    def _resample(self, rng: np.random.Generator) -> Array:
        """How often each row comes up when customers are drawn with replacement."""
        count = self._customers.max() + 1
        return np.bincount(rng.integers(count, size=count), minlength=count)[self._customers]

    def _study_prices(self) -> None:
        """Find the usual price for each context. Only departures from it can show demand."""
        x, prices = _tamed(self.contexts.to_numpy()), _tamed(self.prices)
        self._weights, departure = _regress(prices, x)
        unexplained = departure.std() / (prices.mean() or 1)
        if prices.min() > 0:  # a list price less a per cent is linear in logarithms
            logs = np.c_[x, np.log(x[:, (x > 0).all(axis=0)])]
            unexplained = min(unexplained, _regress(np.log(prices), logs)[1].std())
        if unexplained < _LEAST_SPREAD:
            matters = abs(self._weights[1:]) * x.std(axis=0) > _LEAST_SPREAD * prices.mean()
            causes = list(self.contexts.columns[matters])
            raise ValueError(_FLAT + _CAUSES.format(causes) if causes else _FLAT)
        levels = np.unique(prices[prices > 0])
        if (leaps := levels[1:] > _LEAP * levels[:-1]).any():
            warnings.warn(
                _TWO_UNITS.format(*levels[leaps.argmax() :]), PricingWarning, stacklevel=3
            )
        agreement = departure * _regress(self.sold * 1.0, x)[1]
        if agreement.sum() > 3 * np.linalg.norm(agreement):  # three standard errors
            raise ValueError(_RISING)
        usual = prices - departure
        cheap, dear = np.quantile(usual, _BAND)
        if dear > _WIDEST * cheap:
            warnings.warn(_WIDE.format(cheap, dear), PricingWarning, stacklevel=3)
        shuffled = np.random.default_rng(0).permutation(len(usual))  # to break ties
        order = shuffled[np.argsort(usual[shuffled], kind="stable")]
        alike = pd.Series(departure[order]).rolling(_ALIKE, min_periods=1, center=True)
        self._usual, self._ends = usual[order], [alike.quantile(q) for q in (_TAIL, 1 - _TAIL)]

    def _tried(self, contexts: pd.DataFrame) -> Array:
        """The lowest and the highest price that customers like each of these were asked."""
        usual = self._weights[0] + contexts.to_numpy() @ self._weights[1:]
        usual = usual.clip(self._usual[0], self._usual[-1])
        ends = [usual + np.interp(usual, self._usual, end) for end in self._ends]
        return np.clip(ends, self.prices.min(), self.prices.max())


def _heading(name: str, headings: Iterable[str]) -> str:
    matches = [each for each in headings if _plain(str(each)) == _plain(str(name)).strip()]
    if name not in matches and len(matches) != 1:
        raise ValueError(f"there is no column {name!r} to use. Choose from {list(headings)}.")
    return name if name in matches else matches[0]


def _answers(column: pd.Series, yes: object) -> tuple[pd.Series, str]:
    """Whether each offer sold, and a note on how that was read."""
    values = column.dropna().unique().tolist()

    def meaning(value: Any) -> Any:
        return _ANSWERS.get(_plain(value), _plain(value)) if isinstance(value, str) else value

    named = [True] if yes is None else yes if isinstance(yes, list) else [yes]
    sales = [value for value in values if meaning(value) in map(meaning, named)]
    if not (set(map(meaning, values)) <= {0, 1} if yes is None else sales):
        raise ValueError(
            f"sold: column {column.name!r} holds {values[:8]}. Set `yes` to those that mean a sale."
        )
    answers = column.isin(sales).astype("boolean")
    if sales == values:
        return answers, "the answer; a blank counts as a refusal"
    others = [value for value in values if value not in sales]
    note = f"the answer; {others[:8]} count as refusals" if len(others) > 1 else "the answer"
    return answers.mask(column.isna()), note


def _tamed(values: Array) -> Array:
    """Without extremes, so that one slip of the keyboard cannot bend a regression."""
    return values.clip(*np.quantile(values, [0.005, 0.995], axis=0)) if values.size else values


def _regress(y: Array, x: Array) -> tuple[Array, Array]:
    """Least squares: the weights, with the intercept first, and the residuals."""
    centred, scale = x - x.mean(axis=0), x.std(axis=0) + (np.ptp(x, axis=0) == 0)
    slopes = np.linalg.lstsq(centred / scale, y - y.mean())[0] / scale
    intercept = y.mean() - x.mean(axis=0) @ slopes
    return np.append(intercept, slopes), y - y.mean() - centred @ slopes
