"""The manual's examples run as written, and its links lead somewhere."""

import re
import sys
from pathlib import Path

import launch
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = "import warnings, fpa_rs\nwarnings.simplefilter('error', fpa_rs.ConvergenceWarning)\n"
    program += "\n".join(blocks(page, "python"))
    runs = [launch.run(2 if "mpi4py" in program else None, "-c", program, MPLBACKEND="agg")]
    for line in "".join(blocks(page, "console")).splitlines():
        runs.append(launch.run(None, Path(sys.executable).with_name("fpa-rs"), *line.split()[2:]))
    assert [run.stderr for run in runs if run.returncode] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()
