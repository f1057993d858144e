"""From a table's cells to numbers: categories as indicators, and missing values filled in or left out."""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.errors import Argument, Refusal
from .._base.types import Array, Indices, Mask
from .._parallel.ranks import Ranks
from . import levels, limits, survey
from .dataset import Source, source_numbers
from .names import counted, find, has, listed, tidy
from .request import Request
from .survey import Problem, Survey
from .table import Sheet, Table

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
    ranks, notes, features, like = request.ranks, list(sheet.notes), sheet.features, request.like
    if like is not None and len(like) != len(features.names):
        raise ValueError(f"it has {len(features.names)} columns, but the model has {len(like)}")
    b, kept, problems = targets_of(sheet.targets, request, needs_targets, notes, sheet.categorical)
    has_gaps = ranks.most(not kept.all())
    features, beside = (table.rows(kept) if has_gaps else table for table in (features, sheet.beside))
    apart, is_whole = _beside(beside, sheet.categorical, request, problems)
    known = _known_levels(features.names, sheet.categorical, like)
    surveys = survey.survey(features, ranks, known)
    is_text = _kinds(len(features.names), surveys, known, request, problems, notes)
    if problems:
        raise survey.refusal(problems)
    if request.missing == "drop":
        for column in surveys.keys() & is_text.keys():
            is_whole &= ~_blank(features, surveys[column], column, is_text[column])
        if dropped := int(ranks.total(np.count_nonzero(~is_whole))):
            notes.append(f"Left out {counted(dropped, 'row')} with missing values.")
            features, kept[kept], apart = (
                features.rows(is_whole),
                is_whole,
                [each[is_whole] for each in apart],
            )
    if not ranks.most(kept.any()):
        emptiest = sorted(surveys.values(), key=lambda found: -survey.total(found.blanks(False)))
        most = f", above all in {listed([found.name for found in emptiest[:3]])}; " if emptiest else "; "
        raise Refusal(
            f"no row is left: all have missing values{most}give ", _MEAN, ", or leave such columns out"
        )
    if len(is_text) < len(features.names):
        surveys = {at: surveys[column] for at, column in enumerate(is_text) if column in surveys}
        features, is_text = features.columns(list(is_text)), dict(enumerate(is_text.values()))
    plain = Encoded(features.cells, features.names, None, None if b is None else b[kept], apart, kept, notes)
    if not (like or request.missing == "mean" or any(is_text.values())):
        return plain
    sources = list(like or _sources(features, is_text, request, notes))
    filled = plain._replace(sources=sources, gaps=_fill(features, sources, list(surveys), ranks, notes))
    if not any(is_text.values()):
        return filled
    names = [name for source in sources for name in source.features()]
    return filled._replace(A=_matrix(features, sources, ranks, notes), names=names)


def targets_of(
    table: Table, request: Request, are_needed: bool, notes: list[str], categorical: Container[str] = ()
) -> tuple[Array | None, Mask, list[Problem]]:
    """Collective: numbers, or else the names of classes; which rows have them; and what is wrong."""
    b: Array = table.cells
    problems: list[Problem] = []
    has_target = np.ones(len(b), bool)
    for column, found in survey.survey(table, request.ranks).items():
        is_text = len(table.names) == 1 and (
            found.are_classes() or bool(found.texts() and found.name in categorical)
        )
        if found.texts() and not is_text:
            problems.append(survey.stray_word(found, "a target must be all numbers or all names of classes"))
        elif is_text and (problem := survey.units(found)):
            problems.append(problem)
        elif found.blanks(is_text) and are_needed and request.missing == "error":
            problems.append(survey.missing_values([(found, is_text)], "fill it in, or give ", _DROP))
        has_target &= ~_blank(table, found, column, is_text)
        if is_text:
            spelt, which = table.spelt(column)
            b = np.array(spelt, str)[which, None]
        if is_text and found.numbers:
            notes.append(
                f"Took {found.name!r} for classes: it has {listed(list(found.texts()))} among its numbers."
            )
    if lacking := int(request.ranks.total(np.count_nonzero(~has_target))):
        notes.append(f"Left out {counted(lacking, 'row')} with no target.")
    return None if not table.names else b[:, 0] if b.shape[1] == 1 else b, has_target, problems


