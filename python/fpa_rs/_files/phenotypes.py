"""Phenotypes and covariates, joined to a .fam's samples, and with missing values as PLINK has them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.types import Array
from .._parallel.ranks import Ranks
from . import formats, frame
from .cells import parse
from .dataset import Dataset
from .joining import alone, matches, picked
from .names import Numbers, counted, find, has, is_id_name, is_index_name, listed
from .request import Request
from .source import unpacked
from .table import Sheet, Table, side_by_side

Samples = list[tuple[str, str, str]]
_FAMILY, _INDIVIDUAL = "fid", "iid"


def sheet_for(samples: Samples, target: Path | None, covariates: Sequence[Any], request: Request) -> Sheet:
    """Collective: with a row for each sample, on every rank."""
    nothing = Table(np.empty((len(samples), 0)), [], [""], np.arange(len(samples)) + 1, "line")
    sheet, whole = Sheet(nothing, nothing, nothing, None, set()), replace(request, ranks=Ranks(), sheet=None)
    if covariates:
        whole = replace(whole, targets=request.targets or (), is_one_of_several=len(covariates) > 1)
        sheet = _merged([_joined(source, samples, whole, request.ranks) for source in covariates], whole)
    elif (
        request.targets or request.ignore or request.beside or request.categorical or request.references.given
    ):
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
        return replace(sheet, targets=other.targets, notes=sheet.notes + other.notes)
    if request.targets is not None:
        return sheet
    values = np.array([parse(sample[2], ".") for sample in samples], float)
    own, notes = replace(nothing, cells=values[:, None], names=["phenotype"]), list(sheet.notes)
    if np.isin(values[~np.isnan(values)], (-9, 0)).all():
        notes += ["The .fam has no phenotypes: PLINK takes its 0 for a missing one."] * (0 in values)
        return replace(sheet, notes=notes)
    return replace(sheet, targets=_with_missing_codes(own, "the .fam", notes, are_targets=True), notes=notes)


def keys(samples: Samples, columns: Sequence[str] = ()) -> Iterator[Array]:
    """The ways of naming the samples that tell them apart, and fit a table with those ID `columns`."""
    told = {name.lstrip("#").casefold() for name in columns} & {_FAMILY, _INDIVIDUAL}
    ways = {
        (_INDIVIDUAL,): [sample[1] for sample in samples],
        (_FAMILY,): [sample[0] for sample in samples],
        (_FAMILY, _INDIVIDUAL): [" ".join(sample[:2]) for sample in samples],
    }
    for way, names in ways.items():
        if (not told or told == set(way)) and len(set(names)) == len(names):
            yield np.array(names)


def _ids_among(names: Sequence[str], may_guess: bool) -> list[int]:
    folded = [name.lstrip("#").casefold() for name in names]
    found = [folded.index(name) for name in (_FAMILY, _INDIVIDUAL) if name in folded]
    if found or not (may_guess or is_id_name(names[0])):
        return found
    return [0, 1] if isinstance(names, Numbers) and len(names) > 2 else [0] * (len(names) > 1)


def _read(source: Any, samples: Samples, request: Request, ranks: Ranks) -> Sheet:
    """Collective."""
    request = replace(request, shard="columns", groups=None, id=request.id or _ids_among, is_plinks=True)
    if frame.is_in_memory(source):
        found = frame.read(frame.for_joining(source), request)
    else:
        with unpacked(source, ranks) as path:
            found = formats.read(path, request)
            # A first row that is all text looks like a header, unless it is known for a sample's.
            if (
                isinstance(found, Sheet)
                and request.header is None
                and any(found.names[:2] == list(sample[:2]) for sample in samples)
            ):
                found = formats.read(path, replace(request, header=False))
    if isinstance(found, Dataset):
        cells = np.array(found.A, float)
        table = Table(
            cells, [getattr(source, "name", "covariates")] * cells.shape[1], [""], np.arange(len(cells)) + 1
        )
        return Sheet(table.columns([]), table, table.columns([]), None, set())
    # PLINK's own ID columns are never features, whichever of them the rows are joined on.
    kept = [
        at
        for at, name in enumerate(found.features.names)
        if name.lstrip("#").casefold() not in (_FAMILY, _INDIVIDUAL, "sid")
    ]
    return found if request.features is not None else replace(found, features=found.features.columns(kept))


def _joined(source: Any, samples: Samples, request: Request, ranks: Ranks) -> Sheet:
    """Collective: a table's rows in the order of the samples; empty for those that it lacks."""
    name = source.name if isinstance(source, Path) else "the covariates"
    with formats.blaming(source if isinstance(source, Path) else name):
        sheet = _read(source, samples, request, ranks)
        notes = list(sheet.notes)
        if sheet.ids is None:
            if len(sheet.targets.cells) != len(samples):
                raise ValueError(f"it has no IDs, and not one row for each of the {len(samples)} samples")
            places = np.arange(len(samples))
            notes.append(f"Paired the rows of {name} by position: it has no IDs.")
        else:
            each = (matches(key, sheet.ids) for key in keys(samples, sheet.id_names))
            if not any(map(str.strip, sheet.id_names)) or any(map(is_index_name, sheet.id_names)):
                notes += [f"Joined {name} on its unnamed row numbers."] * all(map(str.isdecimal, sheet.ids))
            places = max(each, key=lambda found: (found >= 0).sum(), default=np.full(len(samples), -1))
        if sheet.ids is not None and (places < 0).all():
            raise Refusal(
                f"its IDs, such as {listed(sheet.ids[:2].tolist())}, match neither FID nor IID in the .fam, "
                "or do not tell its samples apart: name their column, with ",
                Argument("id"),
            )
    notes += [f"{name} lacks {counted(int((places < 0).sum()), 'sample')}."] * bool((places < 0).any())
    features = _with_missing_codes(picked(sheet.features, places), name, notes, are_targets=False)
    targets = _with_missing_codes(picked(sheet.targets, places), name, notes, are_targets=True)
    beside = _with_missing_codes(picked(sheet.beside, places), name, notes, are_targets=False)
    return replace(sheet, features=features, targets=targets, beside=beside, ids=None, notes=notes)


