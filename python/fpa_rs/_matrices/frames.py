"""Data frames: their columns as one matrix, and their labels against those of other arguments."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._base import categories, checks, memory
from .._base.types import Array
from .._base.warnings import warn

#: A frame with sparse columns stays sparse unless more than this share of its entries would be stored.
_MOSTLY_FILLED = 0.5


def is_frame(value: Any) -> bool:
    """Whether it is a table of pandas, polars or Arrow."""
    return hasattr(value, "columns") and any(
        hasattr(value, a) for a in ("iloc", "get_columns", "column_names")
    )


def matrix_of(name: str, frame: Any, *, missing: bool = False, digits: bool = False) -> Any:
    """A dense array, or sparse columns if some are so. An error names its column.

    With `missing`, entries may be missing, and are NaN. With `digits`, text may spell numbers.
    """
    kinds = set(frame.dtypes) if hasattr(frame, "iloc") else {None}
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds):
        kind = np.dtype(np.float32 if _fit_single(kinds) else float)
        memory.require(frame.size * kind.itemsize * (kinds != {kind}), f"{name} as one array")
        matrix = frame.to_numpy(kind)
    else:
        matrix = _joined(name, frame, [_column(*column, digits) for column in _columns(name, frame)])
        warn_of_codes(_columns(name, frame))
    with np.errstate(all="ignore"):
        if not np.isfinite(matrix.sum()):
            for label, column in _columns(name, frame):
                rows, values = _column(label, column, digits)
                values = values if rows is None else np.asarray(column, float)
                checks.finite(label, np.where(np.isnan(values), 0.0, values) if missing else values)
    return matrix


def warn_of_codes(columns: Iterable[tuple[str, Any]]) -> None:
    """Of the named `columns` that declare categories, unless those are an indicator's 0 and 1."""
    found = ((name, categories.declared(column)) for name, column in columns)
    if coded := [name for name, levels in found if levels and not set(levels[0]) <= {0, 1}]:
        others = f" (as are {len(coded) - 1} more)" * (len(coded) > 1)
        warn(
            f"{coded[0]} is categorical{others}, but gets one slope through its codes. Give an indicator for "
            "each level, as pandas.get_dummies does; or convert codes that are measurements to numbers"
        )


def _fit_single(kinds: set[Any]) -> bool:
    return np.dtype(np.float32) in kinds and np.result_type(*kinds) == np.float32


def _columns(name: str, frame: Any) -> Iterator[tuple[str, Any]]:
    """Each column, and what to call it."""
    if hasattr(frame, "iloc"):
        pairs = frame.items()
    elif hasattr(frame, "get_columns"):
        pairs = zip(frame.columns, frame.get_columns(), strict=True)
    else:
        pairs = zip(frame.column_names, frame.columns, strict=True)
    return ((f"column {label!r} of {name}", column) for label, column in pairs)


def _column(name: str, column: Any, digits: bool) -> tuple[Array | None, Array]:
    """The stored rows, or None for all; and their values."""
    column = categories.decoded(column)
    kind: Any = getattr(column, "dtype", None)
    fill = getattr(kind, "fill_value", None)
    if isinstance(fill, (int, float, np.number, np.bool_)) and fill == 0:
        return column.array.sp_index.indices, checks.real(name, column.array.sp_values)
    if hasattr(column, "iloc") and not isinstance(kind, np.dtype) and kind.kind in "biuf":
        return None, column.to_numpy(np.float32 if str(kind).lower() == "float32" else float, na_value=np.nan)
    values = np.asarray(column)
    if values.dtype.kind == "O":
        absent = column.isna() if hasattr(column, "isna") else column.is_null()
        values = np.where(np.asarray(absent), np.nan, values)
    if digits and values.dtype.kind in "OU":
        try:
            return None, values.astype(float)
        except ValueError as error:
            raise ValueError(f"{name} must hold real numbers: {error}") from None
    return None, checks.real(name, values)


def _joined(name: str, frame: Any, columns: list[tuple[Array | None, Array]]) -> Any:
    shape = len(frame), len(columns)
    kind = np.dtype(np.float32 if _fit_single({values.dtype for _, values in columns}) else float)
    if any(rows is not None for rows, _ in columns):
        stored = sum(np.count_nonzero(values) for _, values in columns)
        if stored <= _MOSTLY_FILLED * shape[0] * shape[1]:
            return _sparse(columns, shape, kind)
    memory.require(shape[0] * shape[1] * kind.itemsize, f"{name} as one array")
    matrix = np.zeros(shape, kind, order="F")
    for position, (rows, values) in enumerate(columns):
        matrix[slice(None) if rows is None else rows, position] = values
    return matrix


def _sparse(columns: list[tuple[Array | None, Array]], shape: tuple[int, int], kind: Any) -> Any:
    from scipy import sparse

    rows = [np.flatnonzero(values) if rows is None else rows for rows, values in columns]
    values = [values[values != 0] if rows is None else values for rows, values in columns]
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return sparse.csc_matrix((np.concatenate(values, dtype=kind), np.concatenate(rows), starts), shape)


def names_of(value: Any) -> list[str] | None:
    """A frame's names for its columns, unless they are only numbers."""
    if not is_frame(value):
        return None
    names = list(value.column_names if hasattr(type(value), "column_names") else value.columns)
    return list(map(str, names)) if any(isinstance(name, str) for name in names) else None


def selected(frame: Any, names: list[str]) -> Any:
    """The columns of those names, in that order."""
    own = names_of(frame)
    if own is None or own == names:
        return frame
    places = {name: place for place, name in enumerate(own)}
    if lacking := [name for name in names if name not in places]:
        raise ValueError(
            f"A has no column {lacking[0]!r}{f', nor {len(lacking) - 1} more' * (len(lacking) > 1)}"
        )
    if len(places) < len(own) or len(set(names)) < len(names):
        raise ValueError("two columns have the same name, so they cannot be matched by it")
    return frame.iloc[:, [places[name] for name in names]] if hasattr(frame, "iloc") else frame.select(names)


def labels_of(value: Any) -> Any:
    """The index of a pandas object, or else None."""
    return value.index if "pandas" in sys.modules and hasattr(value, "iloc") else None


def compare_labels(each: str, **indices: Any) -> None:
    """Warns of an index that has the labels of the first, but in another order."""
    given = [(name, index) for name, index in indices.items() if index is not None]
    for name, index in given[1:]:
        first, expected = given[0]
        is_alike = len(index) == len(expected) and not index.equals(expected)
        if is_alike and index.isin(expected).all() and expected.isin(index).all():
            warn(
                f"{name} has the labels of the {each}s of {first}, but in another order. They are paired by "
                f"position: to pair them by label, reindex {name} first"
            )
