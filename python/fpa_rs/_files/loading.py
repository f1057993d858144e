"""`load`: a data set from a data frame, a file, or a few files that belong together."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.types import Mask
from .._parallel.joining import joined
from .._parallel.ranks import Ranks
from . import cohort, formats, frame, joining, plink
from .dataset import Dataset, Source, variants_of
from .encoding import encode
from .names import Numbers
from .request import References, Request, reference_levels
from .sharing import shared
from .source import unpacked
from .table import Sheet
from .totals import without_totals
from .variants import Variant

_File = str | os.PathLike[str]
_Columns = str | int | Sequence[str | int]


class Layout(NamedTuple):
    """What new rows are to be made like. The columns may have no `names`."""

    names: Sequence[str] | None
    sources: Sequence[Any] | None
    variants: Sequence[Variant] | None


def load(
    file: _File | Sequence[_File] | Any,
    *,
    target: _Columns | os.PathLike[str] | bool | None = None,
    features: Sequence[str] | None = None,
    ignore: _Columns = (),
    id: str | int | None = None,
    categorical: _Columns = (),
    reference: Mapping[str, Any] | None = None,
    missing: str = "error",
    beside: _Columns = (),
    like: Dataset | Sequence[Any] | None = None,
    covariates: _File | Sequence[_File] | Any = None,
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
    """Reads a data frame, or CSV, Excel, Parquet, LIBSVM, NumPy, Matrix Market, MATLAB or PLINK data.

    Args:
        file: Compressed or not; "-" for standard input; a Parquet folder; a list of `.bed` files; or a frame
            of pandas, polars or Arrow, whole on every rank.
        target: A column's name in any letter case, or its number from 0; a list of those; a variable's name;
            another file; or False for none. By default, a table's is the column with a name such as "target",
            "label" or "y", or else the last; a bare matrix has none.
        features: The columns or variants to take, by name and in this order. By default, all the others.
        ignore: Columns to leave out.
        id: The column of the rows' names, unless it is an unnamed first one. Other files are joined on them.
        categorical: Columns of numbers that are to get an indicator for each level, as those of text do.
        reference: For some categorical columns, a level that is to have no indicator.
        missing: "error"; "drop" such rows; or fill in the "mean", with a level for a missing category. The
            last two leave out rows that have no target.
        beside: Columns to keep apart, in `Dataset.beside`: numbers, or labels if also `categorical`.
        like: An earlier data set, or its `sources`. Columns are then matched by name, and encoded and filled
            in as its were. Variants are aligned with its own.
        covariates: For genotypes, a table, or several, whose columns go before the variants. One may have the
            target.
        header, delimiter, decimal, encoding: For text, what is otherwise found from the file.
        transpose: Whether the file has a column for each sample.
        skip: How many lines to pass over.
        sheet: A workbook's; by default the first that is visible and not empty.
        index_base, width: For LIBSVM, the first column's number and how many there are, as in a training
            file; later columns are dropped. By default the base is 1 unless an index 0 occurs.
        groups: As for `GroupL2`, over all columns: the ranks' shares then keep each group whole.
        comm, shard: Each rank gets a run of the "columns" (of a sparse file, by their nonzeros) or of the
            "rows". With "auto" the shape decides, and `Dataset.rows` tells.
    """
    with joined(comm, "load") as ranks:
        given, tables = (
            _sources("file", file),
            [] if covariates is None else _sources("covariates", covariates),
        )
        if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
            raise ValueError(f"delimiter must be one character, not {delimiter!r}")
        # A bare word is a name even if a file has it too.
        is_file = isinstance(target, str) and ("." in target or os.sep in target) and os.path.exists(target)
        other = Path(target) if ranks.most(is_file or isinstance(target, os.PathLike)) else None  # type: ignore[arg-type]
        variants, is_like = None, like is not None
        is_genetic = ranks.objects(
            ranks.rank == 0 and all(isinstance(f, Path) and plink.is_bed(f) for f in given)
        )[0]
        if isinstance(like, Dataset):
            like = Layout(*_layout_of(like, is_genetic, ranks))
        if isinstance(like, Layout):
            features, variants = like.names if features is None else features, like.variants
            like = like.sources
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
            _references(reference),
            variants,
            is_like,
        )
        ranks.agree(shard=shard, missing=missing, target=request.targets, ignore=request.ignore)
        if is_genetic:
            return cohort.read(given, other, tables, request)
        if len(given) > 1 or tables:
            raise ValueError("several files, or covariates, can be given only for genotypes in .bed files")
        if variants is not None:
            raise ValueError("the model is of genotypes, and needs .bed files")
        return _read(given[0], other, request)


def _sources(name: str, given: Any) -> list[Any]:
    """Each as a `Path`, or as it is in memory."""
    each = list(given) if isinstance(given, (list, tuple)) else [given]
    if not each or not all(isinstance(one, (str, os.PathLike)) or frame.is_in_memory(one) for one in each):
        raise TypeError(f"{name} must be a path or a data frame, not {type(given).__name__}")
    return [one if frame.is_in_memory(one) else Path(one) for one in each]


def _references(given: Any) -> References:
    return given if isinstance(given, References) else References(reference_levels(given))


def _layout_of(data: Dataset, is_genetic: bool, ranks: Ranks) -> tuple[Any, Any, Any]:
    """Collective. It may be whole on each rank, or shared out among them."""

    def whole(own: Sequence[Any]) -> list[Any]:
        shares = dict(ranks.objects(((data.columns.start, data.columns.stop), list(own))))
        return [each for _, share in sorted(shares.items()) for each in share]

    names = [source[0] for source in data.sources or ()]
    if is_genetic and data.alleles is not None:
        return names, data.sources, whole(variants_of(data))
    return names or whole(data.names) if isinstance(data.names, list) else None, data.sources, None


def _columns(name: str, given: Any) -> tuple[Any, ...]:
    columns = tuple(given) if np.iterable(given) and not isinstance(given, str) else (given,)
    for column in columns:
        if isinstance(column, bool) or not (isinstance(column, str) or hasattr(column, "__index__")):
            raise TypeError(
                f"{name} must be a column's name or number, not {column!r}. It must be in the table"
            )
    return columns


def _read(source: Any, other: Path | None, request: Request) -> Dataset:
    """Collective."""
    name = source if isinstance(source, Path) else "the data"
    with formats.blaming(name, request.asides):
        if isinstance(source, Path):
            with unpacked(source, request.ranks) as path:
                found = formats.read(path, request)
        else:
            found = frame.read(source if other is None else frame.for_joining(source), request)
        # Rows that are only to be predicted for can do no harm, and must all get their prediction.
        is_sample = None
        if isinstance(found, Sheet) and (other or found.targets.names or not request.is_like):
            found, is_sample = without_totals(found, request.ranks)
    if other is not None:
        with formats.blaming(other), unpacked(other, request.ranks) as path:
            found = joining.with_targets(found, path, other.name, request)
    if isinstance(found, Dataset):
        return found
    with formats.blaming(name, request.asides):
        return shared(_dataset(found, is_sample, request), request)


def _dataset(sheet: Sheet, is_sample: Mask | None, request: Request) -> Dataset:
    """Collective: this rank's rows. The `sheet` has those of the source's for which `is_sample`."""
    A, names, sources, b, beside, kept, notes, gaps = encode(sheet, request)
    is_here = kept if is_sample is None else is_sample.copy()
    if is_sample is not None:
        is_here[is_sample] = kept
    return Dataset(
        A,
        b,
        names,
        range(len(names)),
        ", ".join(dict.fromkeys(sheet.targets.names)) or None,
        ids=None if sheet.ids is None else sheet.ids[kept],
        notes=notes,
        beside=beside,
        _beside_names=None if isinstance(sheet.beside.names, Numbers) else list(sheet.beside.names),
        kept=None if is_here.all() or request.ranks.size > 1 else is_here,
        sources=sources and [source.public() for source in sources],
        _gaps=gaps,
        _lines=sheet.features.lines[kept],
        _unit=sheet.features.unit,
        _order=sheet.class_order,
    )
