"""Real runs under mpirun. The programs in `ranks/` hold the assertions."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import launch
import numpy as np
import pytest
import routes
from launch import in_new_process, run

PROGRAMS = Path(__file__).with_name("ranks")


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 32])
def test_ranks_agree_with_one_process(ranks, tmp_path):
    done = run(ranks, "-m", "mpi4py", PROGRAMS / "agreement.py", tmp_path)
    assert done.stdout.count("agreed") == ranks, done.stderr


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("program", ["signals.py", "matrices.py"])
def test_signals_and_matrices_on_several_ranks(program, ranks, tmp_path):
    done = run(ranks, "-m", "mpi4py", PROGRAMS / program, tmp_path)
    assert done.stdout.count("agreed") == ranks, done.stderr


def test_the_command_completes_on_several_ranks(tmp_path):
    (tmp_path / "t.csv").write_text(
        "".join(f"{i},{j},{i * j % 7}\n" for i in range(4, 16) for j in range(i % 3, 11))
    )
    words = "-m", "fpa_rs", "complete", tmp_path / "t.csv", "--lam", "1", "--json"
    alone, shared = (json.loads(run(ranks, *words).stdout) for ranks in (1, 3))
    assert shared["entries"] == alone["entries"] == 120
    assert shared["objective"] == pytest.approx(alone["objective"], rel=2e-6)


def test_every_route_on_several_ranks(tmp_path):
    pytest.importorskip("cvxpy")
    (tmp_path / "optima.json").write_text(json.dumps({name: routes.optimum(name) for name in routes.MODELS}))
    done = run(3, "-m", "mpi4py", PROGRAMS / "forced.py", tmp_path)
    assert done.stdout.count("agreed") == 3, done.stderr


@pytest.mark.parametrize("ranks", [2, 3])
def test_a_fault_on_one_rank_ends_the_call_on_all(ranks):
    done = run(ranks, "-m", "mpi4py", PROGRAMS / "faults.py")
    assert done.stdout.count("survived") == ranks and done.returncode == 0, done.stderr


@pytest.mark.parametrize("ranks", [2, 3])
def test_an_exception_at_any_moment_ends_the_call_on_all(ranks, tmp_path):
    done = run(ranks, "-m", "mpi4py", PROGRAMS / "injected.py", tmp_path / "run")
    assert done.stdout.count("survived") == ranks and done.returncode == 0, done.stderr


SRUN = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
DEMO = ["-m", "fpa_rs", "demo", "--rows", "9", "--columns", "9"]


def test_srun_without_mpi_is_refused():
    for done in (
        run(None, *DEMO, **SRUN),
        run(
            None,
            "-c",
            "import fpa_rs, mpi4py.MPI as m; fpa_rs.lam_max([[1]], [1], comm=m.COMM_WORLD)",
            **SRUN,
        ),
    ):
        assert done.returncode != 0 and "--mpi=" in done.stderr and not done.stdout


def test_a_launcher_that_does_not_tell_the_size():
    if "PMI_SIZE" in foreign_launcher():  # Open MPI's ranks find each other by PMIx alone.
        words = ["-n", "2", "env", "-u", "OMPI_COMM_WORLD_SIZE", "-u", "OMPI_COMM_WORLD_LOCAL_SIZE"]
    else:
        words = ["-pmi-port", "-n", "2"]
        for alone in (run(None, *DEMO, PMIX_RANK=rank) for rank in "01"):
            assert "solving alone" in alone.stderr and "converged" in alone.stdout
    command = [launch.MPIRUN, *words, sys.executable, *DEMO]
    done = subprocess.run(command, env=launch.ENVIRONMENT, capture_output=True, timeout=120)
    assert done.stdout.count(b"converged") == done.stdout.count(b"on 2 ranks") == 1


def test_a_script_under_srun_may_solve_alone():
    done = run(None, "-c", f"import subprocess, sys; subprocess.run([sys.executable, *{DEMO}])", **SRUN)
    assert "warning" in done.stderr and "--mpi=" in done.stderr and "converged" in done.stdout


def test_a_rank_may_run_the_command_by_itself():
    in_new_process(
        f"""
        import subprocess
        for words, expected in ((["-m", "fpa_rs", "--help"], "usage"), ({DEMO}, "converged")):
            for close_fds in (True, False):
                command = [sys.executable, *words]
                done = subprocess.run(command, capture_output=True, text=True, close_fds=close_fds)
                assert done.returncode == 0 and expected in done.stdout and " ranks" not in done.stdout, done
    """,
        ranks=2,
    )


def test_a_wrapper_script_still_joins_the_ranks():
    script = ["sh", "-c", f"'{sys.executable}' {' '.join(DEMO)}; true"]
    done = subprocess.run(
        [launch.MPIRUN, "-n", "2", *script], env=launch.ENVIRONMENT, capture_output=True, timeout=120
    )
    assert done.stdout.count(b"on 2 ranks") == 1


def test_blas_keeps_to_a_ranks_share():
    in_new_process(
        """
        from threadpoolctl import threadpool_info
        counts = lambda: [library["num_threads"] for library in threadpool_info()]
        before, during = counts(), []
        fpa_rs.solve(np.eye(2), np.ones(2), 0.1, comm=comm, callback=lambda _: during.extend(counts()))
        assert counts() == before and max(during) <= max(os.cpu_count() // 2, 1)
    """,
        ranks=2,
        OPENBLAS_NUM_THREADS=str(os.cpu_count()),
    )


def test_a_pipe_that_only_one_rank_has():
    command = [
        launch.MPIRUN,
        "-n",
        "2",
        sys.executable,
        "-m",
        "fpa_rs",
        "fit",
        "/dev/stdin",
        "--lam",
        "0",
        "--json",
    ]
    table = b"a,b,y\n1,0,2\n0,1,3\n1,1,5\n0,0,0\n"
    done = subprocess.run(command, input=table, env=launch.ENVIRONMENT, capture_output=True, timeout=120)
    if "PMI_SIZE" in foreign_launcher():  # Under Open MPI.
        assert done.returncode == 2 and b"give a file" in done.stderr
    else:
        assert json.loads(done.stdout)["coefficients"] == pytest.approx({"a": 2, "b": 3})


@pytest.mark.parametrize("nodes", [1, 2])
def test_a_file_is_unpacked_once_on_each_node(nodes, tmp_path):
    np.savetxt(tmp_path / "A.csv.gz", np.arange(40).reshape(8, 5), delimiter=",")
    in_new_process(
        f"""
        import platform, tempfile
        platform.node, made, make = lambda: str(comm.rank % {nodes}), [], tempfile.TemporaryDirectory
        tempfile.TemporaryDirectory = lambda **options: made.append(1) or make(**options)
        data = fpa_rs.load({str(tmp_path / "A.csv.gz")!r}, comm=comm)
        assert data.A[:, 0].tolist() == list(range(comm.rank, 40, 5)) and comm.allreduce(len(made)) == {nodes}
    """,
        ranks=4,
    )


def test_sigterm_saves_within_an_iteration(tmp_path):
    """The launcher follows SIGTERM with SIGKILL, and here the iteration would never end."""
    program = f"""if True:
        import fpa_rs, os, time
        from mpi4py.MPI import COMM_WORLD as comm
        from fpa_rs._driver import checkpoint
        checkpoint._INTERVAL = 1e9
        known = fpa_rs.datasets.nesterov(60, 200, 0.05, comm=comm)
        stall = lambda state: state.iteration == 8 and (os.write(1, b"%d\\n" % os.getpid()), time.sleep(60))
        file = {str(tmp_path / "run")!r}
        fpa_rs.solve(known.A, known.b, 1, method="fpa", comm=comm, callback=stall, checkpoint=file)
    """

    def saved():
        with np.load(tmp_path / "run") as file:
            return len(file["log"])

    process = launch.start(2, "-c", program)
    ranks = [int(process.stdout.readline()) for _ in range(2)]
    assert saved() == 1
    process.send_signal(signal.SIGTERM)
    is_saved = any(saved() == 7 or time.sleep(0.05) for _ in range(400))
    for rank in ranks:
        with contextlib.suppress(ProcessLookupError):
            os.kill(rank, signal.SIGKILL)
    launch.finish(process)
    assert is_saved


def test_a_launcher_of_another_mpi_is_noticed():
    """Its processes each start alone, with only its variables to show for it."""
    done = run(1, "-m", "fpa_rs", "demo", "--rows", 9, "--columns", 9, **foreign_launcher())
    assert done.returncode != 0 and "another MPI" in done.stderr and "Traceback" not in done.stderr


def foreign_launcher():
    vendor = run(
        None,
        "-c",
        "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.get_vendor())",
    )
    return {"PMI_SIZE" if "Open MPI" in vendor.stdout else "OMPI_COMM_WORLD_SIZE": "4"}


@pytest.mark.parametrize("task", ["solve", "path"])
@pytest.mark.parametrize(
    ("ending", "before", "after"),
    [(signal.SIGTERM, 2, 3), (signal.SIGKILL, 3, None), (signal.SIGTERM, None, 2)],
)
def test_a_killed_run_resumes_on_other_ranks(task, ending, before, after, tmp_path):
    program, file = PROGRAMS / "resumable.py", tmp_path / "run"
    whole = json.loads(run(None, program, task, tmp_path / "whole").stdout)
    killed = run(before, program, task, file, int(ending), 12, SAVE_ALWAYS="1" * (ending == signal.SIGKILL))
    assert killed.returncode != 0 and "objective" not in killed.stdout
    resumed = json.loads(run(after, program, task, file).stdout)
    assert resumed["objective"] == pytest.approx(whole["objective"], rel=1e-6)
    assert resumed["calls"] <= whole["calls"] - 5 and resumed["iterations"] >= resumed["calls"] + 8


def test_the_command_prints_once(tmp_path):
    (tmp_path / "data.csv").write_text("a,b,c,y\n1,0,2,1\n0,1,1,3\n2,1,0,2\n1,3,1,7\n0,0,1,0\n")
    alone, shared = (
        json.loads(run(n, "-m", "fpa_rs", "fit", tmp_path / "data.csv", "--lam", 0.1, "--json").stdout)
        for n in (None, 4)
    )
    assert shared["coefficients"] == pytest.approx(alone["coefficients"])
    refused = run(2, "-m", "fpa_rs", "fit", tmp_path / "data.csv", "--lam", 1, "--target", "z")
    assert refused.returncode == 2 and refused.stderr.count("fpa-rs: error") == 1
