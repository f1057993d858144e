"""Parquet tables: a file, or a folder of them. Each rank reads only the row groups that have its rows."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._base import categories
from .._base.extras import require
from . import typed
from .arrays import damage_reported
from .frame import index_of
from .request import Request
from .table import Sheet

#: About so many cells are read at a time.
_BATCH_CELLS = 4_000_000
#: Folders that mark a table whose log, and not its files, says which rows it has.
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def read(path: Path, request: Request) -> Sheet:
    """Collective."""
    if path.is_dir():
        _check_folder(path)
    datasets, arrow = (require(name, "tables", "a Parquet file") for name in ("pyarrow.dataset", "pyarrow"))
    with damage_reported("Parquet"):
        files = datasets.dataset(
            path.absolute(), format="parquet", partitioning="hive" if path.is_dir() else None
        )
        if path.is_dir() and (labelled := _as_written(files, arrow)) is not None:
            files = datasets.dataset(
                path.absolute(), format="parquet", partitioning=datasets.partitioning(labelled, flavor="hive")
            )
        parts = sorted(files.get_fragments(), key=lambda part: _in_number_order(part.path))
        schemas = [part.physical_schema for part in parts]
        schema = schemas[0] if len(parts) == 1 else _unified(arrow, schemas)
        # The columns that only the folders' names give come last.
        for field in files.schema:
            schema = schema if field.name in schema.names else schema.append(field)
        groups = [group for part in parts for group in part.split_by_row_group()]
        declared = _declared(schema, schemas[0], parts[0], arrow)

    def rows(positions: list[int], own: range) -> Iterator[list[Any]]:
        columns = [schema.names[at] for at in positions]
        return (
            [batch[name] for name in columns]
            for batch in _batches(groups, schema, [*dict.fromkeys(columns)], own)
        )

    height, late = sum(group.row_groups[0].num_rows for group in groups), range(len(schemas[0]), len(schema))
    return typed.read(typed.Typed(schema.names, height, rows, index_of(schema), late, declared), request)


def _check_folder(path: Path) -> None:
    for mark, kind in _LOGS.items():
        if any(path.glob(mark)):
            raise ValueError(
                f"it is a table of {kind}, whose folder keeps removed rows too: export it to plain Parquet"
            )
    if not any(file.suffix in (".parquet", ".parq", ".pq") for file in path.rglob("*")):
        raise ValueError("it is a directory with no Parquet files")


def _as_written(files: Any, arrow: Any) -> Any:
    """The partitions' schema with text for codes such as 0420, if there are any: Arrow takes numbers."""
    padded = {name for file in files.files for name in re.findall(r"/([^/=]+)=0\d+(?=/)", file)}
    fields = [
        field.with_type(arrow.string()) if field.name in padded else field
        for field in files.partitioning.schema
    ]
    return arrow.schema(fields) if padded else None


def _in_number_order(name: str) -> list[tuple[int, str]]:
    """So that part 2 comes before part 10."""
    return [(int(piece), "") if piece.isdecimal() else (-1, piece) for piece in re.split(r"(\d+)", name)]


def _unified(arrow: Any, schemas: list[Any]) -> Any:
    """All the parts' columns, each of a type that holds its values in all."""
    plain = (
        arrow.schema(
            [f.with_type(f.type.value_type) if arrow.types.is_dictionary(f.type) else f for f in schema]
        )
        for schema in schemas
    )
    return arrow.unify_schemas(list(plain), promote_options="permissive").with_metadata(
        schemas[0].metadata or {}
    )


def _declared(schema: Any, stored: Any, first: Any, arrow: Any) -> dict[int, list[Any] | None]:
    """As `Typed` has them. Parquet stores categories of numbers as numbers, but pandas marks them."""
    about = (stored.pandas_metadata or {}).get("columns", ())
    marked = {column["field_name"] for column in about if column["pandas_type"] == "categorical"}
    declared: dict[int, list[Any] | None] = {}
    for field in stored:
        is_coded = arrow.types.is_dictionary(field.type)
        if is_coded or field.name in marked:
            found = (
                is_coded
                and field.type.ordered
                and categories.declared(first.head(1, columns=[field.name]).column(0))
            )
            declared[schema.names.index(field.name)] = found[0] if found else None
    return declared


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
