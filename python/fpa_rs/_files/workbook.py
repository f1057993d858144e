"""Excel's and OpenDocument's workbooks. A sheet is read as the CSV file that it would be saved as."""

import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base import memory
from .._base.extras import require
from .._parallel import launcher
from . import delimited, limits
from .cells import parse, told_mark
from .names import counted, find, listed
from .request import Request
from .table import Sheet
from .text import Text


def read(path: Path, request: Request) -> Sheet:
    """Collective."""
    require("python_calamine", "tables", "a workbook")
    limits.check_memory(50 * path.stat().st_size)
    name, notes = None, []
    if request.sheet is not None:
        names = _converted(path, None, None, 0)["names"]
        name = names[find(request.sheet, names, "sheet")]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        lines, point = Path(folder) / "lines", request.decimal or "."
        book = _converted(path, name, lines, request.skip, point)
        # Only cells of text need a decimal mark. The numbers are then written with the same.
        marked = [(line, [cell]) for line, cell in book["marked"]]
        if request.decimal is None and (told := told_mark(marked)) == ",":
            book = _converted(path, name, lines, request.skip, point := ",")
        elif request.decimal is None and told is None:
            doubts = [cell for _, (cell,) in marked if "," in cell and parse(cell, ".") is not None]
            notes += [
                f"Took the comma in {cell!r} for a separator of thousands: if not, give the decimal mark."
                for cell in doubts[:1]
            ]
        if name is None and (others := [other for other in book["names"] if other != book["name"]]):
            notes.append(f"Read the sheet {book['name']!r}, and not {listed(others)}.")
            request.asides.append(f"That is the sheet {book['name']!r}: the others are {listed(others, 12)}")
        if book["merged"]:
            notes.append(
                f"Repeated the value of {counted(book['merged'], 'merged cell')} in each row that it spans."
            )
        found = delimited.read(Text(lines, "utf-8"), replace(request, delimiter=",", decimal=point))
    return replace(found, notes=notes + found.notes)


def _converted(path: Path, sheet: str | None, out: Path | None, skip: int, point: str = ".") -> Any:
    """What `sheet_to_csv` answers.

    Calamine holds every cell up to a sheet's last, empty or not, and aborts if they do not fit. A few bytes
    can name any cell, so it runs in a process of its own, within the memory that is left.
    """
    spare = memory.spare_on_node(memory.capacity()) / launcher.local_size()
    job = {
        "path": str(path),
        "sheet": sheet,
        "out": out and str(out),
        "skip": skip,
        "point": point,
        "spare": min(spare, 2.0**60),
    }
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("sheet_to_csv.py"))]
    given = json.dumps([list(map(str, sys.path)), job])
    done = subprocess.run(command, input=given, capture_output=True, text=True, errors="replace")
    answer = {} if done.returncode else json.loads(done.stdout)
    if done.returncode or "Cell limit" in answer.get("error", ""):
        raise memory.NotEnoughMemory(
            "too large: a sheet reaches so far that its cells do not fit in the memory that is left. Is "
            "there a stray cell far from the table? Delete its row and column, or save the sheet as CSV"
        )
    if "error" in answer:
        raise ValueError(f"it cannot be read as a workbook: {answer['error']}")
    return answer
