"""What happens to a file that is already there, or that another process is writing."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import fpa_rs
import pytest
from fpa_rs._base.saving import replacing
from fpa_rs._cli import main
from launch import in_new_process
from reference import regression

FIT = ["fit", "data.csv", "--lam", "0.1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text("a,b,y\n1,0,1\n0,1,3\n2,1,2\n1,3,7\n")


@pytest.mark.parametrize("flag", ["--out", "--coefficients", "--plot"])
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_the_mode_and_a_link_are_kept(flag, mode):
    Path("old").touch()
    os.chmod("old", mode)
    os.symlink("old", "link")
    assert main([*FIT, flag, "link"]) == 0
    assert os.path.islink("link") and stat.S_IMODE(os.stat("old").st_mode) == mode and os.path.getsize("old")


def test_a_read_only_file_is_refused(capsys):
    fpa_rs.solve(*regression(), 1.0, checkpoint="old")
    before = Path("old").read_bytes()
    os.chmod("old", 0o444)
    assert main([*FIT, "--out", "old"]) == 2 and "read-only" in capsys.readouterr().err
    with pytest.raises(ValueError, match="read-only"):
        fpa_rs.solve(*regression(), 1.0, checkpoint="old")
    assert Path("old").read_bytes() == before


def test_an_unwritable_folder_is_refused_before_the_solve():
    os.mkdir("shut")
    Path("shut/old").touch()
    os.chmod("shut/old", 0o666)
    os.chmod("shut", 0o555)
    in_new_process("""
        from fpa_rs._base.saving import Path, check_writable
        if os.getuid() == 0:  # Nothing is shut to root.
            os.chroot("shut")
            os.chdir("/")
            os.setuid(65534)
        else:
            os.chdir("shut")
        with pytest.raises(ValueError, match="not a writable folder"):
            check_writable("--out", Path("old"))
    """)


@pytest.mark.parametrize("other", ["run", "run.2", "run.12ab"])
def test_saves_at_the_same_time_both_land(other):
    with replacing(Path(other)) as outer:
        with replacing(Path("run")) as inner:
            inner.write(b"first")
        assert Path("run").read_bytes() == b"first"
        outer.write(b"second")
    assert Path(other).read_bytes() == b"second" and set(os.listdir()) == {"data.csv", "run", other}


def test_the_longest_name_can_be_saved():
    assert main([*FIT, "--out", "n" * 255]) == 0


def test_the_file_and_then_its_folder_are_synced(monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append((stat.S_ISDIR(os.fstat(file).st_mode), os.path.exists("new")))
    )
    assert main([*FIT, "--out", "new"]) == 0 and synced == [(False, False), (True, True)]


@pytest.mark.parametrize("redirection", ["> log", ">> log", "| cat > log"])
def test_coefficients_on_standard_output_leave_the_summary(redirection):
    command = f"'{sys.executable}' -m fpa_rs {' '.join(FIT)} --coefficients /dev/stdout {redirection}"
    subprocess.run(command, shell=True, check=True)
    text = Path("log").read_text()
    assert text.startswith("feature,coefficient\n(intercept),") and "converged" in text
