"""From the bytes of a file to a table: the encoding, the separator, and where the table lies."""

import contextlib
import csv
import gzip
import io
import itertools
import math
import os
import re
import unicodedata
import warnings
import zlib
from collections import Counter
from pathlib import Path

import chardet
import clevercsv
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from ._cells import _ANSWERS, _is_missing, _is_money, _is_value, _number, _plain, _typed

_Rows = dict[int, list[str]]  # by line number
_ENCODINGS = [f"cp{page}" for page in (*range(1250, 1258), 850, 866, 874, 932, 949)]
_ENCODINGS += ["gb18030", "big5", "euc-jp", "koi8-r", "iso8859-2", "mac_roman"]
_ENCODINGS += ["utf-16-le", "utf-16-be", "utf-16", "utf-32"]
_WESTERN_ODDS = 1.3  # the commonest encoding wins a close call
_FRAME = re.compile(r"^(?:[-+]*-\+[-+]*|\(\d+ rows?\)|\d+ rows? in set.*)$", re.M)  # from SQL
_FORMULA = re.compile(r'^="([^"]*)"$')  # ="007", which keeps Excel from dropping the zeros
_ESCAPED = re.compile(r'(?<!\\)\\"')  # R and MySQL write \" where the standard has ""
_POUNDS = re.compile(rb'[,;\t\n"]\xa3\d')  # £950, which passes for a Polish Ł950
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx, .ods and .xls files begin
_GZIP = b"\x1f\x8b"
_TOTAL = re.compile(
    r"(grand |sub)?(totale?s?|totaa?l|totalt|sum|summe|suma|gesamt(summe)?"
    r"|average|mittelwert|durchschnitt|moyenne|razem|celkem|toplam|итого|всего|合計|合计|합계):?"
)
_UNIT = re.compile(r"[\[(].*[])]|:?-+:?|%|k?g|[ck]?m|min|years?|y/n|euros?|dollars?", re.I)
_SAMPLE = 200  # lines are enough to find the separator, and the columns that hold numbers


