"""Fixtures that several folders of tests share."""

import pytest
from fpa_rs._cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line of `fpa-rs` in an empty folder, checks its exit code, and gives what it has printed."""
    monkeypatch.chdir(tmp_path)

    def command(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()

    return command
