"""Too little memory gives a fit or a `MemoryError` with the need, and never an abort."""

import fpa_rs
import numpy as np
import pytest
from fpa_rs._base import cgroups
from launch import in_new_process, run

#: Leaves a process so many megabytes beyond what it has.
LIMIT = """
        from scipy import sparse
        from fpa_rs._base.system_files import Path, numbers
        def leave(megabytes):
            used = 1024 * numbers(Path("/proc/self/status"))["VmSize"]
            ceiling = resource.getrlimit(resource.RLIMIT_AS)[1]
            resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 10**6, ceiling))
"""


def test_a_file_that_names_a_far_column(tmp_path):
    (tmp_path / "far.svm").write_text("1 99999999:1\n0 1:1\n")
    limited = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (4096 * 10**6,) * 2)\n"
    done = run(
        None,
        "-c",
        limited + "from fpa_rs._cli import main; sys.exit(main())",
        "fit",
        tmp_path / "far.svm",
        "--lam",
        0.1,
    )
    assert done.returncode == 2 and "MemoryError" in done.stderr and "GB of memory" in done.stderr


@pytest.mark.parametrize(
    "problem",
    [
        "sparse.csc_array(([1.0, 1.0], ([0, 1], [0, 999_999])), (2, 10**6)), np.arange(2.0), 0.1",
        "random.random((600_000, 2)), random.random(600_000), 1.0",
        "random.random((4, 300_000)), random.random(4), fpa_rs.L1L2(0, 1e5, np.ones(300_000))",
        "random.random((4, 300_000)), random.random(4), fpa_rs.GroupL2(0.1, 1000)",
        "(known := fpa_rs.datasets.nesterov(1300, 2600, 0.4)).A, known.b, 1.0",
    ],
    ids=["wide", "tall", "dense solution", "groups", "Gram matrix"],
)
def test_every_limit_gives_a_fit_or_an_error(problem):
    out = in_new_process(
        LIMIT
        + f"""
        random = np.random.default_rng(0)
        problem = {problem}
        fpa_rs.solve(np.eye(2), np.ones(2), 0.1, threads=2)
        for megabytes in np.geomspace(10, 500, 14).astype(int).tolist():
            leave(megabytes)
            try:
                print(fpa_rs.solve(*problem, intercept=True, tol=1e-3, threads=2).converged)
            except MemoryError as error:
                assert "B of memory" in str(error) or "Unable to allocate" in str(error)
    """
    )
    assert out.split()[-1] == "True"


def test_one_rank_short_of_memory_stops_all():
    in_new_process(
        LIMIT
        + """
        A = sparse.csc_array((2, 5 * 10**6))
        if comm.rank == 1:
            leave(300)
        with pytest.raises(MemoryError, match=r"on rank 1: .* needs about 7.. MB"):
            fpa_rs.solve(A, np.ones(2), 0.1, comm=comm)
        greedy = lambda _: np.ones(10**9 * comm.rank).all()
        with pytest.raises(MemoryError, match="on rank 1: Unable to allocate"):
            fpa_rs.solve(np.eye(2), np.ones(2), 0.1, comm=comm, callback=greedy)
    """,
        ranks=2,
    )


def test_the_ranks_of_a_node_share_its_limit():
    in_new_process(
        """
        from scipy import sparse
        fpa_rs._base.cgroups.spare_memory = lambda: 250e6
        A = sparse.csc_array((2, 10**6))
        assert fpa_rs.solve(A, np.ones(2), 0.1).converged
        with pytest.raises(MemoryError, match="for the ranks on this node"):
            fpa_rs.solve(A, np.ones(2), 0.1, comm=comm)
    """,
        ranks=2,
    )


def test_a_control_groups_limit_holds(monkeypatch, tmp_path):
    monkeypatch.setattr(cgroups, "spare_memory", lambda: 60e6)
    monkeypatch.setattr(cgroups, "memory_limits", lambda: {tmp_path: 10**8})
    A = np.ones((2000, 2500), np.float32)
    np.savez_compressed(tmp_path / "A.npz", A=A)
    for call in (
        lambda: fpa_rs.solve(A.astype(np.float16), A[:, 0], 1),
        lambda: fpa_rs.matrix.robust_pca(A, 1, 1),
        lambda: fpa_rs.datasets.nesterov(2000, 5000, 0.1),
    ):
        with pytest.raises(MemoryError, match=r"needs about \d+ MB"):
            call()
    assert fpa_rs.load(tmp_path / "A.npz").A.shape == A.shape
    monkeypatch.setenv("MPI_LOCALNRANKS", "8")
    with pytest.raises(MemoryError, match="160 MB of memory for 8 ranks"):
        fpa_rs.load(tmp_path / "A.npz")