def read(
    path: str | os.PathLike[str], *, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """The table in a text file or a workbook's longest sheet, under the file's own headings.

    Numbers lose their currency or unit, so that `15%` is 15. Yes and no become booleans. The
    rest stays text, dates and codes such as `007` included. Empty cells are missing values.
    Titles above the header are skipped. A warning tells of any other line that is left out.

    Args:
        path: The file.
        decimal: `"."` or `","`. Needed only if the file leaves open what `1.200` means.
        encoding: Needed only if the file is not Unicode, and the guess is wrong.

    Raises:
        ValueError: If the file can be read in two ways. It names the place and the remedy.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    data = Path(path).expanduser().read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(_GZIP) else data
        sheet = _sheet(data) if data.startswith(_WORKBOOK) else None
    except (CalamineError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} does not open ({error}). Save it again, as CSV.") from None
    rows, separator = _split(_decode(data, encoding)) if sheet is None else (sheet, "")
    rows = {
        line: [_FORMULA.sub(r"\1", unicodedata.normalize("NFC", cell).strip()) for cell in row]
        for line, row in rows.items()
        if "".join(row).strip()
    }
    if not rows:
        raise ValueError(f"{path} is empty")
    # Unquoted decimal commas also give each row a cell too many. R quotes its row names.
    may_name_rows = separator != "," or b'\n"' in data
    return _typed(_under_headings(*_find_table(rows), may_name_rows), separator, decimal)


def _sheet(data: bytes) -> _Rows:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheet = max(map(book.get_sheet_by_name, book.sheet_names), key=lambda each: each.height)
    if len(book.sheet_names) > 1:
        warnings.warn(
            f"of the sheets {book.sheet_names}, read only {sheet.name!r}", stacklevel=3
        )
    rows = sheet.to_python(skip_empty_area=False)

    def text(cell: object) -> str:
        if not isinstance(cell, float):
            return str(cell)
        # A fourth decimal keeps 1.234 from passing for 1234.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(cell).removesuffix(".0"))

    return {line: [text(cell) for cell in row] for line, row in enumerate(rows, 1)}


def _decode(data: bytes, encoding: str | None) -> str:
    if encoding:
        return data.decode(encoding)
    if b"\0" not in data[:4]:  # as in UTF-16 with no byte-order mark
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode()
    # chardet judges by language, so it is shown each word once, and no numbers.
    prose = re.sub(rb"(?<=\d)\xa0", b" ", data)  # the no-break space of 1 200
    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff][@-\xff ]*", prose)))
    sample = data if b"\0" in data else words
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_ENCODINGS)
    scores = {each["encoding"]: each["confidence"] for each in guesses}
    western = "Windows-1252" if b"\n" in data else "MacRoman"  # which ends lines with \r alone
    scores[western] = scores.get(western, 0) * _WESTERN_ODDS
    guess = max(scores, key=lambda name: (_sense(words, name), scores[name]))
    if _POUNDS.search(data) or (sample is words and words.isascii()):
        guess = western
    if not guess:
        raise ValueError("the file is not text. Save it as CSV in UTF-8.")
    text = data.decode(guess, "replace")
    if not guess.lower().startswith("utf") and (word := re.search(r"\w*[^\0-\x7f]\w*", text)):
        warnings.warn(
            f"the file is not UTF-8, and was read as {guess}. If {word[0]!r} is misspelt, pass "
            "encoding= to read, or save the file as UTF-8.",
            stacklevel=3,
        )
    return text


def _sense(words: bytes, encoding: str | None) -> int:
    """Up if a word then means yes or no, as sì does. Down if most then mix two alphabets."""
    found = re.findall(r"\w*[^\0-\x7f]\w*", words.decode(encoding or "ascii", "replace"))
    mixed = [w for w in found if re.search("[a-z]", w) and re.search("[\u0370-\u06ff]", w)]
    return any(_plain(word) in _ANSWERS for word in found) - (2 * len(mixed) > len(found))


def _split(text: str) -> tuple[_Rows, str]:
    text = re.sub(r"\r\n?", "\n", re.sub("[\0\x1a\ufeff\u200b\u200e\u200f]", "", text))
    text = _FRAME.sub("", text)
    separator = _separator([line for line in text.split("\n") if line.strip()][:_SAMPLE])
    if separator == " ":  # as in R's write.table
        text = _ESCAPED.sub('""', text)
    else:  # strict reading allows no space after a closing quotation mark
        text = re.sub(rf'(?<!["\\])" +(?=[{separator}\n])', '"', text)
    quote = "'" if re.search(f"^'[^'\n]*'[{separator}]'", text, re.M) else '"'
    lines = io.StringIO(text)
    reader = csv.reader(
        lines, delimiter=separator, quotechar=quote, skipinitialspace=True, strict=True
    )
    rows, line = {}, 1
    try:
        for rows[line] in reader:
            line = reader.line_num + 1
    except csv.Error as error:
        if _ESCAPED.search(text):
            return _split(_ESCAPED.sub('""', text))
        raise ValueError(
            f"line {line}: a quotation mark is unmatched ({error}). Mend it."
        ) from None
    cells = [cell for row in rows.values() for cell in row if cell]
    if text.startswith('"') and len(cells) <= len(rows) and all("," in cell for cell in cells):
        return _split("\n".join(cells))  # a spreadsheet took each line for one cell
    return rows, separator


def _separator(lines: list[str]) -> str:
    """Commas and spaces abound inside cells, so CleverCSV is offered the rarer marks first."""
    sample, headings = "\n".join(lines), "".join(n for n in lines if not re.search(r"\d", n))
    rare = [s for s in ";\t|" if s in headings and 2 * sum(s in n for n in lines) > len(lines)]
    from_r = [" "] if re.match('"[^"]+" "', sample) else []
    for candidates in rare + from_r, [*",;\t|"], [" "]:
        dialect = lines and candidates and clevercsv.Detector().detect(sample, candidates)
        if dialect and dialect.delimiter:
            return dialect.delimiter
    return ";"


def _find_table(rows: _Rows) -> tuple[list[str], _Rows, list[int]]:
    """The header, the records under it, and the columns that mostly hold numbers or answers."""
    sample = list(rows.values())[:_SAMPLE]
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    counts = Counter(i for row in sample for i, cell in enumerate(row) if _is_value(cell))
    valued = [i for i, count in counts.items() if 2 * count >= max(counts.values())]

    def values_in(row: list[str]) -> int:
        return sum(_is_value(row[i]) for i in valued if i < len(row))

    def as_header(line: int) -> tuple[int, bool, int]:
        """The row with most labels wins. Of equals, the lowest does, unless it is units."""
        labels = {cell for cell in rows[line][:width] if cell and not _is_value(cell)}
        units = [c for c in labels if _UNIT.fullmatch(c) or (_is_money(c) and len(c) <= 3)]
        return len(labels), 2 * len(units) <= len(labels), line

    def is_record(row: list[str]) -> bool:
        filled = sum(not _is_missing(row[i]) for i in valued if i < len(row))
        return len(row) >= width and filled == values_in(row) > len(valued) / 2

    # One record alone may be a detail of the export, such as "Rows, 30".
    pairs = itertools.zip_longest(rows, list(rows.values())[1:])
    starts = (n for n, below in pairs if is_record(rows[n]) and (not below or is_record(below)))
    first = next(starts, math.inf)
    above = [line for line in rows if line < first][: _SAMPLE if valued else 1]
    if not above:
        raise ValueError(
            f"line {first} holds values, with no header above. Add a line of headings."
        )
    header, records = rows[max(above, key=as_header)], {}
    top = next(line for line, row in rows.items() if row == header)
    left_out = [line for line in above if line < top and values_in(rows[line]) > 1]
    for line, row in rows.items():
        if line <= top or row == header:
            continue
        is_remark = sum(map(bool, row)) == 1 or len(row) < width or line < first
        is_total = any(_TOTAL.fullmatch(_plain(cell)) for cell in row[:2]) and (
            "" in row or values_in(row) < len(valued)
        )
        if is_total or (valued and is_remark and not values_in(row)):
            left_out.append(line)
        else:
            records[line] = row
    if _ends_in_sums(list(records.values()), valued):
        left_out.append(records.popitem()[0])
    if left_out:
        shown = {line: " ".join(rows[line]).strip() for line in left_out[:3]}
        warnings.warn(
            f"left out {len(left_out)} lines that are no records: {shown}", stacklevel=3
        )
    if not records:
        raise ValueError(f"there are no rows under the header {header}")
    return header, records, valued


def _ends_in_sums(rows: list[list[str]], valued: list[int]) -> bool:
    """Whether the last row holds the sum of some column, and is otherwise unlike a record."""
    if not rows or all(cell and not _TOTAL.fullmatch(_plain(cell)) for cell in rows[-1]):
        return False
    for i, mark in itertools.product(valued, ".,"):
        numbers = [_number(row[i]) if i < len(row) else None for row in rows]
        *parts, last = (number.values.get(mark, 0) if number else 0 for number in numbers)
        if last and sum(map(bool, parts)) > 2 and math.isclose(sum(parts), last, rel_tol=1e-4):
            return True
    return False


def _under_headings(
    header: list[str], records: _Rows, valued: list[int], may_name_rows: bool
) -> pd.DataFrame:
    width = Counter(map(len, records.values())).most_common(1)[0][0]
    columns = itertools.zip_longest(*records.values(), fillvalue="")
    cells = pd.DataFrame(dict(enumerate(columns)), index=list(records))
    # R writes a name before each row, and no heading for those.
    is_shifted = width == len(header) + 1 and cells[width - 1].any() and cells[0].is_unique
    if is_shifted and may_name_rows:
        warnings.warn(
            "the header is one short: took the first column for row names", stacklevel=3
        )
        header = ["", *header]
    for line, row in records.items():
        is_short = len(row) <= max(valued, default=0) and len(row) < width
        # An empty cell too many is harmless, unless it may be the last column's, pushed along.
        is_long = len(row) > max(width, len(header)) and not cells[len(header) - 1].all()
        if is_short or is_long or any(row[len(header) :]):
            raise ValueError(
                f"line {line} has {len(row)} cells, but the header {header} has {len(header)}. "
                "Give each column a heading and a cell, and quote any cell that holds the separator."
            )
    table = {}
    for i, name in enumerate(header):
        column = cells.get(i, pd.Series("", cells.index))
        if name in table:
            raise ValueError(f"two columns are headed {name!r}. Rename or delete one.")
        are_row_names = i == 0 and column.is_unique
        if name or (column.any() and not are_row_names):
            table[name or f"column {i + 1}"] = column
    return pd.DataFrame(table)
