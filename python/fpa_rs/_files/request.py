"""What a reader is asked: which columns, and which share of them or of the rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.types import Array
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._penalties.partition import partition
from .dataset import Source
from .names import TARGET_NAMES, Numbers, find, has, is_index_name, tidy
from .variants import Variant

NAME_ONE = Argument("target", words="name one as target")
#: Left to choose, ranks share out the rows of data that have this many times as many as columns.
_TALL = 8


class Chosen(NamedTuple):
    """The positions of a table's columns, by their use."""

    features: list[int]
    targets: list[int]
    beside: list[int]
    ids: list[int]
    #: Those that are asked to be categorical; and all whose cells are labels, to be kept as they are written.
    categorical: Sequence[int] = ()
    labels: Sequence[int] = ()
    #: Saved indices, which are left out.
    indices: Sequence[int] = ()


class References(NamedTuple):
    """Which factors have a level with no indicator."""

    given: Mapping[Any, Any] = {}
    #: Those that get their first level, unless they are `given` one; None for all.
    unpenalised: Sequence[str] | None = ()
    #: Whether the first of those keeps all its levels, to stand in for an intercept.
    first_is_whole: bool = False


def reference_levels(given: Any) -> dict[Any, Any]:
    """From a dict, or from one or more of the command's COLUMN=LEVEL."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    each = list(given) if isinstance(given, (list, tuple)) else [given]
    if not all(isinstance(one, str) and "=" in one for one in each):
        raise TypeError(
            f"reference must be a dict from columns to levels, or COLUMN=LEVEL, not {given!r:.60}"
        )
    return dict(one.split("=", 1) for one in each)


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
    references: References = field(default_factory=References)
    #: For genotypes: the variants that are wanted, as an earlier data set had them.
    variants: Sequence[Variant] | None = None
    #: Whether the columns must be as an earlier data set's. If that has no sources, they are all numbers.
    is_like: bool = False
    #: Whether the table is one of PLINK's side files; and whether others may have the columns that are named.
    is_plinks: bool = False
    is_one_of_several: bool = False
    #: Sentences that a reader leaves, to be added to any later error.
    asides: list[str] = field(default_factory=list)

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

    def choose(
        self,
        names: Sequence[str],
        has_target: bool = True,
        has_row_names: bool = False,
        late: Sequence[int] = (),
    ) -> Chosen:
        """If none is asked for, a table has a target: by default its last column that is not `late`."""

        def each(given: Sequence[Any] | None, role: str) -> list[int]:
            own = (name for name in given or () if not self.is_one_of_several or has(name, names))
            return [find(name, names, role) for name in own]

        is_named = not isinstance(names, Numbers)
        indices = [at for at, name in enumerate(names) if is_index_name(name)] if is_named else []
        if callable(self.id):
            ids = self.id(names, not (has_row_names or indices))
        else:
            ids = each(None if self.id is None else [self.id], "id column")
        beside, targets = each(self.beside, "column"), each(self.targets, "target")
        categorical = each([*self.categorical, *self.references.given], "categorical column")
        features = self._features(names)
        taken = {*ids, *beside, *targets, *each(self.ignore, "ignored column")}
        indices = [at for at in indices if at not in taken and at not in (features or ())]
        taken |= {*indices, *(() if features is None or self.features is not None else features)}
        ids, indices = (ids, indices) if ids else (indices[-1:], indices[:-1])
        left = [position for position in range(len(names)) if position not in taken]
        if self.targets is None and has_target and left:
            marked = [position for position in left if names[position].casefold() in TARGET_NAMES]
            if len(marked) > 1:
                raise Refusal(f"{names[marked[0]]!r} or {names[marked[1]]!r} could be the target: ", NAME_ONE)
            targets = (marked or [position for position in left if position not in late] or left)[-1:]
        if features is None:
            features = [position for position in left if position not in targets]
        factors = {source.name.casefold() for source in self.like or () if source.levels is not None}
        if self.like is not None and len(self.like) == len(features):
            labels = [at for at, source in zip(features, self.like, strict=True) if source.levels is not None]
        else:
            labels = [at for at in features if factors and names[at].casefold() in factors]
        labels += [at for at in categorical if at in beside or (self.like is None and at not in targets)]
        labels += [at for at in ids if at not in (*beside, *targets) and at not in features]
        return Chosen(features, targets, beside, ids, categorical, labels, indices)

    def _features(self, names: Sequence[str]) -> list[int] | None:
        """Those that are asked for by name. Sources ask for theirs, if the table has them all."""
        if self.features is None and (not self.like or isinstance(names, Numbers)):
            return None
        places = {name: position for position, name in enumerate(names)}
        wanted = [source.name for source in self.like or ()] if self.features is None else self.features
        if self.is_one_of_several:
            wanted = [name for name in wanted if name in places or has(name, names)]
        elif self.features is None and all(name.isdecimal() and name not in places for name in wanted):
            return None  # They are of a file that had no names.
        return [
            places[name] if name in places else find(name, names, "feature", by_number=False)
            for name in wanted
        ]

    def named(self) -> set[str]:
        """The names that it expects of a header."""
        given = (*(self.targets or ()), *self.ignore, *self.beside, *self.categorical, self.id)
        return {tidy(name).casefold() for name in given if isinstance(name, str)}
