"""Genotypes from one or more file sets, with phenotypes and covariates joined to them by ID.

The genotypes stay where they are, so a sample that is left out keeps its row, with no weight.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import Argument, Refusal
from .._base.types import Array
from .._matrices.conversion import hstack
from .._matrices.packed import genotypes_of
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from . import formats, plink
from .cells import parse
from .dataset import Dataset, Source, gaps_within
from .encoding import Encoded, encode
from .joining import alone, matches, picked
from .names import Numbers, counted, is_id_name, listed
from .request import Request
from .source import unpacked
from .table import Sheet, Table

_Samples = list[tuple[str, str, str]]


def read(files: Sequence[Path], target: Path | None, covariates: Path | None, request: Request) -> Dataset:
    """Collective."""
    sets = []
    for file in files:
        with formats.blaming(file):
            sets.append(plink.read(file))
            if [sample[:2] for sample in sets[-1].samples] != [sample[:2] for sample in sets[0].samples]:
                raise ValueError(f"its samples are not those of {files[0].name}, in the same order")
    samples = sets[0].samples
    with formats.blaming(covariates or target or files[0]):
        table, name = _table(samples, target, covariates, request)
    height, first = len(samples), len(table.names)
    variants = [variant for found in sets for variant in found.variants]
    rows, own, row_ranks = range(height), range(first + len(variants)), Ranks()
    if by_rows := request.by_rows(height, len(own)):
        rows, row_ranks = request.own_rows(height, step=4), request.ranks
    else:
        labels = Dataset(None, None, (), own, sources=table.sources).groups
        own = request.shares(len(own), labels=labels if table.sources else None)[request.ranks.rank]

    def spread(values: Array, filler: Any = 0.0) -> Array:
        """From the samples that are kept to this rank's."""
        every = np.full((height, *values.shape[1:]), filler, values.dtype)
        every[table.kept] = values
        return every[rows.start : rows.stop]

    known = table.A.toarray() if sparse.issparse(table.A) else table.A
    parts, start = [np.asfortranarray(spread(known[:, own.start : own.stop]))] * (first > 0), first
    gaps, team = table.gaps, team_of(row_ranks, None)
    if gaps is not None:
        gaps = np.column_stack([np.flatnonzero(table.kept)[gaps[:, 0]], gaps[:, 1]])
    for packed, _, _ in sets:
        columns = slice(max(own.start - start, 0), max(own.stop - start, 0))
        bytes_ = slice(-(-rows.start // 4), -(-rows.stop // 4))
        parts.append(genotypes_of(packed[columns, bytes_], np.ones(len(rows)), row_ranks, team))  # type: ignore[arg-type]
        start += len(packed)
    variants = variants[max(own.start - first, 0) : max(own.stop - first, 0)]
    b = None if table.b is None else spread(table.b, "" if table.b.dtype.kind == "U" else np.nan)
    return Dataset(
        parts[0] if len(parts) == 1 else hstack(parts),
        b,
        [*table.names[own.start : own.stop], *(variant[0] for variant in variants)],
        own,
        name,
        rows=rows if by_rows else None,
        ids=next(_keys(samples), np.array([" ".join(s[:2]) for s in samples]))[rows.start : rows.stop],
        notes=table.notes,
        sample_weight=None if table.kept.all() else table.kept[rows.start : rows.stop].astype(float),
        beside=[spread(column, "" if column.dtype.kind == "U" else 0.0) for column in table.beside],
        sources=[tuple(source) for source in table.sources or map(Source, table.names)] or None,  # type: ignore[misc]
        alleles=[variant[1:] for variant in variants],
        _gaps=gaps_within(gaps, rows, own),
    )


def _table(
    samples: _Samples, target: Path | None, covariates: Path | None, request: Request
) -> tuple[Encoded, str | None]:
    """Collective: the covariates and the target of the samples that have them, and the target's name."""
    nothing = Table(np.empty((len(samples), 0)), [], [""], np.arange(len(samples)) + 1, "line")
    sheet, whole = Sheet(nothing, nothing, nothing, None, set()), replace(request, ranks=Ranks(), sheet=None)
    if covariates is not None:
        sheet = _joined(covariates, samples, replace(whole, targets=request.targets or ()), request.ranks)
    elif request.targets or request.ignore or request.beside or request.categorical:
        raise Refusal(
            "a .bed has no named columns: give the table that has them, as ", Argument("covariates")
        )
    if target is not None:
        other = _joined(target, samples, alone(request, targets=None, id=request.id), request.ranks)
        if other.features.names:
            raise Refusal(
                f"{target.name} has several columns besides the IDs: name the target, and give the file as ",
                Argument("covariates"),
            )
        sheet = replace(sheet, targets=other.targets, notes=sheet.notes + other.notes)
    elif request.targets is None:
        values = np.array([parse(sample[2], ".") for sample in samples], float)
        is_status = 2 in values and np.isin(values[~np.isnan(values)], (-9, 0, 1, 2)).all()
        values[(values == -9) | (is_status & (values == 0))] = np.nan
        if not np.isnan(values).all():
            sheet = replace(sheet, targets=replace(nothing, cells=values[:, None], names=["phenotype"]))
    return encode(sheet, whole, needs_targets=False), ", ".join(sheet.targets.names) or None


def _keys(samples: _Samples) -> Any:
    """The ways of naming the samples that tell them apart: by IID, by FID, and by both."""
    for names in ([s[1] for s in samples], [s[0] for s in samples], [" ".join(s[:2]) for s in samples]):
        if len(set(names)) == len(names):
            yield np.array(names)


def _ids_among(names: Sequence[str], may_guess: bool) -> list[int]:
    folded = [name.lstrip("#").casefold() for name in names]
    found = [folded.index(name) for name in ("fid", "iid") if name in folded]
    if found or not (may_guess or is_id_name(names[0])):
        return found
    return [0, 1] if isinstance(names, Numbers) and len(names) > 2 else [0] * (len(names) > 1)


def _joined(file: Path, samples: _Samples, request: Request, ranks: Ranks) -> Sheet:
    """Collective: a table's rows in the order of the samples; empty for those that it lacks."""
    with unpacked(file, ranks) as path:
        sheet = formats.read(
            path, replace(request, shard="columns", groups=None, id=request.id or _ids_among)
        )
    if isinstance(sheet, Dataset):
        cells = np.array(sheet.A, float)
        table = Table(cells, [file.name] * cells.shape[1], [""], np.arange(len(cells)) + 1)
        sheet = Sheet(table.columns([]), table, table.columns([]), None, set())
    if sheet.ids is None:
        if len(sheet.targets.cells) != len(samples):
            raise ValueError(f"it has no IDs, and not one row for each of the {len(samples)} samples")
        return replace(
            sheet, notes=[*sheet.notes, f"Paired the rows of {file.name} by position: it has no IDs."]
        )
    places = max(
        (matches(key, sheet.ids) for key in _keys(samples)), key=lambda p: (p >= 0).sum(), default=None
    )
    if places is None or (places < 0).all():
        raise Refusal(
            f"its IDs, such as {listed(sheet.ids[:2].tolist())}, match neither FID nor IID in the .fam: "
            "name their column, with ",
            Argument("id"),
        )
    features, targets, beside = (
        picked(table, places) for table in (sheet.features, sheet.targets, sheet.beside)
    )
    notes = [f"{file.name} lacks {counted(int((places < 0).sum()), 'sample')}."] * bool((places < 0).any())
    if " " in sheet.ids[0] and (targets.cells == -9).any():
        targets.cells[targets.cells == -9] = np.nan
        notes.append(f"Took -9 in {file.name} for a missing phenotype, as PLINK does.")
    return Sheet(features, targets, beside, None, sheet.categorical, sheet.notes + notes)
