"""Run under mpirun: the matrix and tensor problems, their faults and their checkpoints."""

import sys
import warnings
from pathlib import Path

import fpa_rs
import numpy as np
import pytest
from fpa_rs import matrix
from mpi4py.MPI import COMM_WORLD as comm
from numpy.testing import assert_allclose
from scipy import sparse

warnings.simplefilter("error")
random, is_last = np.random.default_rng(0), comm.rank == comm.size - 1
T = np.einsum("ir,jr,kr->ijk", *(random.random((length, 2)) for length in (30, 6, 16)))
T += 0.02 * random.random(T.shape)
GAPPED = np.where(random.random(T.shape) < 0.6, T, np.nan)
# The second of three ranks has nothing.
own = slice(*([0, 5, 16] if comm.size == 2 else [0, 5, 5, 16])[comm.rank : comm.rank + 2])


def stored(M):
    return sparse.coo_array((M[~np.isnan(M)], np.nonzero(~np.isnan(M))), M.shape)


def product(factors):
    return np.einsum("ir,jr,kr->ijk", *factors)


CALLS = [
    (matrix.complete, GAPPED[:, 0], np.asarray, (0.1,), lambda r: r.X),
    (matrix.complete, GAPPED[:, 0], stored, (0.1, True), lambda r: r.X),
    (matrix.complete, GAPPED.reshape(-1, 16), stored, ("cv", True), lambda r: r.X),
    (matrix.robust_pca, GAPPED[:, 0], np.asarray, (0.1, 0.02), lambda r: r.low_rank + 2 * r.sparse),
    *((matrix.nmf, M[:, 0], np.asarray, (2,), lambda r: r.W @ r.H) for M in (T, GAPPED)),
    (matrix.nmf, T[:, 0], sparse.csr_array, (2,), lambda r: r.W @ r.H),
    *(
        (call, M, np.asarray, (2,), lambda r: product(r.factors))
        for M in (T, GAPPED)
        for call in (matrix.ntf, matrix.cp)
    ),
]
for number, (call, M, form, arguments, answer) in enumerate(CALLS):
    alone, ours = call(form(M), *arguments), call(form(M[..., own]), *arguments, comm=comm)
    assert_allclose(answer(ours), answer(alone), atol=0.02, err_msg=str(number))
    assert len(set(comm.allgather((answer(ours).tobytes(), ours.gap, ours.iterations)))) == 1, number
    if "cv" in arguments:
        continue
    assert ours.objective == pytest.approx(alone.objective, rel=2e-6 if ours.gap else 1e-3), number
    # What the ranks have begun, one process ends.
    file = Path(sys.argv[1]) / f"{number}.checkpoint"
    with pytest.warns(fpa_rs.ConvergenceWarning):
        call(form(M[..., own]), *arguments, comm=comm, checkpoint=file, max_iter=1)
    if comm.rank == 0:
        with pytest.raises(ValueError, match="checkpoint"):
            call(form(2 * M), *arguments, checkpoint=file)
        assert call(form(M), *arguments, checkpoint=file).objective == pytest.approx(
            alone.objective, rel=1e-3
        )

S = np.corrcoef(
    random.standard_normal((60, 5)).repeat(6, axis=1) + random.standard_normal((60, 30)), rowvar=False
)
ours, alone = matrix.graphical_lasso(S, 0.35, comm=comm), matrix.graphical_lasso(S, 0.35)
assert_allclose(ours.precision, alone.precision, atol=1e-2)
assert len(set(comm.allgather(ours.precision.tobytes()))) == 1

M = T[:, 0, own]
twice = sparse.coo_array(([1.0, 2.0], ([0, 0], [1, 1])), M.shape) if is_last else stored(M)
for message, call in {
    "infinite|finite": lambda: matrix.complete(M * (np.inf if is_last else 1), 1.0, comm=comm),
    "shape of M": lambda: matrix.nmf(M[is_last:], 2, comm=comm),
    "lam": lambda: matrix.robust_pca(M, 1.0 + is_last, 1.0, comm=comm),
    r"entry \(0, 6\) more than once": lambda: matrix.complete(twice, 1.0, comm=comm),
    "S": lambda: matrix.graphical_lasso(S * (1 + is_last), 0.3, comm=comm),
}.items():
    with pytest.raises(ValueError, match=message):
        call()
with pytest.raises(Exception, match="division by zero"):
    matrix.complete(M, 0.1, comm=comm, callback=lambda state: 1 / (not is_last) < 0)
print("agreed")
