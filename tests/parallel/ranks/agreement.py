"""Run under mpirun: every rank must get the answer of one process."""

import sys
import warnings
from pathlib import Path

import fpa_rs
import genotypes
import numpy as np
import pandas as pd
import pytest
from fpa_rs import L1, L1L2, GroupL2, SparseGroup, datasets, solve
from fpa_rs._files.dataset import with_gaps
from fpa_rs._parallel import mpi
from fpa_rs._parallel.joining import joined
from fpa_rs.methods import FPA, GRock, LineSearch
from models import LOSSES as FURTHER
from models import data as further_data
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from reference import penalties, regression
from scipy import sparse

warnings.simplefilter("error")
world = MPI.COMM_WORLD


def uneven(comm, n, step=1):
    """This rank's columns. With three ranks or more, some have none."""
    weights = np.resize([3, 1] if comm.size == 2 else [2, 0, 5], comm.size)
    edges = np.append(0, weights.cumsum()) * (n // step) // weights.sum() * step
    return slice(*edges[comm.rank : comm.rank + 2])


def same(comm, ours, alone):
    assert ours.converged and abs(ours.objective - alone.objective) <= ours.gap + alone.gap
    assert len(set(comm.allgather((ours.x.tobytes(), ours.intercept, ours.gap, ours.iterations)))) == 1


def lasso(comm):
    for density in (0.05, 0.2):
        whole, own = datasets.nesterov(200, 1000, density), datasets.nesterov(200, 1000, density, comm=comm)
        assert_array_equal(own.A, whole.A[:, own.columns])
        assert_array_equal(own.b, whole.b)
        alone = solve(whole.A, whole.b, 1.0)
        for A in (own.A, whole.A[:, uneven(comm, 1000)]):
            same(comm, ours := solve(A, own.b, 1.0, comm=comm), alone)
            assert ours.objective - whole.objective <= ours.gap and ours.iterations <= 1.5 * alone.iterations
    small = datasets.nesterov(40, 96, 0.05)
    ours = solve(small.A[:, uneven(comm, 96)], small.b, 1.0, method="fpa", comm=comm)
    same(comm, ours, alone := solve(small.A, small.b, 1.0, method="fpa"))
    assert_allclose(ours.history.objective[:20], alone.history.objective[:20])


def sub_communicator(comm):
    half = comm.Split(comm.rank % 2)
    A, b = regression(50, 64, seed=comm.rank % 2)
    same(half, solve(A[:, uneven(half, 64)], b, 1.0, comm=half), solve(A, b, 1.0))


def models(comm):
    own, weights = uneven(comm, 120, 6), np.resize([1, 2, 0.5, np.inf], 120)
    weights[[5, 110]] = 0
    labels, by_group = np.arange(120)[::-1] // 6 * 2 + np.arange(120) % 2, np.linspace(0, 2, 40)
    kinds = [
        lambda at: L1(2.0, weights[at]),
        lambda at: L1L2(1.0, 1.0),
        lambda at: GroupL2(3.0, 3),
        lambda at: SparseGroup(0.5, 2.0, labels[at], by_group),
        lambda at: GroupL2(3.0, np.arange(120)[at].reshape(-1, 3) - (at.start or 0)),
    ]
    for loss in ("squared", "logistic", "squared_hinge"):
        A, b = regression(150, 120, loss=loss, correlation=0.5, density=0.3)
        for number, penalty in enumerate(kinds):
            X, upper = sparse.csc_array(A) if (number + comm.rank) % 2 else A, np.linspace(0.1, 1, 120)
            options = {
                "loss": loss,
                "intercept": True,
                "sample_weight": np.arange(150) % 3,
                "x0": np.full(120, 0.01),
            }
            alone = solve(A, b, penalty(slice(None)), bounds=(None, upper), **options)
            for method in ["auto", *[FPA(surrogate="newton", blocks=6, step=LineSearch())] * (number == 3)]:
                same(
                    comm,
                    solve(
                        X[:, own],
                        b,
                        penalty(own),
                        bounds=(None, upper[own]),
                        method=method,
                        tol=1e-6 if method == "auto" else 1e-2,
                        comm=comm,
                        **options,
                    ),
                    alone,
                )


def shared_matrices(comm):
    """Large enough for the ranks to share out Gram matrices and their factors."""
    dense = regression(500, 1200, correlation=0.9)
    scattered = regression(1500, 1200, density=0.02)
    known = datasets.nesterov(1500, 4000, 0.35, comm=comm)
    result = solve(known.A, known.b, known.lam, comm=comm)
    assert result.converged and result.objective - known.objective <= result.gap
    for A, b, ratio in ((*dense, 1e-4), (sparse.csc_array(scattered[0]), scattered[1], 1e-3)):
        options = {"lam_ratio": ratio, "n_lams": 6, "intercept": True}
        ours, alone = (
            fpa_rs.path(A[:, uneven(comm, 1200)], b, comm=comm, **options),
            fpa_rs.path(A, b, **options),
        )
        assert_allclose(ours.objectives, alone.objectives, rtol=2e-6)
        again = fpa_rs.path(A[:, uneven(comm, 1200)], b, comm=comm, **options)
        assert_array_equal(ours.x, again.x)


def the_rest(comm):
    A, b = regression(50, 36)
    own = A[:, uneven(comm, 36)]
    for method in ("fista", GRock(2), "gauss_seidel", "admm"):
        same(comm, solve(own, b, 3.0, method=method, comm=comm), solve(A, b, 3.0))
    ours, alone = (
        fpa_rs.cross_validate(X, b, n_lams=5, standardize=True, tol=1e-10, comm=c)
        for X, c in ((own, comm), (A, None))
    )
    assert_allclose(ours.scores, alone.scores, rtol=1e-6)
    assert_allclose(
        fpa_rs.minimize(lambda x: (x @ x / 2 - x.sum(), x - 1), [0, 3], comm=comm).x, 1, atol=1e-5
    )


def crews(comm):
    """Folds side by side, each on ranks that take over the others' columns and their terms."""
    A, b = regression(60, 36, density=0.5)
    own, weights, upper = uneven(comm, 36, 3), np.resize([1, 0.5, 2], 36), np.linspace(0.1, 2, 36)
    X = sparse.csc_array(A) if comm.rank == 1 else A
    for penalty in (
        lambda at: L1(1, weights[at]),
        lambda at: SparseGroup(1, 2, np.arange(36)[::-1][at] // 3),
    ):
        options = {"n_lams": 4, "tol": 1e-10, "intercept": True}
        alone = fpa_rs.cross_validate(A, b, penalty(slice(None)), bounds=(None, upper), **options)
        for n_jobs in (None, 1, 2):
            ours = fpa_rs.cross_validate(
                X[:, own], b, penalty(own), bounds=(None, upper[own]), n_jobs=n_jobs, comm=comm, **options
            )
            assert_allclose(ours.scores, alone.scores, rtol=1e-4)


def further_models(comm):
    for name, loss in FURTHER.items():
        A, b = further_data(name, 48, 24)
        options = {"loss": loss, "intercept": True, "standardize": True}
        for penalty in (L1(2.0, np.arange(24) > 0), GroupL2(3.0, 2), fpa_rs.MCP(4.0, 1.0)):
            alone = solve(A, b, penalty, offset=A[:, 1], **options)
            for shard in ("columns", "rows")[: 1 if hasattr(loss, "ties") else 2]:
                rows, own = (
                    (uneven(comm, 48), slice(None)) if shard == "rows" else (slice(None), uneven(comm, 24, 2))
                )
                ours = solve(
                    A[rows, own], b[rows], penalty, offset=A[rows, 1], comm=comm, shard=shard, **options
                )
                assert ours.converged and abs(ours.objective / alone.objective - 1) < 2e-6
        options |= {"n_lams": 3, "lam_ratio": 0.2, "cv": 3, "tol": 1e-10}
        ours = fpa_rs.cross_validate(A[:, uneven(comm, 24)], b, comm=comm, **options)
        assert_allclose(ours.scores, fpa_rs.cross_validate(A, b, **options).scores, rtol=1e-4)


def files(comm, folder):
    A, b = regression(40, 60)
    A *= np.random.default_rng(0).random(A.shape) < np.linspace(1, 0.05, 60)
    if comm.rank == 0:
        np.save(folder / "A.npy", A)
        sparse.save_npz(folder / "A.npz", sparse.csc_array(A))
        np.savetxt(folder / "A.csv", np.column_stack([A, b]), delimiter=",")
        lines = (
            f"{y} " + " ".join(f"{j + 1}:{a}" for j, a in enumerate(row) if a)
            for y, row in zip(b, A, strict=True)
        )
        (folder / "A.svm").write_text("\n".join(lines))
    comm.barrier()
    for name in ("A.npy", "A.npz", "A.csv", "A.svm"):
        data = fpa_rs.load(folder / name, groups=4, comm=comm)
        own = data.A.toarray() if sparse.issparse(data.A) else data.A
        assert_array_equal(np.hstack(comm.allgather(own)), A)
        assert data.columns.start % 4 == 0 and len(data.names) == own.shape[1]
        if sparse.issparse(data.A):
            assert abs(data.A.nnz - np.count_nonzero(A) / comm.size) <= 4 * 40
        part = fpa_rs.load(folder / name, comm=comm, shard="rows")
        own = part.A.toarray() if sparse.issparse(part.A) else part.A
        assert_array_equal(np.vstack(comm.allgather(own)), A)
        assert len(part.rows) == len(own) < 40 / comm.size + 10
    assert isinstance(fpa_rs.load(folder / "A.npy", comm=comm).A, np.memmap)


def messy_files(comm, folder):
    """Some ranks see neither a level nor a gap that another does."""
    calls = genotypes.calls(30, 12)
    if comm.rank == 0:
        rows = [f"s{i},{'uv'[i % 2] if i < 28 else 'w'},{i if i != 3 else ''},{i % 5}" for i in range(30)]
        (folder / "t.csv").write_text("\n".join([",kind,size,y", *rows]))
        (folder / "y.csv").write_text("\n".join([",y", *(f"s{i},{-i}" for i in reversed(range(30)))]))
        pd.read_csv(folder / "t.csv", index_col=0).to_parquet(folder / "t.parquet", row_group_size=7)
        genotypes.write(folder / "g", calls)
    comm.barrier()
    for name, options in (
        ("t.csv", {"missing": "mean"}),
        ("t.csv", {"missing": "drop", "target": folder / "y.csv"}),
        ("t.parquet", {"missing": "mean"}),
        ("g.bed", {"missing": "mean", "covariates": folder / "t.csv", "target": "y"}),
    ):
        alone = fpa_rs.load(folder / name, **options)
        for shard, join in (("columns", np.hstack), ("rows", np.vstack)):
            data = fpa_rs.load(folder / name, comm=comm, shard=shard, **options)
            dense = [d.A.toarray() if name == "g.bed" else d.A for d in (data, alone)]
            assert_allclose(join(comm.allgather(dense[0])), dense[1])
            assert_array_equal(data.b, alone.b[data.rows] if shard == "rows" else alone.b)
            assert data.notes == alone.notes and data.names == [alone.names[j] for j in data.columns]
    with pytest.raises(ValueError, match="line 5, column 'size': missing"):
        fpa_rs.load(folder / "t.csv", comm=comm)


def by_rows(comm, folder):
    """Sorted by class, so that some ranks have just one."""
    own, weights, upper = uneven(comm, 150), np.arange(150) % 3, np.linspace(0.1, 1, 24)
    for loss in ("squared", "logistic", "squared_hinge"):
        A, b = regression(150, 24, loss=loss, correlation=0.5, density=0.3)
        A, b = A[b.argsort()], np.sort(b)
        for number, penalty in enumerate(penalties(24, 2.0).values() if comm.size < 7 else [2.0]):
            X = sparse.csr_array(A) if number % 2 else A
            options = {
                "loss": loss,
                "intercept": True,
                "standardize": number % 3 == 0,
                "bounds": (None, upper),
            }
            ours = solve(
                X[own], b[own], penalty, sample_weight=weights[own], comm=comm, shard="rows", **options
            )
            same(comm, ours, solve(A, b, penalty, sample_weight=weights, **options))
        options = {"loss": loss, "n_lams": 4, "lam_ratio": 0.1, "tol": 1e-10, "intercept": True}
        ours = fpa_rs.cross_validate(A[own], b[own], comm=comm, shard="rows", **options)
        assert_allclose(ours.scores, fpa_rs.cross_validate(A, b, **options).scores, rtol=1e-4)
    for method in ("fista", FPA(surrogate="newton", blocks=6, step=LineSearch())):
        ours = solve(A[own], b[own], 3.0, loss=loss, method=method, tol=1e-2, comm=comm, shard="rows")
        same(comm, ours, solve(A, b, 3.0, loss=loss))
    options = {"method": "fpa", "checkpoint": folder / "rows", "comm": comm}
    with pytest.warns(fpa_rs.ConvergenceWarning):
        solve(A[own], b[own], 3.0, max_iter=3, shard="rows", **options)
    same(comm, solve(A[:, uneven(comm, 24)], b, 3.0, **options), solve(A, b, 3.0))
    with pytest.raises(ValueError, match="NaN"):
        solve(A[own] * (np.nan if comm.rank == 0 else 1), b[own], 3.0, comm=comm, shard="rows")
    for A, b in (regression(4000, 300, correlation=0.9), regression(4000, 300, density=0.02)):
        X, own = sparse.csr_array(A) if (A == 0).any() else A, uneven(comm, 4000)
        ours = fpa_rs.path(X[own], b[own], n_lams=12, intercept=True, comm=comm, shard="rows")
        assert_allclose(ours.objectives, fpa_rs.path(A, b, n_lams=12, intercept=True).objectives, rtol=2e-6)
    # So tall that the first Gram matrices are of a sample, and so narrow that Newton's steps are few.
    A, b = regression(60_000, 12, loss="logistic", correlation=0.9)
    own, options = uneven(comm, 60_000), {"loss": "logistic", "intercept": True}
    ours, alone = solve(A[own], b[own], 3.0, comm=comm, shard="rows", **options), solve(A, b, 3.0, **options)
    same(comm, ours, alone)
    assert ours.iterations <= alone.iterations + 2


def learnt_from_rows(comm, folder):
    """Means for gaps, the classes of a fold, and the intercepts of many classes, under both layouts."""
    calls, random = genotypes.calls(90, 12), np.random.default_rng(0)
    table = pd.DataFrame(calls[:, :3], columns=list("abc")).assign(w=np.arange(90) % 4)
    table["y"] = np.nansum(calls[:, :6], axis=1) + random.standard_normal(90)
    if comm.rank == 0:
        table.assign(IID=[f"s{i}" for i in range(90)]).to_csv(folder / "gaps.csv", index=False)
        genotypes.write(folder / "gaps", calls)
    comm.barrier()
    A, labels = random.standard_normal((300, 6)), np.append(np.arange(299) % 45, 45)
    for shard in ("columns", "rows"):
        for files in (
            {"file": folder / "gaps.csv"},
            {"file": folder / "gaps.bed", "covariates": folder / "gaps.csv"},
        ):
            found = []
            for sharing in ({"comm": comm, "shard": shard}, {}):
                data = fpa_rs.load(**files, target="y", id="IID", missing="mean", beside="w", **sharing)
                with joined(comm if data.rows is not None else None, "test") as row_ranks:
                    X = with_gaps(data, row_ranks)
                options = {"sample_weight": data.beside[0], "standardize": True, "n_lams": 3, "tol": 1e-10}
                found.append(fpa_rs.cross_validate(X, data.b, **options, **sharing).scores)
            assert_allclose(*found, rtol=1e-4)
        rows, columns = (
            (uneven(comm, 300), slice(None)) if shard == "rows" else (slice(None), uneven(comm, 6))
        )
        options = {
            "loss": "multinomial",
            "intercept": True,
            "cv": 2,
            "n_lams": 2,
            "lam_ratio": 0.5,
            "tol": 1e-10,
        }
        with pytest.warns(UserWarning, match="no row of some class"):
            ours = fpa_rs.cross_validate(A[rows, columns], labels[rows], comm=comm, shard=shard, **options)
            assert_allclose(ours.scores, fpa_rs.cross_validate(A, labels, **options).scores, rtol=1e-4)


lasso(world)
sub_communicator(world)
if world.size < 32:
    crews(world)
    by_rows(world, Path(sys.argv[1]))
if world.size <= 3:
    models(world)
    further_models(world)
    shared_matrices(world)
    the_rest(world)
    files(world, Path(sys.argv[1]))
    messy_files(world, Path(sys.argv[1]))
    learnt_from_rows(world, Path(sys.argv[1]))
    mpi.MESSAGE_BYTES = 1000  # As if the buffers were past what MPI can count.
    lasso(world)
print("agreed")
