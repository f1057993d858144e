"""An estimate of the time on as many cores as ranks, from a real run on fewer.

Each rank notes its own processor time between exchanges. An exchange ends when its slowest rank arrives, plus a
latency for each level of a tree, plus the time of its bytes.
"""

import collections
import math
import time
from typing import Any, NamedTuple

from fpa_rs._parallel.mpi import MpiRanks
from mpi4py import MPI

#: Within a node: seconds for each level, and bytes a second for each rank, which both sends and receives a
#: buffer.
LATENCY, BANDWIDTH = 5e-6, 10e9


class Step(NamedTuple):
    """A rank's work, and the exchange that ends it."""

    seconds: float
    members: tuple[int, ...]
    bytes: int


class Recorder:
    """While it is entered, notes this rank's steps in all calls."""

    def __enter__(self) -> list[Step]:
        self._start, self._wait = start, wait = MpiRanks._start, MpiRanks.wait
        self._steps, self._bytes, self._since = [], 0, time.thread_time()

        def counted_start(ranks: MpiRanks, name: str, buffer: Any, detail: Any = None) -> None:
            self._bytes += buffer.nbytes * (ranks.size > 1)
            start(ranks, name, buffer, detail)

        def timed_wait(ranks: MpiRanks) -> None:
            now = time.thread_time()
            wait(ranks)
            if not hasattr(ranks, "members"):
                ranks.members = tuple(ranks._comm.group.Translate_ranks(None, MPI.COMM_WORLD.group))
            self._steps.append(Step(now - self._since, ranks.members, self._bytes))
            self._bytes, self._since = 0, time.thread_time()

        MpiRanks._start, MpiRanks.wait = counted_start, timed_wait
        return self._steps

    def __exit__(self, *_: object) -> None:
        self._steps.append(Step(time.thread_time() - self._since, tuple(range(MPI.COMM_WORLD.size)), 0))
        MpiRanks._start, MpiRanks.wait = self._start, self._wait


def length(steps: list[list[Step]], bandwidth: float = BANDWIDTH) -> float:
    """The seconds until the last rank is done, given each rank's steps."""
    queues, clocks = [collections.deque(own) for own in steps], [0.0] * len(steps)
    while any(queues):
        waiting = (queue[0].members for queue in queues if queue)
        members = next(group for group in waiting if all(queues[rank][0].members == group for rank in group))
        taken = {rank: queues[rank].popleft() for rank in members}
        end = max(clocks[rank] + step.seconds + 2 * step.bytes / bandwidth for rank, step in taken.items())
        for rank in members:
            clocks[rank] = end + LATENCY * math.log2(len(members))
    return max(clocks)
