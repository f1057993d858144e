"""Which columns each rank has."""

import itertools

from .._base.types import Array
from .ranks import Ranks


class Layout:
    """Collective to build, from the number of columns (or blocks) that this rank has."""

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
