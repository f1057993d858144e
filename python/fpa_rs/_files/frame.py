"""Data frames and arrays in memory. Every rank is given the whole, and takes its own rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._base import categories
from .._matrices.frames import is_frame
from . import arrays, typed
from .dataset import Dataset
from .request import Request
from .table import Sheet


def is_in_memory(source: Any) -> bool:
    return is_frame(source) or isinstance(source, np.ndarray) or sparse.issparse(source)


def read(source: Any, request: Request) -> Dataset | Sheet:
    """Collective."""
    request.ranks.agree(**{"the shape of the data": tuple(source.shape)})
    if not is_frame(source):
        return arrays.of_matrix(source, request)
    index: Sequence[int] = ()
    names: Sequence[str]
    if hasattr(source, "iloc"):
        columns, names = [column for _, column in source.items()], list(map(str, source.columns))
        if type(source.index).__name__ != "RangeIndex" or source.index.name is not None:
            levels = [
                source.index.get_level_values(level).to_series() for level in range(source.index.nlevels)
            ]
            index, columns = range(len(columns), len(columns) + len(levels)), columns + levels
            names = [*names, *(str(level.name or "") for level in levels)]
    elif hasattr(source, "get_columns"):
        columns, names = source.get_columns(), source.columns
    else:
        columns, names, index = source.columns, source.column_names, index_of(source.schema)

    def rows(positions: list[int], own: range) -> Iterator[list[Any]]:
        yield [getattr(columns[at], "iloc", columns[at])[own.start : own.stop] for at in positions]

    found = {at: own for at, column in enumerate(columns) if (own := categories.declared(column))}
    declared = {at: levels if is_ordered else None for at, (levels, is_ordered) in found.items()}
    return typed.read(typed.Typed(names, len(source), rows, index, declared=declared), request)


def for_joining(source: Any) -> Any:
    """Without an unnamed index of whole numbers, which sorting leaves behind, and which names no sample."""
    is_left = hasattr(source, "iloc") and source.index.names == [None] and source.index.dtype.kind in "iu"
    return source.reset_index(drop=True) if is_left else source


def index_of(schema: Any) -> list[int]:
    """The positions of an Arrow schema's columns that were an index in pandas."""
    indices = (schema.pandas_metadata or {}).get("index_columns", [])
    return [
        at for at, name in enumerate(schema.names) if name in indices or name.startswith("__index_level_")
    ]