def _with_missing_codes(table: Table, where: str, notes: list[str], are_targets: bool) -> Table:
    """-9 and NONE are missing anywhere, and so is 0 in a phenotype of cases and controls, coded 2 and 1."""
    for column, name in enumerate(table.names):
        cells, (spelt, which) = table.cells[:, column], table.spelt(column)
        codes = {
            text for text in spelt if text == "NONE" or (text.startswith("-9") and parse(text, ".") == -9)
        }
        values = {text for text in spelt if not table.is_missing(text)} - codes
        codes |= {"0"} if are_targets and "2" in values and values <= {"0", "1", "2"} else set()
        if found := sorted(codes.intersection(spelt)):
            cells[np.isin(spelt, found)[which]] = np.nan
            notes.append(
                f"Took {' and '.join(found)} in {name!r} of {where} for a missing value, as PLINK does."
            )
    return table


def _merged(sheets: Sequence[Sheet], request: Request) -> Sheet:
    """The columns of several tables, each in the order in which it is asked for."""
    if len(sheets) == 1:
        return sheets[0]
    names = [name for sheet in sheets for name in sheet.names]
    for name in (*request.ignore, *request.categorical, *request.references.given):
        if not has(name, names):
            find(name, names, "column", by_number=False)

    def part(role: str, tables: list[Table], asked: Sequence[Any] | None) -> Table:
        table = side_by_side(tables)
        if repeated := [name for at, name in enumerate(table.names) if name in table.names[:at]]:
            raise ValueError(f"several tables of covariates have a column {repeated[0]!r}: give it once")
        if asked is None:
            return table
        for name in asked:
            find(name, table.names if has(name, table.names) else names, role, by_number=False)
        return table.columns([find(name, table.names, role, by_number=False) for name in asked])

    wanted = request.features
    if wanted is None and request.like:
        wanted = [source.name for source in request.like]
    return Sheet(
        part("feature", [sheet.features for sheet in sheets], wanted),
        part("target", [sheet.targets for sheet in sheets], request.targets),
        part("column", [sheet.beside for sheet in sheets], request.beside),
        None,
        {name for sheet in sheets for name in sheet.categorical},
        [note for sheet in sheets for note in sheet.notes],
    )
