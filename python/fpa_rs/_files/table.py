"""A table's cells as readers find them, before any are encoded or filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.types import Array, Floats, Indices
from .names import Numbers, find
from .request import Chosen, Request

_NAN, _CODE = np.uint64(0x7FF8 << 48), np.uint64(0xFFFF_FFFF)


def boxed(codes: Array) -> Floats:
    """The cells that stand for the words of those numbers."""
    return (codes.astype(np.uint64) | _NAN).view(float)


def unboxed(cells: Floats) -> Indices:
    return (cells.view(np.uint64) & _CODE).astype(np.intp)


@dataclass(frozen=True)
class Table:
    """This rank's rows. A cell that is not a number is a NaN, whose low bits number one of the `words`."""

    cells: Floats
    names: Sequence[str]
    #: The first is empty.
    words: Sequence[str]
    #: Where each row is in the file, counted in `unit`s from 1.
    lines: Array
    unit: str = "row"
    #: The decimal mark of words that may be numbers after all; None where the file has said which are text.
    point: str | None = None

    def columns(self, positions: Sequence[int]) -> "Table":
        """A view, if they are consecutive."""
        first = positions[0] if positions else 0
        is_run = list(positions) == list(range(first, first + len(positions)))
        cells = self.cells[:, first : first + len(positions)] if is_run else self.cells[:, positions]
        return replace(self, cells=cells, names=names_at(self.names, positions))

    def rows(self, at: Any) -> "Table":
        return replace(self, cells=self.cells[at], lines=self.lines[at])

    def spelt(self, column: int) -> tuple[list[str], Indices]:
        """A column's distinct cells as text, and which of them each row has."""
        distinct, which = np.unique(self.cells[:, column].view(np.uint64), return_inverse=True)
        pairs = zip(distinct.view(float).tolist(), unboxed(distinct.view(float)).tolist(), strict=True)
        return [self.words[code] if x != x else repr(x + 0.0).removesuffix(".0") for x, code in pairs], which

    def labels(self) -> Array | None:
        """Each row as text, if there are any columns."""
        spelt = (self.spelt(column) for column in range(len(self.names)))
        columns = [np.array(texts, object)[which] for texts, which in spelt]
        return np.array(list(map(" ".join, zip(*columns, strict=True))), str) if columns else None


def names_at(names: Sequence[str], positions: Sequence[int]) -> Sequence[str]:
    chosen = [names[position] for position in positions]
    return Numbers(list(map(int, chosen))) if isinstance(names, Numbers) else chosen


@dataclass(frozen=True)
class Sheet:
    """A table's columns by their use."""

    features: Table
    targets: Table
    beside: Table
    ids: Array | None
    #: The names of the features that are to be categorical, even if they are numbers.
    categorical: set[str]
    notes: list[str] = field(default_factory=list)
    #: The names of the columns that gave the ids.
    id_names: Sequence[str] = ()


def sheet_of(
    table: Table, chosen: Chosen, names: Sequence[str], request: Request, read: Sequence[int] | None = None
) -> Sheet:
    """From a `table` that has a file's columns of those `names`: all, or the positions `read`."""
    places = {position: place for place, position in enumerate(range(len(names)) if read is None else read)}
    features, targets, beside, ids = (table.columns([places[at] for at in part]) for part in chosen)
    categorical = {names[find(name, names, "categorical column")] for name in request.categorical}
    return Sheet(features, targets, beside, ids.labels(), categorical, id_names=ids.names)


def wanted(chosen: Chosen) -> list[int]:
    """The positions to read, each once: the features first, and the rows' names last."""
    return list(dict.fromkeys(position for part in chosen for position in part))
