"""The only module that knows mpi4py.

Every exchange opens with a roll call: a small all-gather, of one size, in which each rank says what it is
about to do. A rank that has failed answers the next roll call with that news. So no rank ever waits in a
collective that another will not join, and none is left unfinished. A few numbers ride on the roll call.
"""

import contextlib
import os
import pickle
import signal
import threading
from collections.abc import Sequence
from types import TracebackType
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from .._types import Array
from .ranks import Pending, Ranks, launched_ranks

T = TypeVar("T")

_FAILED, _SHARE, _SUM, _GATHER, _LEAVE = range(5)
_SLOTS = 10
#: The most bytes in one message, well within MPI's 32-bit counts and displacements.
MESSAGE_BYTES = 1 << 30
_yield = getattr(os, "sched_yield", lambda: None)


class MpiRanks(Ranks):
    def __init__(self, comm: Any) -> None:
        if comm == MPI.COMM_NULL or comm.Is_inter():
            raise ValueError("comm must be an intracommunicator that this process belongs to")
        if MPI.COMM_WORLD.size == 1 and launched_ranks() > 1:
            library = MPI.get_vendor()[0]
            raise RuntimeError(
                f"the launcher started {launched_ranks()} processes, but each is alone in its MPI world: "
                f"mpirun belongs to another MPI than the library that mpi4py loaded ({library}). "
                "Use the mpirun that comes with that library"
            )
        self.rank, self.size = comm.rank, comm.size
        #: What has been exchanged so far, as each rank sees it.
        self.collectives = self.bytes = 0
        self._flying: list[MPI.Request] = []
        self._over = self._interrupted = False
        self._own, self._all = np.zeros(2 + _SLOTS), np.zeros((self.size, 2 + _SLOTS))
        self._comm, request = comm.Idup()
        self._finish([request])

    def __enter__(self) -> "MpiRanks":
        # Ctrl-C between a roll call and its collective would strand the others, so it waits for the next one.
        self._defers = (
            self.size > 1
            and threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._defers:
            signal.signal(signal.SIGINT, lambda *_: setattr(self, "_interrupted", True))
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            if not self._over:
                self._finish(self._flying)
                self._call(_LEAVE, 0, error=error)
        finally:
            if self._defers:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            self._comm.Free()

    @staticmethod
    def _finish(requests: list[MPI.Request]) -> None:
        # MPI's own wait spins, which starves the other ranks when there are more of them than cores.
        while not MPI.Request.Testall(requests):
            _yield()

    def _call(
        self, action: int, size: int, numbers: Sequence[float] = (), error: BaseException | None = None
    ) -> None:
        if error is None and self._interrupted:
            error = KeyboardInterrupt()
        self._own[: 2 + len(numbers)] = (action if error is None else _FAILED, size, *numbers)
        self._finish([self._comm.Iallgather(self._own, self._all)])
        self.collectives += 1
        self.bytes += self._all.nbytes
        answers = self._all[:, :2].tolist()
        if error is None and answers.count([action, size]) == self.size:
            return
        self._over = True
        self._finish(self._flying)
        if any(action == _FAILED for action, _ in answers):
            raise self._agreed(error)
        raise RuntimeError(
            "the ranks are out of step: they must make the same call, on one kind of processor"
        )

    def _agreed(self, error: BaseException | None) -> BaseException:
        """The first failing rank's error, with that rank's number unless all have the same."""
        report = None
        if error is not None:
            report = (b"", type(error).__name__, str(error))
            with contextlib.suppress(Exception):
                report = (pickle.dumps(type(error)), *report[1:])
        reports = self._comm.allgather(report)
        if error is not None and reports.count(report) == self.size:
            return error
        rank, (kind, name, message) = next((rank, r) for rank, r in enumerate(reports) if r is not None)
        try:
            make: Any = type(error) if rank == self.rank else pickle.loads(kind)
            agreed: BaseException = make(f"on rank {rank}: {message}")
        except Exception:
            agreed = RuntimeError(f"on rank {rank}: {name}: {message}")
        agreed.__cause__ = error
        return agreed

    def _launch(self, requests: list[MPI.Request], buffer: Array) -> Pending:
        self.collectives += len(requests)
        self.bytes += buffer.nbytes
        self._flying = [request for request in self._flying if request] + requests
        return Pending(lambda: self._finish(requests))

    def share(self, *numbers: Any) -> Sequence[Sequence[float]]:
        self._call(_SHARE, len(numbers), numbers)
        return self._all[:, 2 : 2 + len(numbers)].T.tolist()

    def start_sum(self, buffer: Array) -> Pending:
        pieces = _pieces(buffer.reshape(-1, order="A"))
        self._call(_SUM, buffer.nbytes)
        return self._launch([self._comm.Iallreduce(MPI.IN_PLACE, piece) for piece in pieces], buffer)

    def start_gather(self, buffer: Array, counts: Sequence[int]) -> Pending:
        raw, sizes = buffer.view(np.uint8), [count * buffer.itemsize for count in counts]
        self._call(_GATHER, raw.nbytes)
        if raw.nbytes <= MESSAGE_BYTES:
            return self._launch([self._comm.Iallgatherv(MPI.IN_PLACE, [raw, sizes, MPI.BYTE])], buffer)
        parts = enumerate(np.split(raw, np.cumsum(sizes)[:-1]))
        return self._launch(
            [self._comm.Ibcast(piece, rank) for rank, part in parts for piece in _pieces(part)], buffer
        )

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


def _pieces(vector: Array) -> list[Array]:
    step = MESSAGE_BYTES // vector.itemsize
    return [vector[start : start + step] for start in range(0, vector.size, step)]
