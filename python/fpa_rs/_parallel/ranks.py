"""Collective operations. One process is a team of one, for which they have nothing to do."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._types import Array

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


def launched_ranks() -> int:
    """The number of processes that an MPI launcher says it has started along with this one."""
    sizes = (os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"))
    return max((int(size) for size in sizes if size.isdigit()), default=1)


@contextlib.contextmanager
def joined(comm: Any) -> Iterator[Ranks]:
    """The ranks of `comm` for the length of a call. An exception on any of them ends it on all."""
    if comm is None or isinstance(comm, Ranks):
        yield comm or Ranks()
        return
    if not hasattr(comm, "Iallreduce"):
        raise TypeError(f"comm must be an mpi4py communicator or None, not {type(comm).__name__}")
    from .mpi import MpiRanks

    with MpiRanks(comm) as ranks:
        yield ranks
