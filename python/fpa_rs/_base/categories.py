"""Columns of pandas, polars and Arrow that declare their categories, which NumPy's conversions lose."""

import sys
from typing import Any


def _arrow_dictionary(column: Any) -> Any:
    """The column as Arrow has it, if it is dictionary-encoded there; else None."""
    if (arrow := sys.modules.get("pyarrow")) is None:
        return None
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        column = arrow.array(column)
    is_column = isinstance(column, (arrow.Array, arrow.ChunkedArray))
    return column if is_column and arrow.types.is_dictionary(column.type) else None


def decoded(value: Any) -> Any:
    """With Arrow's dictionaries spelt out. NumPy would turn their nulls into other values."""
    if (arrow := sys.modules.get("pyarrow")) and isinstance(value, (arrow.Table, arrow.RecordBatch)):
        return type(value).from_arrays(list(map(decoded, value.columns)), value.column_names)
    column = _arrow_dictionary(value)
    return value if column is None else column.cast(column.type.value_type)


def declared(column: Any) -> tuple[list[Any], bool] | None:
    """Its categories, and whether their order has a meaning; None if it declares none."""
    kind: Any = getattr(column, "dtype", None)
    if (encoded := _arrow_dictionary(column)) is not None:
        parts = getattr(encoded, "chunks", [encoded])
        levels = dict.fromkeys(level for part in parts for level in part.dictionary.to_pylist())
        return list(levels), encoded.type.ordered
    if type(kind).__name__ == "CategoricalDtype":
        return kind.categories.tolist(), bool(kind.ordered)
    if type(kind).__name__ == "Enum":
        return kind.categories.to_list(), True
    return (column.drop_nulls().unique().to_list(), False) if type(kind).__name__ == "Categorical" else None


def declared_order(value: Any) -> list[Any] | None:
    """The ordered categories of a column, or of a frame's only column."""
    if hasattr(value, "columns") and len(value.columns) == 1:
        value = (
            value.iloc[:, 0]
            if hasattr(value, "iloc")
            else next(iter(getattr(value, "get_columns", lambda: value.columns)()))
        )
    levels, is_ordered = declared(value) or ([], False)
    return levels if is_ordered else None
