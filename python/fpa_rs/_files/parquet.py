"""Parquet tables: a file, or a folder of them. Each rank reads only the row groups that have its rows."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.extras import require
from .._base.types import Floats
from . import limits
from .arrays import damage_reported
from .names import ROW_NAMES, tidy
from .request import Request
from .table import Sheet, Table, boxed, sheet_of, wanted

#: About so many cells are read at a time.
_BATCH_CELLS = 4_000_000


def read(path: Path, request: Request) -> Sheet:
    """Collective."""
    if path.is_dir() and not any(file.suffix in (".parquet", ".parq", ".pq") for file in path.rglob("*")):
        raise ValueError("it is a directory with no Parquet files")
    if request.transpose:
        raise ValueError("a Parquet table has a column for each feature, and cannot be transposed")
    datasets = require("pyarrow.dataset", "tables", "a Parquet file")
    with damage_reported("Parquet"):
        files = datasets.dataset(
            path.absolute(), format="parquet", partitioning="hive" if path.is_dir() else None
        )
        groups = [group for file in files.get_fragments() for group in file.split_by_row_group()]
        indices = (files.schema.pandas_metadata or {}).get("index_columns", [])
    row_names = [n for n in files.schema.names if n in indices or n.startswith("__index_level_")]
    row_names = row_names or [name for name in files.schema.names[:1] if name.lower() in ROW_NAMES]
    stored = [name for name in files.schema.names if name not in row_names or name == request.id]
    names = [tidy(name) for name in stored]
    if len(set(names)) < len(names):
        raise ValueError("two of its columns have the same name: give each its own")
    chosen = request.choose(names, has_row_names=bool(row_names))
    if not chosen.ids:
        chosen, stored = (
            chosen._replace(ids=[*range(len(stored), len(stored) + len(row_names))]),
            stored + row_names,
        )
    columns = [stored[column] for column in wanted(chosen)]
    rows = sum(group.row_groups[0].num_rows for group in groups)
    own = request.own_rows(rows)
    limits.check_shape(rows, len(names))
    limits.check_memory(10 * len(own) * len(columns))
    cells, words, done = np.empty((len(own), len(columns)), order="F"), {"": 0}, 0
    verbatim = {stored[column] for column in chosen.ids}
    for batch in _batches(groups, files.schema, columns, own):
        for position, name in enumerate(columns):
            cells[done : done + len(batch), position] = _cells(batch[name], name, name in verbatim, words)
        done += len(batch)
    table = Table(cells, list(map(tidy, columns)), list(words), np.arange(own.start, own.stop) + 1)
    sheet = sheet_of(table, chosen, names, request, wanted(chosen))
    return replace(sheet, notes=_of_categories(files.schema, sheet))


def _of_categories(schema: Any, sheet: Sheet) -> list[str]:
    """Notes on what pandas has declared of its categorical columns, and a table of cells loses."""
    from pyarrow import types

    notes = []
    for column in (schema.pandas_metadata or {}).get("columns", ()):
        if column["pandas_type"] != "categorical" or (name := column["field_name"]) not in schema.names:
            continue
        kind = getattr(schema.field(name).type, "value_type", schema.field(name).type)
        is_coded = types.is_integer(kind) or types.is_floating(kind)
        if is_coded and tidy(name) in sheet.features.names and tidy(name) not in sheet.categorical:
            notes.append(f"Took the codes of {name!r} for numbers: name it as categorical to encode them.")
        if tidy(name) in sheet.targets.names and (column["metadata"] or {}).get("ordered"):
            notes.append(
                f"The classes of {name!r} are taken in sorted order, not in the order that it declares."
            )
    return notes


def _batches(groups: list[Any], schema: Any, columns: list[str], own: range) -> Iterator[Any]:
    start, size = 0, 1024 + _BATCH_CELLS // max(len(columns), 1)
    for group in groups:
        stop = start + group.row_groups[0].num_rows
        with damage_reported("Parquet"):
            is_own = start < own.stop and own.start < stop
            for batch in group.to_batches(schema=schema, columns=columns, batch_size=size) if is_own else ():
                first = max(own.start - start, 0)
                yield batch.slice(min(first, len(batch)), max(own.stop - start - first, 0))
                start += len(batch)
        start = stop


def _cells(column: Any, name: str, is_verbatim: bool, words: dict[str, int]) -> Floats:
    import pyarrow
    from pyarrow import types

    if types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    numeric = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null)
    if any(test(column.type) for test in numeric) and not is_verbatim:
        values = column.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False)
        return np.where(np.isnan(values), np.nan, values)
    try:
        coded = column.cast(pyarrow.large_string()).fill_null("").dictionary_encode()
    except pyarrow.ArrowException:
        ignore = Argument("ignore", words="ignore it")
        raise Refusal(f"column {name!r} holds neither numbers nor text ({column.type}): ", ignore) from None
    codes = [words.setdefault(tidy(word), len(words)) for word in coded.dictionary.to_pylist()]
    return boxed(np.array(codes, np.intp)[coded.indices.to_numpy()])
