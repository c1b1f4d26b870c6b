"""How each column of a log becomes features, or why it does not."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
from pandas.tseries.api import guess_datetime_format

from cmrup.engine.jit import Array

from ._cells import _plain

_FEW = 20  # fewer rows than this, or than 1% of the log, cannot show a category's effect
_MANY = 50  # an identifier has at least this many values
_NEARLY_ALL = 0.99
_LEFT_OVER = 0.8  # prices depend on a column that leaves less than this share of their variance
_ID_HEADING = re.compile(
    r"(?i:(^|[ _-])(id|code|zip|postcode|plz|sku)$|(nr|nummer)\.?$|^id[ _-]|^rownames$)|[a-z]I[dD]$"
)
_IDENTIFIER = "left out: a name or an identifier"


class _Use(NamedTuple):
    note: str
    typical: Any = None
    encode: Callable[[pd.Series], dict[str, pd.Series]] | None = None  # features, by suffix


def _use(column: pd.Series, sold: pd.Series) -> _Use:
    few = max(_FEW, len(column) // 100)
    is_number = pd.api.types.is_numeric_dtype(column)
    if column.nunique(dropna=False) == 1:
        return _Use("left out: it never varies")
    if _gives_away(column, sold):
        return _Use("left out: it gives the answer away")
    is_code = _ID_HEADING.search(str(column.name))
    if is_code and column.nunique() >= _MANY:
        return _Use(_IDENTIFIER)
    if is_number and not is_code:
        column = column.astype(float)
        if column.is_unique and (column.sort_values().diff() == 1).mean() > 1 / 2:
            return _Use(_IDENTIFIER)
        return _as_number(column, few)
    formats = [] if is_number else _date_formats(column.dropna())
    if len(formats) > 1:
        return _Use("left out: day and month are unclear, so write dates as 2024-12-31")
    return _as_date(column, formats[0]) if formats else _as_category(column, few)


def _encode(table: pd.DataFrame, uses: dict[str, _Use]) -> pd.DataFrame:
    features: dict[str, pd.Series] = {}
    for name, use in uses.items():
        try:
            by_suffix = use.encode(table[name]) if use.encode else {}
        except ValueError as error:
            raise ValueError(f"{name!r}: {error}") from None
        features |= {f"{name}{suffix}": cells for suffix, cells in by_suffix.items()}
    return pd.DataFrame(features, table.index).astype(float)


def _gives_away(column: pd.Series, sold: pd.Series) -> bool:
    """Whether it looks filled in after the answer, as an amount paid or a status would be."""
    cells = pd.Series(pd.factorize(column)[0])  # a blank is a value like any other
    for answer in sold, ~sold:
        is_usual = cells == cells[answer].mode()[0]
        otherwise = is_usual[~answer].mean()
        is_no_accident = otherwise < 0.9 and otherwise ** answer.sum() < 1e-4
        if is_usual[answer].mean() > _NEARLY_ALL and is_no_accident:
            return True
    rates = sold.groupby(cells).transform("mean")
    mistakes = ((rates > 1 / 2) != sold).sum()
    are_few_values = cells.nunique() * _FEW <= len(cells)
    return are_few_values and mistakes <= (1 - _NEARLY_ALL) * min(sold.sum(), (~sold).sum())


def _as_number(column: pd.Series, few: int) -> _Use:
    median, blanks = column.quantile(interpolation="lower"), column.isna().sum()

    def encode(cells: pd.Series) -> dict[str, pd.Series]:
        is_blank = {" is blank": cells.isna()} if blanks >= few else {}
        return {"": cells.astype(float).fillna(median)} | is_blank

    note = f"a number; its {blanks:,} blanks count as the median" if blanks else "a number"
    return _Use(note, float(median), encode)


def _labels(cells: pd.Series, known: pd.Index | None = None) -> pd.Series:
    labels = cells.astype(object).fillna("blank").map(lambda cell: _plain(str(cell)).strip())
    labels = labels.str.removesuffix(".0")  # a blank among codes makes floats of them
    if known is not None and (unknown := set(labels) - set(known)):
        raise ValueError(f"{unknown} is not in the log, which has {list(known[:_FEW])}")
    return labels


def _as_category(column: pd.Series, few: int) -> _Use:
    counts = _labels(column).value_counts()
    common = counts.index[counts >= few]
    if counts[common].sum() < len(column) / 2:
        return _Use(_IDENTIFIER)

    def encode(cells: pd.Series) -> dict[str, pd.Series]:
        cells = _labels(cells, counts.index)
        is_rare = {" is rare": ~cells.isin(common)} if counts.drop(common).sum() >= few else {}
        return {f" = {label}": cells == label for label in common[1:]} | is_rare

    return _Use(f"a category, measured against {common[0]!r}", common[0], encode)


def _as_usual_price(column: pd.Series, prices: Array, unexplained: Array) -> _Use | None:
    """Products too many for a feature each cannot be left out, if each has its own prices."""
    labels = _labels(column)
    within = unexplained - pd.Series(unexplained).groupby(labels).transform("mean")
    spare = len(labels) - labels.nunique()  # the degrees of freedom within labels
    if spare < len(labels) / 2 or within @ within / spare >= _LEFT_OVER * unexplained.var():
        return None
    usual = pd.Series(prices).groupby(labels).mean().sort_values()

    def encode(cells: pd.Series) -> dict[str, pd.Series]:
        return {"'s usual price": _labels(cells, usual.index).map(usual)}

    return _Use("a category, counted as its mean price", usual.index[len(usual) // 2], encode)


def _date_formats(cells: pd.Series) -> list[str]:
    """One format for each way in which nearly all the cells can be read as dates."""
    sample = _days(cells.head(1)).item()
    with warnings.catch_warnings(action="ignore"):
        guesses = {guess_datetime_format(sample, day_first) for day_first in (False, True)}
    # A date has a year, and where that comes first the month comes next.
    formats = [f for f in guesses if f and "%Y" in f and not re.match("%Y.?%d", f)]
    formats = formats or ["%d-%m-%y", "%m-%d-%y", "%d-%b-%y"]  # pandas guesses no short year
    return [each for each in formats if _dates(cells, each).notna().mean() >= _NEARLY_ALL]


def _days(cells: pd.Series) -> pd.Series:
    """Without the time of day, and with a hyphen for each separator."""
    days = cells.astype(str).str.replace(r"[T, ]+\d+:\d\d.*", "", regex=True)
    return days.str.replace(r"[ ,./年月]+", "-", regex=True).str.rstrip("-日")


def _dates(cells: pd.Series, form: str) -> pd.Series:
    return pd.to_datetime(_days(cells), format=form, errors="coerce")


def _as_date(column: pd.Series, form: str) -> _Use:
    known = _dates(column, form)
    first, last = known.min(), known.max()

    def encode(cells: pd.Series) -> dict[str, pd.Series]:
        dates = _dates(cells, form).fillna(_dates(cells, "%Y-%m-%d"))
        if dates.isna().all():
            raise ValueError(f"write a date as {last:%Y-%m-%d}")
        dates = dates.fillna(known.median())
        days = (dates.clip(first, last) - last).dt.days  # a trend is not carried past the log
        return {" in days": days, " is a weekend": dates.dt.day_of_week >= 5}

    return _Use("a date: a trend, and weekends", f"{last:%Y-%m-%d}", encode)
