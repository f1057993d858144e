"""Run under mpirun: an exception at a random moment on a random rank must end the call on all."""

import random
import signal
import sys

import fpa_rs
import numpy as np
from mpi4py import MPI
from reference import regression

comm = MPI.COMM_WORLD
A, b = regression(200, 150 * comm.size, correlation=0.8)
own, moments = A[:, 150 * comm.rank :][:, :150], random.Random(0)
rows = slice(comm.rank, None, comm.size)
CALLS = [
    lambda: fpa_rs.solve(own, b, 2.0, intercept=True, comm=comm),
    lambda: fpa_rs.solve(
        own, b > 0, fpa_rs.GroupL2(3, 5), loss="logistic", checkpoint=sys.argv[1], comm=comm
    ),
    lambda: fpa_rs.cross_validate(own, b, n_lams=2, lam_ratio=0.3, cv=2, comm=comm),
    lambda: fpa_rs.solve(A[rows, :40], b[rows] > 0, 2.0, loss="logistic", comm=comm, shard="rows"),
]


class Injected(Exception):
    pass


def outcomes(call):
    try:
        call()
    except Injected as error:
        return comm.allgather(str(error))
    return comm.allgather(None)


def traced(call, fatal):
    """Runs `call`, and raises before the line numbered `fatal` in the body of its `with joined(comm)`."""
    lines = 0

    def is_in_body(frame):
        while frame is not None:
            if frame.f_code.co_name in ("__enter__", "__exit__"):
                return False
            if frame.f_back and {"ranks", "comm"} <= frame.f_back.f_locals.keys():
                return frame.f_back.f_locals["ranks"]._comm != MPI.COMM_NULL
            frame = frame.f_back
        return False

    def step(frame, event, _):
        nonlocal lines
        lines += event == "line"
        if lines == fatal:
            raise Injected("between two lines")
        return step

    def enter(frame, *_):
        # Polling runs a varying number of lines, and finalisers swallow exceptions.
        is_ours = "fpa_rs" in frame.f_code.co_filename and frame.f_code.co_name != "_finish"
        is_generator = frame.f_code.co_flags & 0x20
        return step if is_ours and not is_generator and is_in_body(frame) and lines != fatal else None

    sys.settrace(enter)
    try:
        call()
    finally:
        sys.settrace(None)
    return lines


def ring(*_):
    if is_armed:
        raise Injected("from a signal handler")


def alarmed(call, delay):
    global is_armed
    is_armed = False

    def arm(frame, event, _):
        # The clock starts once the call has joined the ranks; before that, they cannot know of each other.
        global is_armed
        if frame.f_code.co_name == "neighbours":
            is_armed = True
            sys.setprofile(None)
            signal.setitimer(signal.ITIMER_REAL, delay)

    sys.setprofile(arm)
    try:
        call()
    finally:
        is_armed = False
        signal.setitimer(signal.ITIMER_REAL, 0)


signal.signal(signal.SIGALRM, ring)
for call in CALLS:
    call()
    counts, seconds = (
        comm.allgather(traced(call, -1)),
        comm.bcast(call().seconds if call is CALLS[0] else 0.01),
    )
    for _ in range(30):
        rank = moments.randrange(comm.size)
        fatal = moments.randrange(1, counts[rank])
        found = outcomes(lambda: traced(call, fatal if comm.rank == rank else -1))  # noqa: B023
        assert found == [f"on rank {rank}: between two lines"] * comm.size, (fatal, found)
    for _ in range(30):
        rank, delay = moments.randrange(comm.size), 1e-5 + seconds * moments.random()
        found = outcomes(lambda: alarmed(call, delay) if comm.rank == rank else call())  # noqa: B023
        # An alarm after the last exchange is one after the call.
        is_late = found.count(None) >= comm.size - 1
        assert is_late or found == [f"on rank {rank}: from a signal handler"] * comm.size, found
assert np.isclose(CALLS[0]().objective, fpa_rs.solve(A, b, 2.0, intercept=True).objective)
print("survived")
