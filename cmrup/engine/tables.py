"""Find the cells and the column names of a row or a table, whichever library made it."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .jit import Array


class _Dataclass(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]


#: One row or many: an array, a list, a dict, a data frame, a dataclass, a database row or cursor.
TableLike = ArrayLike | Iterable[Any] | _Dataclass
Names = tuple[str, ...] | None  #: The names of the features, if they have any.


def unpack(name: str, data: Any) -> tuple[Array, Names]:
    """The cells of a row or a table, unchecked, and its names if it has any."""
    if is_pandas(data):
        return cells(name, data), _names(name, data.columns if data.ndim == 2 else data.index)
    labels = None
    if hasattr(data, "fetchall"):  # a database cursor, whose rows may be bare tuples
        labels = [column[0] for column in getattr(data, "description", None) or ()]
        data = data.fetchall()
    elif isinstance(data, Iterator):
        data = list(data)
    if (fields := _fields(name, data)) is not None:
        parts = [cells(name, v) if _is_column(v) else v for v in fields.values()]
        return cells(name, parts).T, tuple(fields)
    if isinstance(data, list | tuple) and data:
        kinds = {type(row): row for row in data}.values()
        if any(_fields(name, row) is not None for row in kinds):
            return _named_rows(name, data)
    return cells(name, data), _names(name, labels) if labels else None


def cells(name: str, data: Any) -> Array:
    if hasattr(data, "toarray"):  # sparse
        data = data.toarray()
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"{name} has no regular shape: its parts differ in length") from None
    if array.dtype.kind in "mM":
        return array.astype(str).astype(object)
    # A list that mixes numbers and text would otherwise become all text.
    return array if array.dtype.kind in "biuf" else np.array(data, dtype=object)


def order(where: str, names: tuple[str, ...], wanted: tuple[str, ...], user: str) -> list[int]:
    """The place of each wanted column among `names`, which must hold no others."""
    places = {label: i for i, label in enumerate(names)}
    expected = set(wanted)
    faults = [f"lacks column {label!r}" for label in wanted if label not in places]
    faults += [f"has extra column {label!r}" for label in names if label not in expected]
    if faults:
        raise ValueError(f"{where}: {' and '.join(faults)}; {user} uses {list(wanted)}")
    return [places[label] for label in wanted]


def is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def _fields(name: str, data: Any) -> dict[str, Any] | None:
    """A row's values, or a table's columns, by name."""
    if hasattr(data, "_asdict"):  # named tuples, and SQLAlchemy's rows
        data = data._asdict()
    elif dataclasses.is_dataclass(data):
        data = {field.name: getattr(data, field.name) for field in dataclasses.fields(data)}
    if hasattr(data, "collect_schema") and not hasattr(data, "shape"):
        raise ValueError(f"{name} is a lazy frame; call its collect() first")
    labels: Any
    if hasattr(data, "keys"):
        labels = list(data.keys())
    elif hasattr(data, "column_names"):  # Arrow, whose `columns` are the data
        labels = data.column_names
    else:
        labels = getattr(data, "columns", getattr(getattr(data, "dtype", None), "names", None))
    if labels is None:
        return None
    return dict(zip(_names(name, labels), (data[label] for label in labels), strict=True))


def _named_rows(name: str, rows: Any) -> tuple[Array, Names]:
    table = []
    names = None
    for i, row in enumerate(rows):
        if (fields := _fields(f"{name}, row {i}", row)) is None:
            raise ValueError(f"{name}, row {i}: has no column names, though other rows do")
        names = names or tuple(fields)
        if fields.keys() != set(names):
            order(f"{name}, row {i}", tuple(fields), names, "row 0")
        table.append([fields[label] for label in names])
    return cells(name, table), names


def _is_column(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _names(name: str, labels: Any) -> tuple[str, ...]:
    names = tuple(str(label) for label in labels)
    if len(set(names)) < len(names):
        repeated = sorted({label for label in names if names.count(label) > 1})
        raise ValueError(f"{name} has more than one column named {repeated}")
    return names
