"""Tables, as a notebook shows them."""

import builtins
import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from cmrup.engine.tables import TableLike, _fields, is_pandas

_SUBSCRIPT = re.compile(r"_(?:\(([^()<]+)\)|(direct|conf|ucb|[^\W_])\b)")  # as in w_j, w_(j−1)


@dataclass(frozen=True, repr=False)
class Rich:
    """Plain text, with a richer form for front ends that can show it."""

    text: str
    mime: str
    content: str

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {self.mime: self.content}

    def __repr__(self) -> str:
        return self.text


class _Verdicts:
    """A result that is shown as its `remarks`, above a table of its `_rows()`."""

    remarks: Sequence[str]

    def _rows(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join([*self.remarks, table(self._rows()).text])

    def _repr_html_(self) -> str:
        remarks = "".join(f'<p class="report">{escape(line)}</p>' for line in self.remarks)
        return remarks + with_subscripts(table(self._rows(), prose=True).content)


def table(rows: TableLike, prose: bool = False, summary: str = "") -> Rich:
    """A list of dicts, a dict of columns or a data frame, as a table.

    Values go under their own headings. Numbers get three digits, which every processor agrees on.
    `prose` sets the cells flush left. A `summary` is a sentence that the table folds behind.
    """
    lines = _lines(rows)
    html = "".join(
        "<tr>" + "".join(_element("td" if i else "th", cell) for cell in line) + "</tr>\n"
        for i, line in enumerate(lines)
    )
    text = "\n".join(" | ".join(line) for line in lines) or "(no rows)"
    html = f'<table class="result{" prose" * prose}">\n{html}</table>'
    if summary:
        text = f"{summary}\n{text}"
        html = _fold(str(summary), html)
    return Rich(text, "text/html", html)


def with_subscripts(html: str) -> str:
    """The book's labels write w_j and w_(j−1). In a table, those are set as subscripts."""
    return _SUBSCRIPT.sub(r"<sub>\1\2</sub>", html)


def show(result: object) -> None:
    """As a table in a notebook or a live page, and as text elsewhere."""
    getattr(builtins, "display", print)(result)  # IPython provides it, and so does the page


def _lines(rows: Any) -> list[Sequence[str]]:
    """The headings, and then the cells of each row."""
    if is_pandas(rows) and (any(rows.index.names) or rows.index.dtype.kind != "i"):
        rows = rows.reset_index(allow_duplicates=True)  # row labels that mean something
    columns = _fields("rows", rows)
    try:
        if columns is None:
            listed = [dict(row.items()) for row in rows]
            names = dict.fromkeys(name for row in listed for name in row)
            columns = {name: [row.get(name, "") for row in listed] for name in names}
        cells = (map(_cell, column) for column in columns.values())
        return [list(map(str, columns)), *zip(*cells, strict=True)]
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            "rows must be a list of dicts, a dict of equally long columns, or a data frame"
        ) from None


def _fold(title: str, html: str) -> str:
    """JupyterLab gives a fold no look of its own, so the title is underlined like a link."""
    summary = f'<summary><span style="cursor:pointer">{_element("u", title)}</span></summary>'
    return f'<details class="report">{summary}{html}</details>'


def _element(tag: str, text: str) -> str:
    """MathJax would take whatever lies between two dollars for a formula."""
    ignore = ' class="tex2jax_ignore mathjax_ignore"' if text.count("$") > 1 else ""
    return f"<{tag}{ignore}>{escape(text)}</{tag}>"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        rounded = float(f"{value:.3g}") + 0.0
        return f"{rounded:,.0f}" if abs(rounded) >= 1000 else f"{rounded:.3g}"
    return f"{value:,}" if type(value) is int else str(value)
