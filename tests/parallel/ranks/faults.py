"""Run under mpirun: a fault on one rank must end the call on all, and leave them able to go on."""

import os
import signal

import fpa_rs
import numpy as np
from fpa_rs import L1, GroupL2, solve
from mpi4py import MPI
from reference import regression

comm = MPI.COMM_WORLD
last, is_last = comm.size - 1, comm.rank == comm.size - 1
A, b = regression(60, 30 * comm.size)
own = A[:, 30 * comm.rank :][:, :30]
GOOD = {"A": own, "b": b, "penalty": 0.1, "comm": comm}


def expect(kind, words, everywhere=None, call=solve, **on_last):
    try:
        call(**GOOD | (everywhere or {}) | (on_last if is_last else {}))
    except kind as error:
        assert all(word in str(error) for word in words), error
        assert len(set(comm.allgather((type(error), str(error))))) == 1
    else:
        raise AssertionError(f"no error for {on_last}")


class OwnError(Exception):
    pass


def fail(state):
    if state.iteration == 1:
        raise OwnError("from the callback")


where = f"rank {last}"
expect(ValueError, [where, "NaN"], A=own * np.nan)
expect(ValueError, [where, "NaN"], call=fpa_rs.path, A=own * np.nan)
expect(ValueError, [where, "NaN"], call=fpa_rs.cross_validate, A=own * np.nan)
expect(ValueError, [where, "each row"], A=own[1:])
expect(ValueError, ["complex", "same on all ranks"], A=own * 1j)
expect(ValueError, [where, "lam"], penalty=-1)
expect(ValueError, [where, "weights"], penalty=L1(0.1, [1, 2]))
expect(ValueError, [where, "x0"], x0=[1])
expect(ValueError, [where, "threads"], threads=0)
expect(OwnError, [where, "from the callback"], callback=fail)
expect(KeyboardInterrupt, [where], callback=lambda state: os.kill(os.getpid(), signal.SIGINT))
differing = {
    "b": b + 1,
    "penalty": 0.2,
    "tol": 1e-3,
    "method": "fpa",
    "intercept": True,
    "max_iter": 7,
    "bounds": (0, 1),
}
for name, value in differing.items():
    expect(ValueError, [name, "same on all ranks"], **{name: value})
expect(ValueError, ["penalty", "same on all ranks"], penalty=GroupL2(0.1, 5))
expect(ValueError, ["split between ranks"], {"penalty": GroupL2(1, np.arange(30) // 3)})
expect(ValueError, ["split between ranks"], {"penalty": GroupL2(1, 30 * comm.size)})

other_call = lambda **given: (fpa_rs.lam_max if is_last else solve)(**given)  # noqa: E731
expect(RuntimeError, ["out of step"], call=other_call)


def own_function(scale, **given):
    return fpa_rs.minimize(
        lambda x: (scale * (x**4).sum() + x @ x, 4 * scale * x**3 + 2 * x), [1.0, 2.0], comm=comm
    )


expect(RuntimeError, ["out of step"], {"scale": 0}, call=own_function, scale=1)

stopped = solve(**GOOD, method="fpa", callback=lambda state: is_last and state.iteration == 3)
assert (stopped.status, stopped.iterations) == ("callback", 3)
assert solve(**GOOD).converged
print("survived")
