"""Collective operations. One process is a team of one, for which they have nothing to do."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

from .._base import memory
from .._base.types import Array

T = TypeVar("T")


class Ranks:
    """Every method is collective: all ranks call the same ones, in the same order."""

    rank = 0
    size = 1
    #: The collectives that these ranks have started.
    exchanges = 0

    def share(self, *numbers: Any) -> Sequence[Sequence[float]]:
        """For each of a few numbers, its values on all ranks."""
        return [(number,) for number in numbers]

    def start_sum(self, buffer: Array) -> None:
        """Begins to replace a contiguous array by its sum over the ranks. Leave it alone until `wait`."""

    def wait(self) -> None:
        """Finishes what has been started, as every method does that gives a result."""

    def gather(self, buffer: Array, counts: list[int]) -> None:
        """Completes a vector of which each rank has filled its own `counts[rank]` entries."""

    def objects(self, own: T) -> list[T]:
        """A small object from each rank."""
        return [own]

    def concatenate(self, own: Array, lengths: Sequence[float] | None = None) -> Array:
        """The ranks' arrays, whose `lengths` may be known already. A team of one gets its own back."""
        return own

    def trade(self, parts: list[Array]) -> list[Array]:
        """Gives each rank its one of the `parts`, all of one type. Returns what each has given, flattened."""
        return [parts[0].ravel()]

    def crew(self, members: range) -> AbstractContextManager["Ranks"]:
        """The ranks `members`, of which this is one, by themselves. A fault there ends the whole call."""
        return nullcontext(self)

    def broadcast(self, root: int, own: T, is_wanted: bool) -> T | None:
        """The object that `root` gives, on those ranks that want it."""
        return own

    def neighbours(self) -> dict[int, set[int]]:
        """The ranks on this node, and the cores on which each may run."""
        return {0: own_cores()}

    def reserve(self, size: float, what: str) -> None:
        """Refuses to go on unless each rank can have its own `size` more bytes."""
        neighbours, sizes = self.neighbours(), self.share(size)[0]
        memory.require(size, what, sum(sizes[rank] for rank in neighbours))

    def spare_memory(self, wanted: float) -> float:
        """The bytes, up to `wanted`, that every rank can still have."""
        count = len(self.neighbours())
        own = min(wanted, memory.spare_addresses(), memory.spare_on_node(wanted * count) / count)
        return min(self.share(own)[0])

    def total(self, number: Any) -> float:
        return sum(self.share(number)[0])

    def most(self, number: Any) -> float:
        return max(self.share(number)[0])

    def sum(self, buffer: Array) -> Array:
        self.start_sum(buffer)
        self.wait()
        return buffer

    def agree(self, **values: object) -> None:
        """Refuses to go on unless all ranks have equal `values`; arrays are compared by their bytes."""
        if self.size == 1:
            return
        digests = {name: digest(value) for name, value in values.items()}
        if len(set(self.share(int(digest(digests)[:13], 16))[0])) == 1:
            return
        first, *others = self.objects(digests)
        for rank, theirs in enumerate(others, start=1):
            differing = sorted(name for name in first | theirs if first.get(name) != theirs.get(name))
            if differing:
                raise ValueError(
                    f"{differing[0]} must be the same on all ranks, but ranks 0 and {rank} differ"
                )


def digest(value: object) -> str:
    """A hash of nested lists and tuples of arrays and of values with a faithful `repr`."""
    import hashlib

    if isinstance(value, (list, tuple)):
        return digest("".join(map(digest, value)))
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
    return hashlib.sha256(repr(value).encode()).hexdigest()


def own_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
