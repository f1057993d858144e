"""Run under mpirun: operators, complex data, basis pursuit and many targets, under both layouts."""

import sys
import warnings
from pathlib import Path

import fpa_rs
import numpy as np
import pytest
from fpa_rs import L1, GroupL2, basis_pursuit, solve
from fpa_rs._methods.working_set import WorkingSet
from mpi4py.MPI import COMM_WORLD as comm
from numpy.testing import assert_allclose
from signals_reference import FORMS, convolution, measurements, operator

warnings.simplefilter("error")
is_last = comm.rank == comm.size - 1


def shares(A, shard):
    """This rank's rows and columns. The second of three has none."""
    edges = np.array([0, 1, 4] if comm.size == 2 else [0, 1, 1, 4]) * (A.shape[shard == "columns"] // 4)
    own = slice(*edges[comm.rank : comm.rank + 2])
    return (slice(None), own) if shard == "columns" else (own, slice(None))


def agree(call, A, b, *arguments, forms=("rows", "operator"), **options):
    alone = call(A, b, *arguments, **options)
    for shard in ("columns", "rows"):
        rows, columns = shares(A, shard)
        for form in forms:
            ours = call(FORMS[form](A[rows, columns]), b[rows], *arguments, comm=comm, shard=shard, **options)
            assert ours.converged and ours.x.shape == alone.x.shape
            assert abs(ours.objective - alone.objective) <= ours.gap + alone.gap + 1e-5 * alone.objective * (
                call is basis_pursuit
            )
            assert_allclose(ours.predict(A), alone.predict(A), atol=0.05)
            assert len(set(comm.allgather((ours.x.tobytes(), ours.gap, ours.iterations)))) == 1
    return ours


FREE = L1(2.0, np.arange(48) % 20 > 0)
for targets in ((), (2,)):
    for complex_A, complex_b in ((False, False), (False, True), (True, True)):
        A, b = measurements(24, 48, targets, complex_A, complex_b)
        agree(solve, A, b, FREE, intercept=bool(targets))
        agree(solve, A, b, GroupL2(3.0, 3), real=True, bounds=(-0.5, None))
        agree(basis_pursuit, A, b, 0.2 * np.linalg.norm(b), GroupL2(1, 2))
    agree(basis_pursuit, A, b)
A, b = measurements(24, 48, (), False, False)
agree(solve, A, b > 0, FREE, loss="logistic", intercept=True)

A, b = measurements(24, 48, (70,), False, False)
assert (
    "dictionary"
    in agree(solve, A, b, FREE, forms=["rows", "sparse"], intercept=True, x0=np.ones((48, 70))).counts
)
apart = WorkingSet({"dictionary": False, "batches": True})
assert "batches" in agree(solve, A, b[:, :3], FREE, intercept=True, method=apart, x0=np.ones((48, 3))).counts

A, b = convolution(2400)
own = np.array_split(np.arange(2400), comm.size)[comm.rank]
ours, alone = solve(operator(A[:, own]), b, 0.1, comm=comm), solve(A, b, 0.1)
assert ours.counts["band"] and abs(ours.objective - alone.objective) <= ours.gap + alone.gap

(A, b), file = measurements(24, 48), Path(sys.argv[1]) / "run"
own, options = A[:, shares(A, "columns")[1]], {"lams": [20.0, 5.0, 1.0], "checkpoint": file}
if comm.rank == 0:
    fpa_rs.path(operator(A), b, callback=lambda state: state.iteration == 12, **options)
comm.Barrier()
path = fpa_rs.path(operator(own), b, comm=comm, **options)
assert_allclose(path.objectives, fpa_rs.path(A, b, lams=path.lams).objectives, rtol=2e-6)

calls = iter(range(10**6))
for message, changed in {
    "not the adjoint": {"rmatvec": lambda u: own.T @ u},
    "does not fit its shape": {"matvec": lambda x: x},
    "NaN": {"matvec": lambda x: own @ x * (np.nan if next(calls) > 15 else 1)},
}.items():
    with pytest.raises(ValueError, match=f"rank {comm.size - 1}.*{message}"):
        solve(operator(own, **changed if is_last else {}), b, 1.0, comm=comm)
with pytest.raises(ValueError, match="whether A is an operator"):
    solve(operator(own) if is_last else own, b, 1.0, comm=comm)
A, b = measurements(48, 8)
with pytest.raises(ValueError, match="cannot be met"):
    basis_pursuit(A[:, shares(A, "columns")[1]], b, comm=comm)
print("agreed")
