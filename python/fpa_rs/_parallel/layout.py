"""Which columns, or rows, each rank has."""

import itertools
from typing import Any

from .._base import checks
from .._base.types import Array
from .ranks import Ranks


class Layout:
    """Collective to build, from the number of columns (or blocks, or rows) that this rank has."""

    def __init__(self, ranks: Ranks, count: int) -> None:
        self.ranks, self.count = ranks, count
        self.edges = [0, *itertools.accumulate(map(int, ranks.share(count)[0]))]
        self.start, self.stop = self.edges[ranks.rank : ranks.rank + 2]
        self.total = self.edges[-1]

    def own(self, name: str, values: Array, each: str = "column") -> Array:
        """This rank's entries of a vector that has either those, or the entries of all ranks."""
        if len(values) == self.count:
            return values
        if len(values) == self.total:
            return values[self.start : self.stop]
        expected = f"{self.count} here, or {self.total} in all" if self.ranks.size > 1 else self.count
        raise ValueError(f"{name} must have one value for each {each} ({expected}), but has {len(values)}")


def sharers(shard: Any, ranks: Ranks) -> tuple[Ranks, Ranks]:
    """Collective: the ranks that share out the rows, and those that share out the columns.

    One is a team of one.
    """
    ranks.agree(shard=checks.choice("shard", shard, ("columns", "rows")))
    return (ranks, Ranks()) if shard == "rows" else (Ranks(), ranks)
