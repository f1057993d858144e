"""Real runs under mpirun. The programs in `ranks/` hold the assertions."""

import json
import signal
from pathlib import Path

import pytest
from launch import run

PROGRAMS = Path(__file__).with_name("ranks")


@pytest.mark.parametrize("ranks", [1, 2, 3, 32])
def test_ranks_agree_with_one_process(ranks, tmp_path):
    done = run(ranks, "-m", "mpi4py", PROGRAMS / "agreement.py", tmp_path)
    assert done.stdout.count("agreed") == ranks, done.stderr


@pytest.mark.parametrize("ranks", [2, 3])
def test_a_fault_on_one_rank_ends_the_call_on_all(ranks):
    done = run(ranks, "-m", "mpi4py", PROGRAMS / "faults.py")
    assert done.stdout.count("survived") == ranks and done.returncode == 0, done.stderr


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
