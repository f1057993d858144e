"""The one table that every source gives: its cells with their types, before any are encoded or filled in.

A cell is a number, a word or missing. In text and workbooks the cell itself tells which. In a *typed* source,
such as a data frame, the column's type does. Either way a column of labels has them as they are written.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.types import Array, Floats, Indices
from .cells import is_missing
from .names import Numbers, listed
from .request import Chosen

_NAN, _CODE = np.uint64(0x7FF8 << 48), np.uint64(0xFFFF_FFFF)


def boxed(codes: Array) -> Floats:
    """The cells that stand for the words of those numbers."""
    return (codes.astype(np.uint64) | _NAN).view(float)


def unboxed(cells: Floats) -> Indices:
    return (cells.view(np.uint64) & _CODE).astype(np.intp)


def spelt(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")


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
    #: Whether the source marks its missing cells itself, so that a word such as NA is only a word.
    is_typed: bool = False
    #: The order of the labels, for the columns that declare one.
    orders: Mapping[str, list[str]] = field(default_factory=dict)

    def is_missing(self, word: str, among_text: bool = False) -> bool:
        return not word if self.is_typed else is_missing(word, among_text)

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
        return [self.words[code] if x != x else spelt(x) for x, code in pairs], which

    def may_hold_words(self) -> Array:
        """For each column, whether its sum is NaN, as it is with any word or empty cell."""
        with np.errstate(all="ignore"):
            return np.isnan(np.ones(len(self.cells)) @ self.cells)

    def labels(self) -> Array | None:
        """Each row as text, if there are any columns."""
        spelt = (self.spelt(column) for column in range(len(self.names)))
        columns = [np.array(texts, object)[which] for texts, which in spelt]
        return np.array(list(map(" ".join, zip(*columns, strict=True))), str) if columns else None


def side_by_side(tables: Sequence[Table]) -> Table:
    """The columns of several tables of the same rows. The first tells where those are."""
    words, parts, is_typed = [""], [], any(table.is_typed for table in tables)
    for table in tables:
        cells = table.cells.copy()
        codes = unboxed(cells[is_word := np.isnan(cells)])
        # If the whole is typed, only its empty word is missing.
        is_blank = np.array([table.is_missing(word, True) if is_typed else not word for word in table.words])
        cells[is_word] = boxed(np.where(is_blank[codes], 0, codes + len(words) - 1))
        words += table.words[1:]
        parts.append(cells)
    return replace(
        tables[0],
        cells=np.hstack(parts),
        names=[name for table in tables for name in table.names],
        words=words,
        point=next((table.point for table in tables if table.point), None),
        is_typed=is_typed,
        orders={name: order for table in tables for name, order in table.orders.items()},
    )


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
    #: The names of all the source's columns, used or not.
    names: Sequence[str] = ()

    @property
    def class_order(self) -> Sequence[str] | None:
        """The order that the source declares for the levels of its first target, if any."""
        return self.targets.orders.get("".join(self.targets.names[:1]))

    def rows(self, at: Any) -> "Sheet":
        features, targets, beside = (table.rows(at) for table in (self.features, self.targets, self.beside))
        return replace(
            self,
            features=features,
            targets=targets,
            beside=beside,
            ids=self.ids if self.ids is None else self.ids[at],
        )


def sheet_of(table: Table, chosen: Chosen, names: Sequence[str], read: Sequence[int] | None = None) -> Sheet:
    """From a `table` that has a file's columns of those `names`: all, or the positions `read`."""
    places = {position: place for place, position in enumerate(range(len(names)) if read is None else read)}
    parts = chosen.features, chosen.targets, chosen.beside, chosen.ids
    features, targets, beside, ids = (table.columns([places[at] for at in part]) for part in parts)
    indices = [names[at] for at in chosen.indices]
    notes = [f"Left out {listed(indices)}: a saved index is no feature."] * bool(indices)
    categorical = {names[at] for at in chosen.categorical}
    return Sheet(features, targets, beside, ids.labels(), categorical, notes, ids.names, names)


def wanted(chosen: Chosen) -> list[int]:
    """The positions to read, each once: the features first, and the rows' names last."""
    return list(dict.fromkeys(position for part in chosen[:4] for position in part))
