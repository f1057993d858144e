"""Checkpoints in one process; `test_mpi.py` kills runs and changes their ranks."""

import errno
import json
import os
import random
import signal
import time
from pathlib import Path

import fpa_rs
import launch
import numpy as np
import pytest
from fpa_rs import GroupL2, solve
from reference import regression
from scipy import sparse

A, B = regression(60, 40, correlation=0.5)


def stop_at(iteration):
    return lambda state: state.iteration >= iteration


@pytest.fixture
def saved(tmp_path):
    with pytest.warns(fpa_rs.ConvergenceWarning):
        solve(A, B, 1.0, method="fpa", max_iter=25, checkpoint=tmp_path / "run")
    return tmp_path / "run"


def test_a_resumed_run_continues_the_same_iterates(saved):
    resumed, whole = solve(A, B, 1.0, method="fpa", checkpoint=saved), solve(A, B, 1.0, method="fpa")
    np.testing.assert_allclose(resumed.history.objective[:60], whole.history.objective[:60], rtol=1e-12)
    assert resumed.converged and (np.diff(resumed.history.seconds) >= 0).all()


def test_the_method_and_the_layout_may_change(saved):
    finished = solve(sparse.csr_array(A), B, 1.0, checkpoint=saved)
    assert 25 < finished.iterations == solve(A, B, 1.0, checkpoint=saved).iterations < 35


@pytest.mark.parametrize(
    "change",
    [
        {"A": A + 1e-6 * (np.arange(A.size) == 77).reshape(A.shape)},
        {"A": A[:, ::-1]},
        {"A": 2 * A},
        {"b": B + 1e-9},
        {"penalty": 2.0},
        {"penalty": GroupL2(1.0, 2)},
        {"bounds": (0, None)},
        {"intercept": True},
    ],
)
def test_another_problem_is_refused(saved, change):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match="other data or another problem"):
        solve(**{"A": A, "b": B, "penalty": 1.0, **change}, checkpoint=saved)
    assert saved.read_bytes() == before


def test_damage_is_refused_or_harmless(saved):
    good, expected = saved.read_bytes(), solve(A, B, 1.0, method="fpa", callback=stop_at(26)).objective
    flipped = (good[:at] + bytes([good[at] ^ 0x55]) + good[at + 1 :] for at in range(0, len(good), 13))
    refused = 0
    for damaged in (b"", b"text", good[: len(good) // 2], *flipped):
        saved.write_bytes(damaged)
        try:
            result = solve(A, B, 1.0, method="fpa", checkpoint=saved, callback=stop_at(0))
        except ValueError as error:
            refused += 1
            assert "damaged" in str(error) and saved.read_bytes() == damaged
        else:  # The byte was a date, or the like.
            assert result.objective == pytest.approx(expected, rel=1e-12)
    assert refused > len(good) / 13 / 2


def test_a_newer_format_is_named(saved):
    with np.load(saved) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes()) | {"version": 2}
    with saved.open("wb") as file:
        np.savez(file, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match="version 2"):
        solve(A, B, 1.0, checkpoint=saved)


def test_a_full_disk_keeps_the_last_good_one(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space"):
        assert solve(A, B, 1.0, checkpoint=saved).converged
    assert saved.read_bytes() == before and os.listdir(saved.parent) == ["run"]


def test_kill_at_any_moment(tmp_path):
    command = None, Path(__file__).parents[1] / "parallel/ranks/resumable.py", "solve", tmp_path / "run"
    moments = random.Random(0)
    for _ in range(6):
        earlier = command[-1].exists() and command[-1].stat().st_mtime_ns
        process = launch.start(*command, SAVE_ALWAYS="1")
        while process.poll() is None and earlier == (command[-1].exists() and command[-1].stat().st_mtime_ns):
            time.sleep(0.001)
        time.sleep(0.02 * moments.random())
        process.send_signal(signal.SIGKILL)
        assert launch.finish(process).stderr == ""
    known = fpa_rs.datasets.nesterov(60, 200, 0.05)
    assert json.loads(launch.run(*command).stdout)["objective"] == pytest.approx(known.objective, rel=1e-10)
    assert os.listdir(tmp_path) == ["run"]


@pytest.mark.parametrize("task", ["solve", "path"])
def test_version_1_still_opens(task, tmp_path):
    """`stored/` holds what this problem's runs saved, after three iterations, in the first release."""
    rows, columns = np.arange(12)[:, None], np.arange(9)
    X, y, file = (
        (rows * 7 + columns**2 * 3 + rows * columns) % 11 - 5.0,
        np.arange(12.0) % 5,
        tmp_path / "run",
    )
    file.write_bytes((Path(__file__).parents[1] / "stored" / f"{task}-1.checkpoint").read_bytes())
    seen = []
    options = {"checkpoint": file, "callback": seen.append}
    if task == "solve":
        assert solve(X, y, 2.0, method="fpa", **options).objective == pytest.approx(
            solve(X, y, 2.0).objective
        )
        assert seen[0].iteration == 4
    else:
        lams = [16, 8, 4, 2, 1]
        resumed = fpa_rs.path(X, y, lams=lams, **options)
        np.testing.assert_allclose(resumed.objectives, fpa_rs.path(X, y, lams=lams).objectives, rtol=1e-6)
        assert len(seen) < resumed.iterations.sum()


def test_standardised_data_are_known_by_their_own_units(tmp_path):
    options = {"standardize": True, "bounds": (-1, 1), "lams": [3, 1], "checkpoint": tmp_path / "run"}
    first = fpa_rs.path(A, B, **options)
    np.testing.assert_array_equal(fpa_rs.path(np.asfortranarray(A), B, **options).x, first.x)
    with pytest.raises(ValueError, match="other data"):
        fpa_rs.path(10 * A, B, **options)


def test_cross_validation_resumes(tmp_path):
    with pytest.warns(fpa_rs.ConvergenceWarning):
        fpa_rs.cross_validate(A, B, n_lams=9, max_time=0, checkpoint=tmp_path / "run")
    resumed = fpa_rs.cross_validate(A, B, n_lams=9, checkpoint=tmp_path / "run")
    np.testing.assert_allclose(resumed.scores, fpa_rs.cross_validate(A, B, n_lams=9).scores, rtol=1e-4)
