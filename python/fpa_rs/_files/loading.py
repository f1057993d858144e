"""`load`: a data set from a file, or from a few that belong together."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from .._parallel.joining import joined
from . import cohort, formats, joining, plink
from .dataset import Dataset, Source
from .encoding import encode
from .request import Request
from .sharing import shared
from .source import unpacked
from .table import Sheet

_File = str | os.PathLike[str]
_Columns = str | int | Sequence[str | int]


def load(
    file: _File | Sequence[_File],
    *,
    target: _Columns | os.PathLike[str] | bool | None = None,
    features: Sequence[str] | None = None,
    ignore: _Columns = (),
    id: str | int | None = None,
    categorical: _Columns = (),
    missing: str = "error",
    beside: _Columns = (),
    like: Dataset | Sequence[Any] | None = None,
    covariates: _File | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    transpose: bool = False,
    skip: int = 0,
    sheet: str | int | None = None,
    index_base: int | None = None,
    width: int | None = None,
    groups: Any = None,
    comm: Any = None,
    shard: str = "columns",
) -> Dataset:
    """Reads CSV, TSV, Excel, Parquet, LIBSVM, `.npy`, `.npz`, Matrix Market, MATLAB or PLINK data.

    Args:
        file: Compressed or not; "-" for standard input; a Parquet folder; or a list of `.bed` files.
        target: A column's name in any letter case, or its number from 0; a list of those; a variable's name;
            another file; or False for none. By default, a table's is the column with a name such as "target",
            "label" or "y", or else the last; a bare matrix has none.
        features: The columns to take from a table, by name and in this order. By default, all the others.
        ignore: Columns to leave out.
        id: The column of the rows' names, unless it is an unnamed first one. Other files are joined on them.
        categorical: Columns of numbers that are to get an indicator for each level, as those of text do.
        missing: "error"; "drop" such rows; or fill in the "mean", with a level for a missing category. The
            last two leave out rows that have no target.
        beside: Columns to keep apart, in `Dataset.beside`: numbers, or labels if also `categorical`.
        like: An earlier data set, or its `sources`. Columns are then encoded and filled in as its were.
        covariates: For genotypes, a table whose columns go before the variants. It may have the target.
        header, delimiter, decimal, encoding: For text, what is otherwise found from the file.
        transpose: Whether the file has a column for each sample.
        skip: How many lines to pass over.
        sheet: A workbook's; by default the first that is not empty.
        index_base, width: For LIBSVM, the first column's number and how many there are, as in a training
            file; later columns are dropped. By default the base is 1 unless an index 0 occurs.
        groups: As for `GroupL2`, over all columns: the ranks' shares then keep each group whole.
        comm, shard: Each rank gets a run of the "columns" (of a sparse file, by their nonzeros) or of the
            "rows". With "auto" the shape decides, and `Dataset.rows` tells.
    """
    with joined(comm, "load") as ranks:
        given = list(file) if isinstance(file, (list, tuple)) else [file]
        if not given or not all(isinstance(each, (str, os.PathLike)) for each in given):
            raise TypeError(f"file must be a path, not {type(file).__name__}")
        if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
            raise ValueError(f"delimiter must be one character, not {delimiter!r}")
        # A bare word is a name even if a file has it too.
        is_file = isinstance(target, str) and ("." in target or os.sep in target) and os.path.exists(target)
        other = Path(target) if ranks.most(is_file or isinstance(target, os.PathLike)) else None  # type: ignore[arg-type]
        if isinstance(like, Dataset):
            named = list(like.names) if like.sources is None else [source[0] for source in like.sources]
            features, like = features or (named if isinstance(like.names, list) else None), like.sources
        sources = None if like is None else [Source(*source) for source in like]
        if checks.choice("missing", missing, ("error", "drop", "mean")) == "error" and sources:
            is_filled = any(source.fill is not None for source in sources)
            missing = "mean" if is_filled or all(source.levels for source in sources) else missing
        request = Request(
            ranks,
            checks.choice("shard", shard, ("columns", "rows", "auto")),
            () if other or target is False else None if target is None else _columns("target", target),
            [features] if isinstance(features, str) else features,
            _columns("ignore", ignore),
            _columns("beside", beside),
            _columns("categorical", categorical),
            None if id is None else _columns("id", [id])[0],
            missing,
            sources,
            groups,
            None if header is None else checks.flag("header", header),
            delimiter,
            None if decimal is None else checks.choice("decimal", decimal, (".", ",")),
            encoding,
            checks.flag("transpose", transpose),
            checks.count("skip", skip, least=0),
            None if sheet is None else _columns("sheet", [sheet])[0],
            None if index_base is None else checks.count("index_base", index_base, least=0, most=1),
            None if width is None else checks.count("width", width),
        )
        ranks.agree(shard=shard, missing=missing, target=request.targets, ignore=request.ignore)
        files = [Path(each) for each in given]  # type: ignore[arg-type]
        if ranks.objects(ranks.rank == 0 and all(map(plink.is_bed, files)))[0]:
            return cohort.read(files, other, None if covariates is None else Path(covariates), request)
        if len(files) > 1 or covariates is not None:
            raise ValueError("several files, or covariates, can be given only for genotypes in .bed files")
        return _read(files[0], other, request)


def _columns(name: str, given: Any) -> tuple[Any, ...]:
    columns = tuple(given) if np.iterable(given) and not isinstance(given, str) else (given,)
    for column in columns:
        if isinstance(column, bool) or not (isinstance(column, str) or hasattr(column, "__index__")):
            raise TypeError(f"{name} must be a column's name or number, not {column!r}")
    return columns


def _read(file: Path, other: Path | None, request: Request) -> Dataset:
    """Collective."""
    with formats.blaming(file), unpacked(file, request.ranks) as path:
        found = formats.read(path, request)
    if other is not None:
        with formats.blaming(other), unpacked(other, request.ranks) as path:
            found = joining.with_targets(found, path, other.name, request)
    if isinstance(found, Dataset):
        return found
    with formats.blaming(file):
        return shared(_dataset(found, request), request)


def _dataset(sheet: Sheet, request: Request) -> Dataset:
    """Collective: this rank's rows."""
    A, names, sources, b, beside, kept, notes, gaps = encode(sheet, request)
    return Dataset(
        A,
        b,
        names,
        range(len(names)),
        ", ".join(dict.fromkeys(sheet.targets.names)) or None,
        ids=None if sheet.ids is None else sheet.ids[kept],
        notes=notes,
        beside=beside,
        kept=None if kept.all() or request.ranks.size > 1 else kept,
        sources=sources and [(name, levels, fill) for name, levels, fill in sources],
        _gaps=gaps,
    )
