"""What a reader is asked: which columns, and which share of them or of the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.types import Array
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._penalties.partition import partition
from .dataset import Source
from .names import TARGET_NAMES, find, tidy

NAME_ONE = Argument("target", words="name one as target")
#: Left to choose, ranks share out the rows of data that have this many times as many as columns.
_TALL = 8


class Chosen(NamedTuple):
    """The positions of a table's columns, by their use."""

    features: list[int]
    targets: list[int]
    beside: list[int]
    ids: list[int]


@dataclass(frozen=True)
class Request:
    """The arguments of `load`, which describes them."""

    ranks: Ranks
    shard: str = "columns"
    #: None for the usual one.
    targets: Sequence[str | int] | None = ()
    features: Sequence[str] | None = None
    ignore: Sequence[str | int] = ()
    beside: Sequence[str | int] = ()
    categorical: Sequence[str | int] = ()
    #: A column; or what finds their positions, given all names and whether it may guess.
    id: str | int | Callable[[Sequence[str], bool], list[int]] | None = None
    missing: str = "error"
    like: Sequence[Source] | None = None
    groups: Any = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    transpose: bool = False
    skip: int = 0
    sheet: str | int | None = None
    index_base: int | None = None
    width: int | None = None

    def by_rows(self, rows: int, columns: int) -> bool:
        return self.shard == "rows" or (
            self.shard == "auto" and self.ranks.size > 1 and rows > _TALL * columns
        )

    def own_rows(self, count: int, step: int = 1) -> range:
        """This rank's even share, which starts at a multiple of `step`."""
        steps, rank, size = -(-count // step), self.ranks.rank, self.ranks.size
        return range(*(min(steps * edge // size * step, count) for edge in (rank, rank + 1)))

    def shares(self, count: int, entries: Array | None = None, labels: Any = None) -> list[range]:
        """The ranks' runs of `count` columns: balanced by their `entries`, and with no group split."""
        if self.ranks.size == 1 and self.groups is None:
            return [range(count)]
        cuts, groups = np.arange(count + 1), labels if self.groups is None else self.groups
        if groups is not None:
            group_of = partition("groups", groups, Layout(Ranks(), count)).group_of
            last = np.zeros(count, np.intp)
            last[group_of] = np.arange(count)
            cuts = cuts[np.append(True, np.maximum.accumulate(last[group_of]) == cuts[:-1])]
        # Even an empty column costs a little.
        reached = cuts if entries is None else np.append(0, np.cumsum(entries + 0.01))[cuts]
        wanted = reached[-1] * np.arange(self.ranks.size + 1) / self.ranks.size
        above = reached.searchsorted(wanted).clip(max=len(cuts) - 1)
        is_below = (above > 0) & (wanted - reached[above - 1] <= reached[above] - wanted)
        edges = cuts[above - is_below].tolist()
        return list(map(range, edges, edges[1:]))

    def choose(self, names: Sequence[str], has_target: bool = True, has_row_names: bool = False) -> Chosen:
        """If none is asked for, a table has a target."""
        if callable(self.id):
            ids = self.id(names, not has_row_names)
        else:
            ids = [] if self.id is None else [find(self.id, names, "id column")]
        beside = [find(name, names, "column") for name in self.beside]
        taken = {*ids, *beside, *(find(name, names, "ignored column") for name in self.ignore)}
        left = [position for position in range(len(names)) if position not in taken]
        targets = [find(name, names, "target") for name in self.targets or ()]
        if self.targets is None and has_target and left:
            marked = [position for position in left if names[position].casefold() in TARGET_NAMES]
            if len(marked) > 1:
                raise Refusal(f"{names[marked[0]]!r} or {names[marked[1]]!r} could be the target: ", NAME_ONE)
            targets = (marked or left)[-1:]
        if self.features is None:
            return Chosen([position for position in left if position not in targets], targets, beside, ids)
        places = {name: position for position, name in enumerate(names)}
        features = [
            places[name] if name in places else find(name, names, "feature", by_number=False)
            for name in self.features
        ]
        return Chosen(features, targets, beside, ids)

    def named(self) -> set[str]:
        """The names that it expects of a header."""
        given = (*(self.targets or ()), *self.ignore, *self.beside, *self.categorical, self.id)
        return {tidy(name).casefold() for name in given if isinstance(name, str)}
