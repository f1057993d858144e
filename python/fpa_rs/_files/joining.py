"""Targets from a file of their own, paired with the rows by name wherever both have names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.types import Array, Indices
from .._parallel.ranks import Ranks
from . import arrays, formats, survey
from .dataset import Dataset
from .encoding import targets_of
from .names import TARGET_NAMES, counted, is_id_name, listed, tidy
from .request import Request
from .sharing import whole
from .table import Sheet, Table

_WHOLE = re.compile(r"(?<=\d)\.0(?= |$)")


def alone(request: Request, **changes: Any) -> Request:
    """For a second file, which every rank reads whole and in the way of the first."""
    return Request(
        Ranks(), delimiter=request.delimiter, decimal=request.decimal, encoding=request.encoding, **changes
    )


def with_targets(found: Dataset | Sheet, path: Path, name: str, request: Request) -> Dataset | Sheet:
    """Collective."""
    own, height = arrays.own_rows(found, request.ranks)
    ids = found.ids if own == slice(None) else whole(found.ids, request.ranks)
    other = _fitting(path, request, height, ids is not None)
    if isinstance(other, Dataset):
        return arrays.with_target(found, other.A, name, request)
    table, notes = _target_columns(other.features, height), list(other.notes)
    if ids is not None and other.ids is not None and not _both_count(ids, other.ids):
        places = matches(ids, other.ids)
        if (places < 0).any() and request.missing == "error":
            raise ValueError(f"it has no row named {listed(ids[places < 0].tolist())}, though the data do")
        if unused := len(other.ids) - int((places >= 0).sum()):
            notes.append(f"Left out {counted(unused, 'row')} of {name} that the data do not have.")
        table = picked(table, places)
    elif len(table.cells) != height:
        raise ValueError(f"the target has {len(table.cells)} rows, but the matrix has {height} rows")
    elif (ids is None) != (other.ids is None):
        features = [*(found.features.names if isinstance(found, Sheet) else ()), *map(str, request.ignore)]
        if shared := [feature for feature in features if is_id_name(feature) or feature in other.id_names]:
            raise Refusal("its rows have names: to pair them by those, give ", Argument("id", shared[0]))
        notes.append(f"Paired the rows with those of {name} by position, since only one file names them.")
    if len(table.names) == 1:
        table = replace(table, names=[name])
    if isinstance(found, Sheet):
        return replace(found, targets=table.rows(own), notes=found.notes + notes)
    b, has_target, problems = targets_of(table, replace(request, ranks=Ranks()), True, notes)
    if problems or b is None:
        raise survey.refusal(problems)
    weights = None if has_target.all() else has_target[own].astype(float)
    return replace(found, b=b[own].copy(), target=name, sample_weight=weights, notes=[*found.notes, *notes])


def _fitting(path: Path, request: Request, height: int, has_ids: bool) -> Dataset | Sheet:
    """Whether it has a header is judged by itself if that gives as many rows as the data have."""

    def ids_among(names: Sequence[str], may_guess: bool) -> list[int]:
        given = [at for at, name in enumerate(names) if name.casefold() == tidy(str(request.id)).casefold()]
        is_first = len(names) > 1 and (
            is_id_name(names[0]) or (may_guess and has_ids and len(names) < height)
        )
        return given[:1] if isinstance(request.id, str) and given else [0] * is_first

    def read(header: bool | None) -> Dataset | Sheet:
        return formats.read(path, alone(request, header=header, id=ids_among))

    try:
        other = read(None)
    except ValueError:
        if request.header is None:
            raise
        return read(request.header)
    if isinstance(other, Sheet) and len(other.features.names) == 1:
        count, (name,) = len(other.features.cells), other.features.names
        if (
            count == height - 1 and name in other.features.words and not other.features.is_typed
        ):  # The first class was taken for a name.
            return read(False)
        if count == height + 1 and request.header:
            return read(True)
    return other


def _target_columns(table: Table, height: int) -> Table:
    if table.cells.shape == (1, height) != (1, 1):
        return replace(table, cells=table.cells.T, names=["0"], lines=table.lines.repeat(height))
    marked = [at for at, name in enumerate(table.names) if name.casefold() in TARGET_NAMES]
    if not table.names:
        raise ValueError("it has no column of targets")
    if len(table.names) > 1 and not marked and np.isnan(table.cells[:, 0]).all():
        raise Refusal(f"its column {table.names[0]!r} is text: if it names the rows, give ", Argument("id"))
    return table.columns(marked) if len(marked) == 1 else table


def _both_count(*ids: Array) -> bool:
    """Row numbers from R begin at 1, and those from pandas at 0."""
    counts = [np.arange(start, start + len(ids[0])).astype(str) for start in (0, 1)]
    return all(any(np.array_equal(names, count) for count in counts) for names in ids)


def matches(wanted: Array, given: Array) -> Indices:
    """The place of each of the `wanted` names among the `given`, or -1."""
    places = {name: place for place, name in enumerate(given.tolist())}
    if len(places) < len(given) and not np.array_equal(wanted, given):
        name, times = Counter(given.tolist()).most_common(1)[0]
        raise ValueError(f"it has {times} rows named {name!r}: give each its own name")
    if len(places) < len(given):
        return np.arange(len(given))
    found = np.array([places.get(name, -1) for name in wanted.tolist()], np.intp)
    if (found < 0).any():  # A numeric column with a gap is written as 1.0, 2.0.
        whole = {_WHOLE.sub("", name): place for name, place in places.items()}
        own = [_WHOLE.sub("", name) for name in wanted.tolist()]
        if len(whole) == len(places) and len(set(own)) == len(set(wanted.tolist())):
            return np.array([whole.get(name, -1) for name in own], np.intp)
    return found


def picked(table: Table, places: Indices) -> Table:
    """Its rows at `places`, with missing values for -1."""
    rows = table.rows(places)
    rows.cells[places < 0] = np.nan
    return rows