def _beside(
    table: Table, categorical: set[str], request: Request, problems: list[Problem]
) -> tuple[list[Array], Mask]:
    """Collective: the columns that are kept apart, as numbers or labels; and the rows that have all."""
    labelled = {column: () for column, name in enumerate(table.names) if name in categorical}
    is_whole = np.ones(len(table.cells), bool)
    for column, found in survey.survey(table, request.ranks, labelled).items():
        is_text = column in labelled
        if found.texts() and not is_text:
            problems.append(survey.stray_word(found, "mend it"))
        elif found.blanks(is_text) and request.missing != "drop":
            problems.append(survey.missing_values([(found, is_text)], "fill it in, or give ", _DROP))
        is_whole &= ~_blank(table, found, column, is_text)
    columns = [np.array(column) for column in table.cells.T]
    for column in labelled:
        labels, which = levels.levels_of(table, column, request.ranks)
        columns[column] = np.array(labels, str)[which]
    return columns, is_whole


def _blank(table: Table, found: Survey, column: int, is_text: bool) -> Mask:
    if not is_text:
        return np.isnan(table.cells[:, column])
    spelt, which = table.spelt(column)
    return np.array([text in found.no_label for text in spelt], bool)[which]


def _known_levels(
    names: Sequence[str], categorical: set[str], like: Sequence[Source] | None
) -> dict[int, set[str]]:
    """For each column that is categorical whatever its cells are, the levels that it is known to have."""
    if like:
        return {at: {*source.all_levels()} for at, source in enumerate(like) if source.levels is not None}
    return {at: set() for at, name in enumerate(names) if name in categorical} if categorical else {}


def _kinds(
    width: int,
    surveys: dict[int, Survey],
    labelled: Container[int],
    request: Request,
    problems: list[Problem],
    notes: list[str],
) -> dict[int, bool]:
    """For each column that is to be used, whether it is categorical."""
    like, lacking = request.like, []
    is_text = {column: column in labelled for column in range(width)}
    is_told = request.is_like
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
            or (request.missing == "mean" and like and like[column][1:3] == (None, None))
        ):
            lacking.append((found, is_text[column]))
    if lacking:
        remedy = ("fill it in, or give ", _DROP) if is_told else ("give ", _MEAN, " to fill in, or ", _DROP)
        problems.append(survey.missing_values(lacking, *remedy))
    return is_text


def _sources(table: Table, is_text: dict[int, bool], request: Request, notes: list[str]) -> list[Source]:
    """Collective."""
    texts, ranks = [column for column in is_text if is_text[column]], request.ranks
    found = ranks.objects([set(levels.levels_of(table, column, ranks)[0]) for column in texts])
    every = {
        column: levels.in_order(set().union(*sets), table.orders.get(table.names[column], ()))
        for column, *sets in zip(texts, *found, strict=True)
    }
    references, factors = _references(table, every, request), {}
    for column, its in every.items():
        name, reference = table.names[column], references.get(column)
        factors[column] = Source(
            name, others := [level for level in its if level != reference], None, reference
        )
        against = "" if reference is None else f", against {reference!r}"
        notes.append(f"Encoded {name!r} as {counted(len(others), 'indicator')}: {listed(others)}{against}.")
        notes += levels.namesakes(name, its, table.point)
    fills = [None] * len(table.names)
    if request.missing == "mean":
        is_known = ~np.isnan(table.cells)
        sums, counts = request.ranks.sum(np.array([table.cells.sum(0, where=is_known), is_known.sum(0)]))
        fills = (sums / np.maximum(counts, 1)).tolist()
    return [
        factors.get(column) or Source(name, None, fills[column]) for column, name in enumerate(table.names)
    ]


def _references(table: Table, every: dict[int, list[str]], request: Request) -> dict[int, str]:
    """The level of each factor that is to have no indicator. A factor's only level keeps its own."""
    given, unpenalised, first_is_whole = request.references
    free = [at for at in every if unpenalised is None or has(table.names[at], list(map(str, unpenalised)))]
    chosen = {at: every[at][0] for at in free[first_is_whole:]}
    for name, level in given.items():
        at = find(name, table.names, "column with a reference level")
        if (place := levels.places([tidy(str(level))], every[at], table.point)[0]) < 0:
            raise ValueError(
                f"the reference {level!r} is no level of {name!r}, which has {listed(every[at], 12)}"
            )
        chosen[at] = every[at][place]
    return {at: level for at, level in chosen.items() if len(every[at]) > 1}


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
    for column, source in enumerate(sources):
        if source.levels is not None:
            labels, which = levels.levels_of(table, column, ranks, set(source.all_levels()))
            known = levels.places(labels, source.all_levels(), table.point)
            at = np.array(known, np.intp)[which]
            values[:, column] = has_indicator = (at >= 0) & (at < len(source.levels))
            places[:, column] += at * has_indicator
            unseen[source.name] = {label for label, place in zip(labels, known, strict=True) if place < 0}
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
