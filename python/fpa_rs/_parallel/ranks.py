"""Collective operations. One process is a team of one, for which they have nothing to do."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base import memory
from .._base.types import Array

T = TypeVar("T")


class Pending(NamedTuple):
    """An operation in flight, whose buffer is not to be touched until `wait` returns."""

    wait: Callable[[], object]


_DONE = Pending(lambda: None)


class Ranks:
    """Every method is collective: all ranks call the same ones, in the same order."""

    rank = 0
    size = 1

    def share(self, *numbers: Any) -> Sequence[Sequence[float]]:
        """For each of a few numbers, its values on all ranks."""
        return [(number,) for number in numbers]

    def start_sum(self, buffer: Array) -> Pending:
        """Replaces a contiguous array by its sum over the ranks."""
        return _DONE

    def start_gather(self, buffer: Array, counts: Sequence[int]) -> Pending:
        """Completes a vector of which each rank has filled its own `counts[rank]` entries."""
        return _DONE

    def objects(self, own: T) -> list[T]:
        """A small object from each rank."""
        return [own]

    def concatenate(self, own: Array) -> Array:
        """The ranks' arrays, one after the other. A team of one gets its own back."""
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
        self.start_sum(buffer).wait()
        return buffer

    def agree(self, **values: object) -> None:
        """Refuses to go on unless all ranks have equal `values`; arrays are compared by their bytes."""
        if self.size == 1:
            return
        first, *others = self.objects({name: digest(value) for name, value in values.items()})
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
