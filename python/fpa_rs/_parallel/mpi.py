"""The only module that knows mpi4py.

An exchange is one non-blocking collective, on the caller's own buffer. Faults go another way: a failing rank
sends word to the others, which look for it while they wait. Then all meet on a second communicator, and each
makes up, with dummies, the collectives that another has started and it has not. So none is left unfinished.

An exception may come between any two lines. So a collective is written down before it starts, and its request
is noted in the very step that makes it.
"""

import contextlib
import io
import math
import os
import pickle
import platform
import time
from collections.abc import Callable, Sequence
from itertools import starmap
from typing import Any, NamedTuple, TypeVar

import numpy as np
from mpi4py import MPI

from .._base.types import Array
from . import faults, launcher, threads
from .ranks import Ranks, own_cores
from .signals import HeldSignals

T = TypeVar("T")

_SLOTS, _LEAVING = 10, -1
#: A waiting rank looks for word of a fault after so many tries, and sleeps after so many.
_TRIES_DEAF, _TRIES_AWAKE = 16, 500
#: The most bytes in one message, well within MPI's 32-bit counts and displacements.
MESSAGE_BYTES = 1 << 30
_TRADE_BYTES = 1 << 23
_OUT_OF_STEP = "the ranks are out of step: they must make the same call, on one kind of processor"
_yield = getattr(os, "sched_yield", lambda: None)
#: The buffers of collectives that can never finish, which MPI may still write to.
_stranded: list[Array] = []

#: A collective's name, its buffer's size and type, and its counts or its root.
_Plan = tuple[str, int, Any, Any]


class _Abandoned(BaseException):
    """Another rank has failed. Leaving the ranks turns this into the error for all."""


class _Log(NamedTuple):
    """The collectives from the one numbered `first` on. All ranks have started the earlier ones."""

    first: int
    plans: list[_Plan]
    requests: list[MPI.Request]


