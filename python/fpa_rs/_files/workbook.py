"""Excel's and OpenDocument's workbooks. A sheet is read as the CSV file that it would be saved as."""

import csv
import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base.extras import require
from . import delimited, limits
from .arrays import damage_reported
from .names import find, listed
from .request import Request
from .table import Sheet
from .text import Text


def read(path: Path, request: Request) -> Sheet:
    """Collective."""
    calamine = require("python_calamine", "tables", "a workbook")
    limits.check_memory(50 * path.stat().st_size)
    with damage_reported("a workbook"), path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    names, notes = book.sheet_names, []
    with damage_reported("a workbook"):
        filled = (name for name in names if book.get_sheet_by_name(name).height)
        name = next(filled, names[0]) if request.sheet is None else None
    if name is None:
        name = names[find(request.sheet, names, "sheet")]  # type: ignore[arg-type]
    elif len(names) > 1:
        notes.append(f"Read the sheet {name!r}, and not {listed([n for n in names if n != name])}.")
    with damage_reported("a workbook"):
        sheet = book.get_sheet_by_name(name)
        rows = [[]] * (sheet.start or [0])[0] + sheet.to_python()
    with Text.rewritten(_lines(rows, request.skip)) as text:
        found = delimited.read(text, replace(request, delimiter=",", decimal=request.decimal or "."))
    return replace(found, notes=notes + found.notes)


def _lines(rows: list[list[Any]], skip: int) -> Iterator[str]:
    for number, row in enumerate(rows):
        line = io.StringIO()
        cells = (
            repr(x).removesuffix(".0") if isinstance(x, float) else " ".join(str(x).split()) for x in row
        )
        csv.writer(line, lineterminator="\n").writerow(cells if number >= skip else ())
        yield line.getvalue()
