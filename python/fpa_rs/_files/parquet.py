"""Parquet tables. Each rank reads only its own columns."""

from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import Refusal
from .._base.extras import require
from .._base.types import Array
from . import limits
from .arrays import damage_reported
from .dataset import LEAVE_OUT, Dataset, Request, tidy


def read(path: Path, request: Request) -> Dataset:
    parquet = require("pyarrow.parquet", "tables", "a Parquet file")
    with path.open("rb") as source:
        with damage_reported("Parquet"):
            file = parquet.ParquetFile(source)
            row_names = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        stored = [name for name in file.schema_arrow.names if name not in row_names]
        names, rows = [tidy(name) for name in stored], file.metadata.num_rows
        if len(set(names)) < len(names):
            raise ValueError("two of its columns have the same name: give each its own")
        target, features = request.choose(names)
        own = request.share(len(features))
        features = features[own.start : own.stop]
        limits.check_shape(rows, len(names))
        limits.check_memory(16 * rows * len(features))
        with damage_reported("Parquet"):
            table = file.read([stored[column] for column in {*features, target} if column is not None])
    A = np.empty((rows, len(features)), order="F")
    for position, column in enumerate(features):
        A[:, position] = _values(table[stored[column]], names[column], may_be_text=False)
    b = None if target is None else _values(table[stored[target]], names[target], may_be_text=True)
    return Dataset(
        A, b, [names[column] for column in features], own, None if target is None else names[target]
    )


def _values(column: Any, name: str, may_be_text: bool) -> Array:
    import pyarrow
    from pyarrow import types

    if types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    missing = column.is_null(nan_is_null=True).to_numpy()
    if missing.any():
        raise ValueError(
            f"row {missing.argmax() + 1}, column {name!r}: missing value; fill it in, or remove the row"
        )
    if any(
        test(column.type)
        for test in (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
    ):
        return np.array(column.cast(pyarrow.float64(), safe=False))
    if may_be_text and "string" in str(column.type):
        return np.array(column.to_pylist(), str)
    raise Refusal(f"column {name!r} holds text or other data ({column.type}): ", *LEAVE_OUT)