class MpiRanks(Ranks):
    """The exchanges on one communicator, whose ranks are the `members` of a call."""

    _comm: MPI.Comm
    _neighbours: dict[int, set[int]]

    def __init__(self, call: "Call", rank: int, members: range) -> None:
        self.rank, self.size, self.members, self._call = rank, len(members), members, call
        self._log, self._finished = _Log(0, [], []), 0
        #: A request does not keep its buffer alive.
        self._in_flight: list[Array] = []

    def _started(self) -> dict[int, _Plan]:
        first, plans, requests = self._log
        return dict(enumerate(plans[: len(requests)], first))

    def _make_up(self, logs: Sequence[dict[int, _Plan]]) -> None:
        """Starts the collectives that only other ranks have, and finishes them all."""
        first, _, requests = self._log
        started = {number: plan for log in logs for number, plan in log.items()}
        if any(plan != started[number] for log in logs for number, plan in log.items()):
            _stranded.extend(self._in_flight)
            raise RuntimeError(_OUT_OF_STEP)
        while (plan := started.get(first + len(requests))) is not None:
            name, size, kind, detail = plan
            self._in_flight.append(np.zeros(size, kind))
            requests.append(getattr(self._comm, name)(*_arguments(name, self._in_flight[-1], detail)))
        _finish(requests)
        self._in_flight.clear()

    def _start(self, name: str, buffer: Array, detail: Any = None) -> None:
        if self._call._signals.error is not None:
            self._call._signals.raise_any()
        _, plans, requests = self._log
        self.exchanges += 1
        self._in_flight.append(buffer)
        plans.append((name, buffer.size, buffer.dtype, detail))
        # Python raises nothing between the call within `extend` and the storing of its result.
        requests.extend(starmap(getattr(self._comm, name), (_arguments(name, buffer, detail),)))

    def wait(self) -> None:
        requests = self._log.requests[self._finished :]
        if requests:
            _finish(requests, self._call._aside.Iprobe)
            self._finished += len(requests)
            self._in_flight.clear()

    def share(self, *numbers: Any) -> Sequence[Sequence[float]]:
        return self._roll_call(len(numbers), numbers)

    def _roll_call(self, intent: int, numbers: Sequence[Any]) -> Sequence[Sequence[float]]:
        """An all-gather of one size, which also shows whether all ranks mean the same by it."""
        table = np.zeros((self.size, 1 + _SLOTS))
        table[self.rank, : 1 + len(numbers)] = intent, *numbers
        self._start("Iallgather", table)
        self.wait()
        self._log, self._finished = _Log(self._log.first + self._finished, [], []), 0
        intents, *columns = table[:, : 1 + len(numbers)].T.tolist()
        if intents.count(intent) < self.size:
            raise RuntimeError(_OUT_OF_STEP)
        return columns

    def start_sum(self, buffer: Array) -> None:
        for piece in (buffer,) if buffer.nbytes <= MESSAGE_BYTES else _pieces(buffer.reshape(-1, order="A")):
            self._start("Iallreduce", piece)

    def gather(self, buffer: Array, counts: list[int]) -> None:
        if buffer.nbytes <= MESSAGE_BYTES:
            self._start("Iallgatherv", buffer, counts)
        else:
            for rank, part in enumerate(np.split(buffer, np.cumsum(counts, dtype=np.intp)[:-1])):
                for piece in _pieces(part):
                    self._start("Ibcast", piece, rank)
        self.wait()

    def trade(self, parts: list[Array]) -> list[Array]:
        parts = [part.ravel() for part in parts]
        sizes = self.concatenate(np.array([[part.size for part in parts]]), [1] * self.size)
        received = [np.empty(size, parts[0].dtype) for size in sizes[:, self.rank]]
        # Equal pieces make a collective that is the same on all ranks, and so can be made up after a fault.
        step = max(1, min(int(sizes.max()), _TRADE_BYTES // self.size // parts[0].itemsize))
        for at in (slice(start, start + step) for start in range(0, sizes.max(), step)):
            pieces = np.zeros((self.size, step), parts[0].dtype)
            for piece, part in zip(pieces, parts, strict=True):
                piece[: len(part[at])] = part[at]
            self._start("Ialltoall", pieces)
            self.wait()
            for piece, part in zip(pieces, received, strict=True):
                part[at] = piece[: len(part[at])]
        return received

    def crew(self, members: range) -> "_Crew":
        return _Crew(self, members)

    def broadcast(self, root: int, own: T, is_wanted: bool) -> T | None:
        message = self.concatenate(
            np.frombuffer(pickle.dumps(own, 5) if self.rank == root else b"", np.uint8)
        )
        return pickle.loads(message.data) if is_wanted else None

    def neighbours(self) -> dict[int, set[int]]:
        return self._neighbours

    def concatenate(self, own: Array, lengths: Sequence[float] | None = None) -> Array:
        lengths = self.share(len(own))[0] if lengths is None else lengths
        whole = np.empty((int(sum(lengths)), *own.shape[1:]), own.dtype)
        whole[int(sum(lengths[: self.rank])) :][: len(own)] = own
        width = math.prod(own.shape[1:]) * own.itemsize
        self.gather(whole.reshape(-1).view(np.uint8), [int(length) * width for length in lengths])
        return whole

    def objects(self, own: T) -> list[T]:
        message = np.frombuffer(pickle.dumps(own), np.uint8)
        whole = io.BytesIO(self.concatenate(message).data)
        return [pickle.load(whole) for _ in range(self.size)]


class _Crew(MpiRanks):
    def __init__(self, whole: MpiRanks, members: range) -> None:
        super().__init__(whole._call, whole.rank - members.start, whole.members[members.start : members.stop])
        self._whole = whole
        self._neighbours = {
            r - members.start: cores for r, cores in whole.neighbours().items() if r in members
        }

    def __enter__(self) -> Ranks:
        self._whole.share()  # Splitting blocks, so all must be sure to come.
        self._comm = self._whole._comm.Split(self.members.start)
        self._call._crews.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        """The call frees its communicator."""


class Call(MpiRanks):
    """All ranks of a caller's communicator, from the start of one of our calls to its end."""

    def __init__(self, comm: Any, name: str) -> None:
        if comm == MPI.COMM_NULL or comm.Is_inter():
            raise ValueError("comm must be an intracommunicator that this process belongs to")
        if MPI.COMM_WORLD.size == 1 and launcher.size() > 1 and comm != MPI.COMM_SELF:
            raise RuntimeError(launcher.advice(MPI.get_vendor()[0]))
        super().__init__(self, comm.rank, range(comm.size))
        self._given, self._name = comm, name
        self._crews: list[MpiRanks] = [self]
        self._signals, self._blas = HeldSignals(), contextlib.ExitStack()

    def __enter__(self) -> "Call":
        if self.size > 1:
            self._signals.hold()
        self._comm, self._aside = _duplicate(self._given), _duplicate(self._given)
        try:
            calls, nodes, cores = zip(*self.objects((self._name, platform.node(), own_cores())), strict=True)
            if len(set(calls)) > 1:
                raise RuntimeError(_OUT_OF_STEP)
            self._neighbours = {r: cores[r] for r in range(self.size) if nodes[r] == nodes[self.rank]}
            self._blas.enter_context(threads.blas_within(threads.fair_share(self._neighbours)))
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self._roll_call(_LEAVING, ())
        except BaseException as last:
            error = last
        try:
            self._leave(error)
        finally:
            for crew in self._crews:
                crew._comm.Free()
            self._aside.Free()
            self._blas.close()
            self._signals.release()
        self._signals.raise_any()

    def _leave(self, error: BaseException | None) -> None:
        own = None if isinstance(error, _Abandoned) else error
        others = [rank for rank in range(self.size) if rank != self.rank]
        words = [self._aside.Isend([None, MPI.BYTE], rank) for rank in others if own is not None]
        has_failed = np.zeros(self.size)
        has_failed[self.rank] = own is not None
        _finish([self._aside.Iallreduce(MPI.IN_PLACE, has_failed), *words])
        if not has_failed.any():
            return
        _finish([self._aside.Irecv([None, MPI.BYTE], rank) for rank in others if has_failed[rank]])
        news = None if own is None else faults.fault_of(own), [crew._started() for crew in self._crews]
        found, logs = zip(*self._aside.allgather(news), strict=True)
        for number, crew in enumerate(self._crews):
            crew._make_up([logs[rank][number] for rank in crew.members])
        raise faults.agreed(own, list(found))


def _duplicate(comm: Any) -> MPI.Comm:
    duplicate, request = comm.Idup()
    _finish([request])
    return duplicate


def _arguments(name: str, buffer: Array, detail: Any) -> tuple[Any, Any]:
    if name == "Ibcast":
        return buffer, detail
    return MPI.IN_PLACE, buffer if detail is None else (buffer, detail)


def _finish(requests: list[MPI.Request], has_word: Callable[[], bool] = bool) -> None:
    # MPI's own wait spins, which starves the other ranks when there are more of them than cores.
    tries = 0
    while not MPI.Request.Testall(requests):
        if (tries := tries + 1) % _TRIES_DEAF == 0 and has_word():
            raise _Abandoned
        # Linux may yield only within a session, and srun gives each rank its own. Sleeping always makes way.
        time.sleep(1e-6) if tries % _TRIES_AWAKE == 0 else _yield()


def _pieces(vector: Array) -> list[Array]:
    step = MESSAGE_BYTES // vector.itemsize
    return [vector[start : start + step] for start in range(0, vector.size, step)]
