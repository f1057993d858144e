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
from .._matrices.packed import Genotypes, genotypes_of
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from . import formats, phenotypes, plink
from .dataset import Dataset, Source, gaps_within
from .encoding import encode
from .names import counted, find
from .request import Request
from .variants import Matches, Variant, matched, named


def read(files: Sequence[Path], target: Path | None, covariates: Sequence[Any], request: Request) -> Dataset:
    """Collective."""
    sets = []
    for file in files:
        with formats.blaming(file):
            sets.append(plink.read(file))
            if [sample[:2] for sample in sets[-1].samples] != [sample[:2] for sample in sets[0].samples]:
                raise ValueError(f"its samples are not those of {files[0].name}, in the same order")
    samples, notes = sets[0].samples, list[str]()
    variants, chosen, request = _chosen(
        [variant for each in sets for variant in each.variants], request, notes
    )
    if not covariates and (wanted := request.features or [source.name for source in request.like or ()]):
        if request.like is None:
            find(
                wanted[0],
                [variant.name for each in sets for variant in each.variants],
                "variant",
                by_number=False,
            )
        raise Refusal(
            f"the model has covariates, such as {wanted[0]!r}: give their table as ", Argument("covariates")
        )
    sheet = phenotypes.sheet_for(samples, target, covariates, request)
    sources = [source if isinstance(source, Path) else "the covariates" for source in covariates]
    codes = [note for note in sheet.notes if note.endswith("as PLINK does.")]
    with formats.blaming(", ".join(map(str, sources)) or target or files[0], codes):
        table = encode(sheet, replace(request, ranks=Ranks()), needs_targets=False)
    height, first = len(samples), len(table.names)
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
    parts = [np.asfortranarray(spread(known[:, own.start : own.stop]))] * (first > 0)
    gaps, team = table.gaps, team_of(row_ranks, None)
    if gaps is not None:
        gaps = np.column_stack([np.flatnonzero(table.kept)[gaps[:, 0]], gaps[:, 1]])
    share = slice(max(own.start - first, 0), max(own.stop - first, 0))
    variants, bytes_ = variants[share], slice(-(-rows.start // 4), -(-rows.stop // 4))
    means = np.array([variant.mean for variant in variants], float)
    for packed in plink.packed_parts(sets, Matches._make(part[share] for part in chosen), bytes_):
        if request.variants is None:
            parts.append(genotypes_of(packed, np.ones(len(rows)), row_ranks, team))  # type: ignore[arg-type]
        else:
            parts.append(Genotypes(packed, len(rows), means[: len(packed)]))  # type: ignore[arg-type]
            means = means[len(packed) :]
    names = table.names[own.start : own.stop]
    ids = next(phenotypes.keys(samples), np.array([" ".join(sample[:2]) for sample in samples]))
    return Dataset(
        parts[0] if len(parts) == 1 else hstack(parts),
        None if table.b is None else spread(table.b, "" if table.b.dtype.kind == "U" else np.nan),
        [*names, *(variant.name for variant in variants)],
        own,
        ", ".join(sheet.targets.names) or None,
        rows=rows if by_rows else None,
        ids=ids[rows.start : rows.stop],
        notes=notes + table.notes,
        sample_weight=None if table.kept.all() else table.kept[rows.start : rows.stop].astype(float),
        beside=[spread(column, "" if column.dtype.kind == "U" else 0.0) for column in table.beside],
        sources=[source.public() for source in table.sources or map(Source, table.names)] or None,
        alleles=[*[None] * len(names), *(variant[1:3] for variant in variants)],
        _gaps=gaps_within(gaps, rows, own),
        _order=sheet.class_order,
        _variants=[variant[:] for variant in variants],
    )


def _chosen(
    given: list[Variant], request: Request, notes: list[str]
) -> tuple[list[Variant], Matches, Request]:
    """The variants to read, and where they are; and what is then left to ask of the covariates."""
    # A negative position is PLINK's mark for a variant that is to be left out.
    places = np.flatnonzero([(variant.position or 0) >= 0 for variant in given])
    if len(places) < len(given):
        notes.append(
            f"Left out {counted(len(given) - len(places), 'variant')} of negative position, as PLINK does."
        )
        given = [given[at] for at in places]
    if request.variants is not None:
        found = matched(request.variants, given)
        if count := int(found.is_swapped.sum()):
            notes.append(f"Counted the other allele of {counted(count, 'variant')}, as the model does.")
        if count := int(found.is_uncalled.sum()):
            notes.append(f"Filled {counted(count, 'variant')} that had no alleles with the mean in training.")
        return list(request.variants), found._replace(places=places[found.places]), request
    given = named(given)
    by_name = {variant.name: at for at, variant in enumerate(given)} if request.features else {}
    if picked := [by_name[name] for name in request.features or () if name in by_name]:
        request = replace(request, features=[name for name in request.features or () if name not in by_name])
        given, places = [given[at] for at in picked], places[picked]
    return given, Matches(places, *np.zeros((2, len(places)), bool)), request
