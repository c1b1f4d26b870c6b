"""What the cells of a file mean: numbers, yes and no, or text."""

import re
import unicodedata
import warnings
from typing import NamedTuple

import pandas as pd
from babel.numbers import get_currency_symbol, list_currencies

# After true and false come the spreadsheets' translations of them.
_YES = """yes ja oui si sí sì sim tak ano áno igen da evet kyllä jah jā taip já ya có да так ναι
    ναί はい 是 예 네 نعم כן हाँ हां ใช่ ✓ ✔ ✅ ☑ ○ true wahr vrai verdadero verdadeiro vero waar
    sant sand sann tosi prawda pravda igaz doğru истина"""
_NO = """no nein non não nao nee nej nei nie ne nē nem nu hayır hayir ei tidak không нет не ні
    όχι οχι いいえ 否 不是 아니요 아니오 لا לא नहीं ไม่ ไม่ใช่ ✗ ✘ ✖ ❌ ☐ × false falsch faux falso
    onwaar falskt falsk usann epätosi fałsz nepravda hamis yanlış yanliş ложь"""
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_INITIALS = dict.fromkeys("1ytjso", True) | dict.fromkeys("0fn", False)
_MISSING = re.compile(
    r"|n[/.]?a|n[/.][cdv]|k\. ?a|nan|null|none|unknown|missing|<na>|\\n|[-–—?]+|#[a-z/]+0?[!?]?"
)
# Each way of writing a currency, and one sign for all those that mean the same.
_LOCAL_SIGNS = """usd=$ us$=$ dollar=$ eur=€ euro=€ gbp=£ chf=CHF fr=CHF sfr=CHF rs=₹ 円=¥ 元=¥ 원=₩
    zł=PLN kč=CZK tl=TRY ₺=TRY руб=RUB ₽=RUB rp=IDR rm=MYR s/=PEN kr=kr"""
_SIGNS = {code: get_currency_symbol(code, "en") for code in list_currencies()}
_SIGNS |= dict(pair.split("=") for pair in _LOCAL_SIGNS.split())
_DECIMAL_MARKS = dict.fromkeys("$£¥₹₩₪฿₱", ".") | dict.fromkeys(("IDR", "₫"), ",")  # by custom
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?:(?P<before>[^\d\s.,()+-]{1,4})(?:(?<=[a-z])\.)? ?(?P<inner>[-(])?)?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?)(?P<exponent>[eE][-+]?\d+)?(?:[.,:]-+)?"  # or 950,-
    r"(?P<minus>-?)(?P<gap> ?)(?P<after>[^\d\s.,()+-]{0,7})\.?\)?"
)
# How digits are written under each decimal mark. In India, groups have two digits.
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(\d{{2,3}}\2)*\d{{3}})([{mark}]\d+)?")
    for mark, other in (".,", ",.")
}
_LOOKALIKES = str.maketrans("−–’", "--'")
_SLIPS = 0.02  # among numbers, up to this share of other cells are taken for mistakes


class _Number(NamedTuple):
    values: dict[str, float]  # under each decimal mark that fits it
    unit: str


def _plain(cell: str) -> str:
    """Without differences of case, of width, of an emoji's style, or of a final full stop."""
    return unicodedata.normalize("NFKC", cell).lower().rstrip(".\ufe0f")


def _is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_plain(cell)))


def _is_value(cell: str) -> bool:
    return bool(_number(cell)) or _plain(cell) in _ANSWERS


def _unit(text: str) -> str:
    """One spelling for singular and plural, and for a currency's sign, code and name."""
    spellings = text, text.lower(), text.lower().removesuffix("s")
    return next((_SIGNS[each] for each in spellings if each in _SIGNS), text.removesuffix("s"))


def _is_money(unit: str) -> bool:
    has_sign = any(unicodedata.category(letter) == "Sc" for letter in unit)
    return has_sign or _unit(unit) in _SIGNS.values()


def _number(cell: str) -> _Number | None:
    text = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    text = re.sub(r"^([$€£]) *-$|^- *([$€£])$", r"\1\g<2>0", text)  # an accountant's zero
    if not (match := _NUMBER.fullmatch(text)) or ("(" in text) != (")" in text):
        return None
    part = match.groupdict("")
    before, digits, after = part["before"], part["digits"], part["after"]
    is_code = re.fullmatch(r"0\d+|\d{16,}", digits)  # as a number, it would lose digits
    is_suffix = not part["gap"] and re.fullmatch("[a-z]|[A-Z]+|st|nd|rd|th", after)  # 5G, 2nd
    if is_code or (before and not _is_money(before)) or (is_suffix and not _is_money(after)):
        return None
    sign = "-" if {"-", "("} & {part["sign"], part["inner"], part["minus"]} else ""
    values = {
        mark: float(
            sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + part["exponent"]
        )
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }
    units = {_unit(unit) for unit in (before, after) if unit}
    return _Number(values, " ".join(sorted(units))) if values else None


