"""An estimate of the time on as many cores as ranks, from a real run on fewer.

Each rank notes its own processor time between exchanges. An exchange ends when its slowest rank arrives,
plus a latency for each level of a tree, plus the time of its bytes.
"""

import collections
import math
import time
from typing import Any, NamedTuple

from fpa_rs._parallel import mpi
from mpi4py import MPI

#: Within a node: seconds for each level, and bytes a second for a rank, which both sends and receives.
LATENCY, BANDWIDTH = 5e-6, 10e9


class Step(NamedTuple):
    """A rank's work, and the exchange that ends it."""

    seconds: float
    members: range
    bytes: int


class Recorder:
    """While it is entered, notes this rank's steps in all calls."""

    def __enter__(self) -> list[Step]:
        self._originals = start, wait, finish = mpi.MpiRanks._start, mpi.MpiRanks.wait, mpi._finish
        self._steps: list[Step] = []
        self._members = everyone = range(MPI.COMM_WORLD.size)
        self._bytes, self._since = 0, time.thread_time()

        def counted_start(ranks: mpi.MpiRanks, name: str, buffer: Any, detail: Any = None) -> None:
            self._bytes += buffer.nbytes * (ranks.size > 1)
            start(ranks, name, buffer, detail)

        def placed_wait(ranks: mpi.MpiRanks) -> None:
            self._members = ranks.members
            wait(ranks)

        def timed_finish(*arguments: Any) -> None:
            seconds = time.thread_time() - self._since
            finish(*arguments)
            self._steps.append(Step(seconds, self._members, self._bytes))
            self._members, self._bytes, self._since = everyone, 0, time.thread_time()

        mpi.MpiRanks._start, mpi.MpiRanks.wait, mpi._finish = counted_start, placed_wait, timed_finish
        return self._steps

    def __exit__(self, *_: object) -> None:
        self._steps.append(Step(time.thread_time() - self._since, range(MPI.COMM_WORLD.size), 0))
        mpi.MpiRanks._start, mpi.MpiRanks.wait, mpi._finish = self._originals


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
