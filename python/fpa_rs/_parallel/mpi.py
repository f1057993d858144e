"""The only module that knows mpi4py.

Every exchange opens with a roll call: a small all-gather, of one size, in which each rank says what it is
about to do. A rank that has failed answers the next roll call with that news. So no rank ever waits in a
collective that another will not join, and none is left unfinished. A few numbers ride on the roll call.

An exception may come between any two lines. So an exchange is written down before it starts, each request is
noted in the very step that makes it, and a rank that leaves first carries its last exchange through.
"""

import contextlib
import operator
import os
import pickle
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from .._base.types import Array
from . import faults, launcher, threads
from .ranks import Pending, Ranks, own_cores
from .signals import HeldSignals

T = TypeVar("T")

_FAILED, _SHARE, _SUM, _GATHER, _LEAVE = range(5)
_SLOTS = 10
#: The most bytes in one message, well within MPI's 32-bit counts and displacements.
MESSAGE_BYTES = 1 << 30
_yield = getattr(os, "sched_yield", lambda: None)


class _Abandoned(BaseException):
    """Another rank has failed, or is out of step. Leaving the ranks turns this into the error for all."""


@dataclass
class _Exchange:
    #: This rank's answer to the roll call: its action, a size, and any numbers. And those of all ranks.
    answer: Array
    answers: Array
    #: What starts each of the collectives that follow.
    operations: Sequence[Callable[[], MPI.Request]]
    call: list[MPI.Request] = field(default_factory=list)
    requests: list[MPI.Request] = field(default_factory=list)


class MpiRanks(Ranks):
    def __init__(self, comm: Any) -> None:
        if comm == MPI.COMM_NULL or comm.Is_inter():
            raise ValueError("comm must be an intracommunicator that this process belongs to")
        if MPI.COMM_WORLD.size == 1 and launcher.size() > 1 and comm != MPI.COMM_SELF:
            raise RuntimeError(launcher.advice(MPI.get_vendor()[0]))
        self.rank, self.size, self._given = comm.rank, comm.size, comm
        #: What has been exchanged so far, as each rank sees it.
        self.collectives = self.bytes = 0
        #: The last exchange, after any earlier ones that are still in flight.
        self._open: list[_Exchange] = []
        self._neighbours: dict[int, set[int]] = {}
        self._signals, self._blas = HeldSignals(), contextlib.ExitStack()

    def __enter__(self) -> "MpiRanks":
        if self.size > 1:
            self._signals.hold()
        self._comm, request = self._given.Idup()
        _finish([request])
        try:
            self._blas.enter_context(threads.blas_within(threads.fair_share(self.neighbours())))
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self._leave(None if isinstance(error, _Abandoned) else error)
        finally:
            self._comm.Free()
            self._blas.close()
            self._signals.release()
        self._signals.raise_any()

    def _leave(self, error: BaseException | None) -> None:
        if error is None:
            error, self._signals.error = self._signals.error, None
        if not self._open or self._advance(self._open[-1]):
            self._open.append(self._plan(_LEAVE if error is None else _FAILED, 0))
        is_agreed = self._advance(self._open[-1])
        _finish([request for exchange in self._open for request in exchange.requests])
        if is_agreed:
            return
        reports = self._comm.allgather(None if error is None else faults.fault_of(error))
        if any(reports):
            raise faults.agreed(error, reports)
        raise RuntimeError(
            "the ranks are out of step: they must make the same call, on one kind of processor"
        )

    def _plan(self, action: int, size: int, numbers: Sequence[float] = (), operations: Any = ()) -> _Exchange:
        answer = np.zeros(2 + _SLOTS)
        answer[: 2 + len(numbers)] = action, size, *numbers
        return _Exchange(answer, np.empty((self.size, len(answer))), operations)

    def _advance(self, exchange: _Exchange) -> bool:
        """Takes an exchange from wherever it is to its collectives' start. False if the roll call forbids."""
        # Python raises nothing between the call within `extend` and the storing of its result.
        if not exchange.call:
            exchange.call.extend(map(self._comm.Iallgather, [exchange.answer], [exchange.answers]))
        _finish(exchange.call)
        intents = exchange.answers[:, :2].tolist()
        if intents.count(intents[0]) < self.size or intents[0][0] == _FAILED:
            return False
        exchange.requests.extend(map(operator.call, exchange.operations[len(exchange.requests) :]))
        return True

    def _start(self, exchange: _Exchange, size: int = 0) -> Pending:
        self._signals.raise_any()
        self._open = [*(earlier for earlier in self._open if any(earlier.requests)), exchange]
        if not self._advance(exchange):
            raise _Abandoned
        self.collectives += 1 + len(exchange.requests)
        self.bytes += exchange.answers.nbytes + size
        return Pending(partial(_finish, exchange.requests))

    def share(self, *numbers: Any) -> Sequence[Sequence[float]]:
        self._start(exchange := self._plan(_SHARE, len(numbers), numbers))
        return exchange.answers[:, 2 : 2 + len(numbers)].T.tolist()

    def start_sum(self, buffer: Array) -> Pending:
        pieces = _pieces(buffer.reshape(-1, order="A"))
        operations = [partial(self._comm.Iallreduce, MPI.IN_PLACE, piece) for piece in pieces]
        return self._start(self._plan(_SUM, buffer.nbytes, (), operations), buffer.nbytes)

    def start_gather(self, buffer: Array, counts: Sequence[int]) -> Pending:
        raw, sizes = buffer.view(np.uint8), [count * buffer.itemsize for count in counts]
        if raw.nbytes <= MESSAGE_BYTES:
            operations = [partial(self._comm.Iallgatherv, MPI.IN_PLACE, [raw, sizes, MPI.BYTE])]
        else:
            parts = enumerate(np.split(raw, np.cumsum(sizes, dtype=np.intp)[:-1]))
            operations = [
                partial(self._comm.Ibcast, piece, rank) for rank, part in parts for piece in _pieces(part)
            ]
        return self._start(self._plan(_GATHER, raw.nbytes, (), operations), raw.nbytes)

    def neighbours(self) -> dict[int, set[int]]:
        if not self._neighbours:
            places = enumerate(self.objects((platform.node(), own_cores())))
            self._neighbours = {rank: cores for rank, (node, cores) in places if node == platform.node()}
        return self._neighbours

    def concatenate(self, own: Array) -> Array:
        counts = [int(count) for count in self.share(own.size)[0]]
        whole = np.empty(sum(counts), own.dtype)
        whole[sum(counts[: self.rank]) :][: own.size] = own.ravel()
        self.start_gather(whole, counts).wait()
        return whole.reshape(-1, *own.shape[1:])

    def objects(self, own: T) -> list[T]:
        message = np.frombuffer(pickle.dumps(own), np.uint8)
        ends = np.cumsum(self.share(message.size)[0], dtype=np.intp)
        return [pickle.loads(part.tobytes()) for part in np.split(self.concatenate(message), ends[:-1])]


def _finish(requests: list[MPI.Request]) -> None:
    # MPI's own wait spins, which starves the other ranks when there are more of them than cores.
    while not MPI.Request.Testall(requests):
        _yield()


def _pieces(vector: Array) -> list[Array]:
    step = MESSAGE_BYTES // vector.itemsize
    return [vector[start : start + step] for start in range(0, vector.size, step)]
