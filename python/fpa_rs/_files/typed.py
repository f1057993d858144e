"""Sources whose columns have types: Parquet, and the frames of pandas, polars and Arrow."""

import datetime
import decimal
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.types import Floats
from . import limits
from .names import ROW_NAMES, tidy
from .request import Request
from .table import Sheet, Table, boxed, sheet_of, spelt, wanted


class Typed(NamedTuple):
    names: Sequence[str]
    height: int
    #: Gives the columns at some positions, for some rows: a list of them for each run of the rows.
    read: Callable[[list[int], range], Iterable[Sequence[Any]]]
    #: The positions of the columns that are an index; and of those that cannot be the target unasked.
    row_names: Sequence[int] = ()
    late: Sequence[int] = ()
    #: Those that declare themselves categorical, each with its labels if their order has a meaning.
    declared: Mapping[int, Sequence[Any] | None] = {}


def read(source: Typed, request: Request) -> Sheet:
    """Collective."""
    if request.transpose:
        raise ValueError("it has a column for each feature, and cannot be transposed")
    every = [tidy(name) for name in source.names]
    index = list(source.row_names) or [0] * bool(every and every[0].lower() in ROW_NAMES)
    asked = {tidy(name) for name in (request.id, *(request.features or ())) if isinstance(name, str)}
    stored = [at for at in range(len(every)) if at not in index or every[at] in asked]
    names = [every[at] for at in stored]
    if len(set(names)) < len(names):
        raise ValueError("two of its columns have the same name: give each its own")
    if not source.height:
        raise ValueError("it has no rows")
    late = [place for place, at in enumerate(stored) if at in source.late]
    chosen = request.choose(names, has_row_names=bool(index), late=late)
    if not chosen.ids:
        ids = [*range(len(stored), len(stored) + len(index))]
        chosen, stored = chosen._replace(ids=ids, labels=[*chosen.labels, *ids]), stored + index
    if not request.is_like:
        factors = [place for place in chosen.features if stored[place] in source.declared]
        chosen = chosen._replace(
            categorical=[*chosen.categorical, *factors], labels=[*chosen.labels, *factors]
        )

    places, own, labels = wanted(chosen), request.own_rows(source.height), set(chosen.labels)
    columns = [stored[place] for place in places]
    limits.check_shape(source.height, len(names))
    limits.check_memory(10 * len(own) * len(columns))
    cells, words, done = np.empty((len(own), len(columns)), order="F"), {"": 0}, 0
    for batch in source.read(columns, own) if columns else ():
        for position, column in enumerate(batch):
            try:
                cells[done : done + len(column), position] = _cells(column, places[position] in labels, words)
            except TypeError as error:
                ignore = Argument("ignore", words="ignore it")
                raise Refusal(
                    f"column {every[columns[position]]!r} holds neither numbers nor text ({error}): ", ignore
                ) from None
        done += len(batch[0])
    orders = {every[at]: [_label(level) for level in order] for at, order in source.declared.items() if order}
    names_read = [every[at] for at in columns]
    table = Table(cells, names_read, list(words), np.arange(own.start, own.stop) + 1, is_typed=True)
    return sheet_of(replace(table, orders=orders), chosen, names, places)


def _cells(column: Any, are_labels: bool, words: dict[str, int]) -> Floats:
    """One column's, with its text entered among the `words`; and its numbers too, if they `are_labels`."""
    if not are_labels and (values := _numbers(column)) is not None:
        if np.isfinite(values).all():
            return values
        # Infinity is refused later, as the word that it would be in a text file.
        infinite = boxed(np.array(words.setdefault("inf", len(words))))
        return np.where(np.isinf(values), infinite, np.where(np.isnan(values), np.nan, values))
    distinct, which = _distinct(column)
    if are_labels and _is_single(column):  # 0.1 is not to be spelt 0.10000000149011612.
        distinct = [value if value is None else float(str(np.float32(value))) for value in distinct]
    cells = np.full(len(distinct) + 1, np.nan)
    codes = np.zeros(len(cells), np.intp)
    for at, value in enumerate(distinct):
        if (
            not are_labels
            and isinstance(value, (numbers.Real, decimal.Decimal, np.bool_))
            and math.isfinite(value)
        ):
            cells[at] = float(value)
        else:
            codes[at] = words.setdefault(_label(value), len(words))
    return np.where(np.isnan(cells), boxed(codes), cells)[which]


def _label(value: Any) -> str:
    """As a CSV file would have it. Empty if it is missing."""
    if isinstance(value, str):
        return value if value.isascii() and value.isalnum() else tidy(value)
    if value is None or value != value:
        return ""
    if isinstance(value, (float, np.floating)):
        return spelt(float(value))
    if isinstance(value, bytes):
        return tidy(value.decode(errors="backslashreplace"))
    times = datetime.date, datetime.time, datetime.timedelta
    if isinstance(value, (numbers.Real, decimal.Decimal, np.bool_, *times)) or type(value).__name__ in (
        "Interval",
        "Period",
        "UUID",
    ):
        return str(value).removesuffix(" 00:00:00")
    raise TypeError(type(value).__name__)


def _numbers(column: Any) -> Floats | None:
    """With NaN where they are missing. None unless the column's type is one of numbers."""
    values: Any = None
    if hasattr(column, "iloc"):
        values = column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "biuf" else None
    elif hasattr(column, "dtype"):
        values = column.cast(float).to_numpy() if column.dtype.is_numeric() or column.dtype == bool else None
    else:
        from pyarrow import types

        kinds = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null
        if any(is_kind(column.type) for is_kind in kinds):
            values = column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
    return None if values is None else np.asarray(values, float)


def _is_single(column: Any) -> bool:
    kind = column.dtype if hasattr(column, "dtype") else column.type
    if hasattr(column, "iloc"):
        kind = getattr(kind, "categories", column).dtype
    return str(getattr(kind, "value_type", kind)).lower() in ("float32", "float", "float[pyarrow]")


def _distinct(column: Any) -> tuple[list[Any], Any]:
    """Its distinct values, and which each row has: -1 if it is missing."""
    if hasattr(column, "iloc"):
        which, distinct = column.factorize()
        return distinct.tolist(), which
    if hasattr(column, "dtype"):
        found: dict[Any, int] = {}
        which = [found.setdefault(value, len(found)) for value in column.to_list()]
        return list(found), np.array(which, np.intp)
    import pyarrow

    try:
        whole = column.combine_chunks() if isinstance(column, pyarrow.ChunkedArray) else column
        coded = whole if pyarrow.types.is_dictionary(whole.type) else whole.dictionary_encode()
    except pyarrow.ArrowException:
        raise TypeError(column.type) from None
    return coded.dictionary.to_pylist(), coded.indices.cast("int64").fill_null(-1).to_numpy()
