"""From a table's cells to numbers: categories as indicators, and missing values filled in or left out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.errors import Argument, Refusal
from .._base.types import Array, Indices, Mask
from .._parallel.ranks import Ranks
from . import limits, survey
from .cells import is_missing
from .dataset import Source, source_numbers
from .names import counted, listed
from .request import Request
from .survey import Problem, Survey
from .table import Sheet, Table

#: The level of a category's missing cells.
_NO_LEVEL = "(missing)"
#: Indicators are held sparse once that takes under this share of the entries, and there are so many of those.
_SPARSE_SHARE, _SPARSE_ENTRIES = 0.2, 5e6
_DROP, _MEAN = Argument("missing", "drop"), Argument("missing", "mean")


class Encoded(NamedTuple):
    """The rows of this rank that are `kept`."""

    A: Any
    names: Sequence[str]
    sources: list[Source] | None
    b: Array | None
    beside: list[Array]
    kept: Mask
    notes: list[str]
    #: The row and the column of each entry of `A` that has been filled in.
    gaps: Indices | None = None


def encode(sheet: Sheet, request: Request, needs_targets: bool = True) -> Encoded:
    """Collective. Unless it `needs_targets` in all rows, those without are left out whatever is asked."""
    ranks, notes, features = request.ranks, list(sheet.notes), sheet.features
    b, kept, problems = targets_of(sheet.targets, request, needs_targets, notes)
    labelled = [column for column, name in enumerate(sheet.beside.names) if name in sheet.categorical]
    numeric = [column for column in range(len(sheet.beside.names)) if column not in labelled]
    beside_numbers = sheet.beside.columns(numeric)
    for found in survey.survey(beside_numbers, ranks).values():
        if found.texts():
            problems.append(survey.stray_word(found, "mend it"))
        elif request.missing != "drop":
            problems.append(survey.missing_values([(found, False)], "fill it in, or give ", _DROP))
    features = features if ranks.most(not kept.all()) == 0 else features.rows(kept)
    surveys = survey.survey(features, ranks)
    is_text = _kinds(features.names, surveys, sheet.categorical, request, problems, notes)
    if problems:
        raise survey.refusal(problems)
    if request.missing == "drop":
        is_whole = ~np.isnan(beside_numbers.cells[kept]).any(axis=1)
        for column in surveys.keys() & is_text.keys():
            is_whole &= ~_blank(features, column, is_text[column])
        if dropped := int(ranks.total(np.count_nonzero(~is_whole))):
            notes.append(f"Left out {counted(dropped, 'row')} with missing values.")
            features, kept[kept] = features.rows(is_whole), is_whole
    if not ranks.most(kept.any()):
        emptiest = sorted(surveys.values(), key=lambda found: -survey.total(found.blanks(False)))
        most = f", above all in {listed([found.name for found in emptiest[:3]])}; " if emptiest else "; "
        raise Refusal(
            f"no row is left: all have missing values{most}give ", _MEAN, ", or leave such columns out"
        )
    b, beside = None if b is None else b[kept], list(beside_numbers.cells[kept].T)
    for column in labelled:
        levels, which = _levels(sheet.beside, column)
        beside.insert(column, np.array(levels, str)[which][kept])
    if len(is_text) < len(features.names):
        surveys = {at: surveys[column] for at, column in enumerate(is_text) if column in surveys}
        features, is_text = features.columns(list(is_text)), dict(enumerate(is_text.values()))
    if not (request.like or request.missing == "mean" or any(is_text.values())):
        return Encoded(features.cells, features.names, None, b, beside, kept, notes)
    sources = list(request.like or _sources(features, is_text, request, notes))
    gaps = _fill(features, sources, list(surveys), ranks, notes)
    if not any(is_text.values()):
        return Encoded(features.cells, features.names, sources, b, beside, kept, notes, gaps)
    names = [
        name
        for source in sources
        for name in (
            [source.name] if source.levels is None else [f"{source.name}={v}" for v in source.levels]
        )
    ]
    return Encoded(_matrix(features, sources, ranks, notes), names, sources, b, beside, kept, notes, gaps)


def targets_of(
    table: Table, request: Request, are_needed: bool, notes: list[str]
) -> tuple[Array | None, Mask, list[Problem]]:
    """Collective: numbers, or else the names of classes; which rows have them; and what is wrong."""
    b: Array = table.cells
    problems: list[Problem] = []
    has_target = np.ones(len(b), bool)
    for column, found in survey.survey(table, request.ranks).items():
        is_text = found.numbers == 0 and len(table.names) == 1 and bool(found.texts())
        if found.texts() and not is_text:
            problems.append(survey.stray_word(found, "a target must be all numbers or all names of classes"))
        elif is_text and (problem := survey.units(found)):
            problems.append(problem)
        elif found.blanks(is_text) and are_needed and request.missing == "error":
            problems.append(survey.missing_values([(found, is_text)], "fill it in, or give ", _DROP))
        has_target &= ~_blank(table, column, is_text)
        if is_text:
            spelt, which = table.spelt(column)
            b = np.array(spelt, str)[which, None]
    if lacking := int(request.ranks.total(np.count_nonzero(~has_target))):
        notes.append(f"Left out {counted(lacking, 'row')} with no target.")
    return None if not table.names else b[:, 0] if b.shape[1] == 1 else b, has_target, problems


def _blank(table: Table, column: int, is_text: bool) -> Mask:
    if not is_text:
        return np.isnan(table.cells[:, column])
    spelt, which = table.spelt(column)
    return np.array([is_missing(text, True) for text in spelt], bool)[which]


def _kinds(
    names: Sequence[str],
    surveys: dict[int, Survey],
    categorical: set[str],
    request: Request,
    problems: list[Problem],
    notes: list[str],
) -> dict[int, bool]:
    """For each column that is to be used, whether it is categorical."""
    like, lacking = request.like, []
    if like is not None and len(like) != len(names):
        raise ValueError(f"it has {len(names)} columns, but the model has {len(like)}")
    is_text = {c: like[c].levels is not None if like else names[c] in categorical for c in range(len(names))}
    is_told = bool(like)
    for column, found in surveys.items():
        if found.texts() and not is_text[column]:
            if problem := survey.stray_word(found, "mend it") if is_told else survey.no_category(found):
                problems.append(problem)
                continue
            is_text[column] = True
            if found.names_rows():
                notes.append(f"Left out {found.name!r}: its text differs in most rows, so it is no category.")
                del is_text[column]
                continue
        if not (found.numbers or found.texts() or is_told or request.missing == "error"):
            notes.append(f"Left out {found.name!r}: it has no values.")
            del is_text[column]
        elif found.blanks(is_text[column]) and (
            request.missing == "error"
            or (request.missing == "mean" and like and like[column][1:] == (None, None))
        ):
            lacking.append((found, is_text[column]))
    if lacking:
        remedy = ("fill it in, or give ", _DROP) if is_told else ("give ", _MEAN, " to fill in, or ", _DROP)
        problems.append(survey.missing_values(lacking, *remedy))
    return is_text


def _levels(table: Table, column: int) -> tuple[list[str], Array]:
    spelt, which = table.spelt(column)
    return [_NO_LEVEL if is_missing(text, True) else text for text in spelt], which


def _in_order(level: str) -> tuple[bool, int, str]:
    """Whole numbers go by their size, and the missing level last."""
    return level == _NO_LEVEL, len(level) if level.isdecimal() else 1 << 30, level


def _sources(table: Table, is_text: dict[int, bool], request: Request, notes: list[str]) -> list[Source]:
    """Collective."""
    texts = [column for column in is_text if is_text[column]]
    found = request.ranks.objects([set(_levels(table, column)[0]) for column in texts])
    levels = {c: sorted(set().union(*sets), key=_in_order) for c, *sets in zip(texts, *found, strict=True)}
    notes += [
        f"Encoded {table.names[column]!r} as {counted(len(its), 'indicator')}: {listed(its)}."
        for column, its in levels.items()
    ]
    fills = [None] * len(table.names)
    if request.missing == "mean":
        is_known = ~np.isnan(table.cells)
        sums, counts = request.ranks.sum(np.array([table.cells.sum(0, where=is_known), is_known.sum(0)]))
        fills = (sums / np.maximum(counts, 1)).tolist()
    return [
        Source(name, levels.get(c), None if c in levels else fills[c]) for c, name in enumerate(table.names)
    ]


def _fill(table: Table, sources: list[Source], columns: list[int], ranks: Ranks, notes: list[str]) -> Indices:
    """Collective. Returns the gaps, with their columns numbered among the features."""
    columns = [column for column in columns if sources[column].fill is not None]
    counts, gaps = np.zeros(len(columns)), [np.empty((0, 2), np.intp)]
    features = source_numbers(sources).searchsorted(columns)
    for at, column in enumerate(columns):
        blank = np.isnan(table.cells[:, column])
        table.cells[blank, column], counts[at] = sources[column].fill, np.count_nonzero(blank)
        gaps.append(np.column_stack(np.broadcast_arrays(np.flatnonzero(blank), features[at])))
    notes += [
        f"Filled {counted(int(count), 'missing value')} of {sources[column].name!r} with the mean, "
        f"{sources[column].fill:.6g}."
        for column, count in zip(columns, ranks.sum(counts), strict=True)
        if count
    ]
    return np.concatenate(gaps)


def _matrix(table: Table, sources: list[Source], ranks: Ranks, notes: list[str]) -> Any:
    """Collective. A level that the sources do not know has no indicator."""
    height, owners = len(table.cells), source_numbers(sources)
    is_sparse = (
        len(sources) < _SPARSE_SHARE * len(owners) and ranks.total(height) * len(owners) > _SPARSE_ENTRIES
    )
    limits.check_memory(height * (40 * len(sources) if is_sparse else 8 * len(owners) + 16 * len(sources)))
    places = np.tile(owners.searchsorted(np.arange(len(sources))), (height, 1))
    values, unseen = table.cells.copy(), {}
    for column, (name, levels, _) in enumerate(sources):
        if levels is not None:
            known, (spelt, which) = {level: at for at, level in enumerate(levels)}, _levels(table, column)
            known = {level.casefold(): at for level, at in known.items()} | known
            spelt = [
                level if level in known or level.casefold() not in known else level.casefold()
                for level in spelt
            ]
            at = np.array([known.get(level, -1) for level in spelt], np.intp)[which]
            places[:, column], values[:, column] = places[:, column] + np.maximum(at, 0), at >= 0
            unseen[name] = set(spelt) - known.keys()
    found = ranks.objects(unseen)
    for name in unseen:
        if new := sorted(set().union(*(theirs[name] for theirs in found))):
            notes.append(f"{name!r} has levels not seen in training, which count as none: {listed(new)}.")
    if is_sparse:
        starts = np.arange(height + 1) * len(sources)
        return sparse.csr_matrix((values.ravel(), places.ravel(), starts), (height, len(owners))).tocsc()
    A = np.zeros((height, len(owners)))
    np.put_along_axis(A, places, values, axis=1)
    return A