def _typed(cells: pd.DataFrame, separator: str, decimal: str | None) -> pd.DataFrame:
    """The table with each column in its own type. The index of `cells` holds line numbers."""
    table = {name: _booleans(cells[name]) for name in cells}
    numbers = {name: _numbers(cells[name]) for name in cells if table[name] is None}
    marks = set().union(*(_marks(found) for found in numbers.values() if found))
    for name, found in numbers.items():
        if found is None:
            table[name] = cells[name].mask(cells[name] == "")
            continue
        mark = decimal or _decimal_mark(cells[name], found, marks, separator)
        values = {cell: n.values.get(mark, max(n.values.values())) for cell, n in found.items()}
        column = cells[name].map(values).astype(float)
        is_whole = ((column % 1 == 0) & (column.abs() < 2**53)).all()
        table[name] = column.astype("int64") if is_whole else column
    return pd.DataFrame(table).reset_index(drop=True)


def _booleans(cells: pd.Series) -> pd.Series | None:
    words = {cell: _plain(cell) for cell in cells.unique() if not _is_missing(cell)}
    answers = {cell: (_ANSWERS | _INITIALS).get(word) for cell, word in words.items()}
    short = set(words.values()) - _ANSWERS.keys() - {"0", "1"}
    if None in answers.values() or set(words.values()) <= {"0", "1"}:
        return None
    if short - {"y"} and (len(short) > 2 or len(set(answers.values())) < 2):
        return None  # initials count only as a pair: a column of S may hold sizes
    if short in ({"s", "n"}, {"o", "n"}):
        warnings.warn(f"column {cells.name!r}: took {answers} for yes and no", stacklevel=2)
    column = cells.map(answers).astype("boolean")
    return column if column.hasnans else column.astype(bool)


def _numbers(cells: pd.Series) -> dict[str, _Number] | None:
    """The number in each distinct cell that is not empty, or None if the column is text."""
    parsed = {cell: _number(cell) for cell in cells.unique() if not _is_missing(cell)}
    found = {cell: number for cell, number in parsed.items() if number}
    units = {n.unit for n in found.values() if any(n.values.values())}
    others, count = cells[cells.isin(parsed.keys() - found.keys())], cells.isin(found).sum()
    if len(others) >= max(count, 1) or others.str.isdigit().any():
        return None
    if len(others):
        fault = (
            f"column {cells.name!r}, line {others.index[0]}: {others.iloc[0]!r} is no number"
        )
        if len(others) <= max(1, _SLIPS * count):
            raise ValueError(f"{fault}, though most cells are. Correct it, or leave it empty.")
    elif len(units) <= 1 or (len(units) == 2 and "" in units and _is_money(max(units))):
        return found
    else:
        fault = f"column {cells.name!r} mixes the units {sorted(units)}"
        if any(map(_is_money, units)):
            raise ValueError(f"{fault}. Convert its amounts to one currency.")
    warnings.warn(f"{fault}, so the column stays text", stacklevel=2)
    return None


def _marks(numbers: dict[str, _Number]) -> set[str]:
    """The decimal marks of the numbers that can be read in only one way."""
    return {mark for n in numbers.values() if len(n.values) == 1 for mark in n.values}


def _decimal_mark(
    cells: pd.Series, numbers: dict[str, _Number], in_file: set[str], separator: str
) -> str:
    """Settle whether 1.200 is 1.2 or 1200: by the column, or else the file, or else by custom."""
    unclear = [cell for cell, n in numbers.items() if len(set(n.values.values())) > 1]
    if not unclear:
        return "."
    cell, own = unclear[0], _marks(numbers)
    values, unit = numbers[cell]
    usual = _DECIMAL_MARKS.get(unit, "." if separator == "," else "")
    # $1.200 may be in pesos, and "€1,200" may be the price of a litre.
    is_custom_sure = not _is_money(unit) or (unit in _DECIMAL_MARKS and usual not in cell)
    marks = own or in_file or ({*usual} if is_custom_sure else set())
    place = f"column {cells.name!r}, line {(cells == cell).idxmax()}: {cell!r}"
    # A plain 950 speaks for 1200: not enough to decide, but enough to question other columns.
    plain = (n.values["."] for c, n in numbers.items() if not {*".,"} & {*c})
    if marks and not own and any(abs(each) >= 100 for each in plain):
        marks = marks | {"." if "," in cell else ","}
    if len(marks) == 1:
        return min(marks)
    raise ValueError(
        f"{place} is {values['.']:g} if the decimal mark is a point, and {values[',']:g} if it is "
        "a comma. Pass decimal='.' or decimal=',' to read, or save it without thousands marks."
    )
