"""A program that saves one sheet of a workbook as CSV. It imports nothing of fpa_rs, and so starts at once.

It reads the search path and the arguments of `convert` as JSON, and answers in JSON.
"""

import csv
import json
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

#: The most cells of text that are shown to the caller, for it to find their decimal mark.
_MOST_MARKED = 1000
_NUMERAL = re.compile(r"[+\-\u2212]?[\d\s']*[.,][\d\s'.,]*\d([eE][+-]?\d+)?")


def convert(
    path: str, sheet: str | None, out: str | None, skip: int, point: str, spare: float
) -> dict[str, Any]:
    """The sheets' names, and that of the one written to `out`: by default, the first visible one with cells.

    Also the lines and the cells of text that are "marked" as numbers are, and how many cells are "merged".
    """
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    _limit_memory(int(spare))
    with open(path, "rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if out is None:
        return {"names": names}
    hidden = {each.name for each in book.sheets_metadata if each.visible != SheetVisibleEnum.Visible}
    sheets = map(book.get_sheet_by_name, sorted(names, key=hidden.__contains__) if sheet is None else [sheet])
    found = next((each for each in sheets if each.height), None)
    rows: Any = [] if found is None else found.to_python()
    top, left = (found and found.start) or (0, 0)
    merged = _complete(rows, top, left, found, path) if found else 0
    marked: list[tuple[int, str]] = []

    def spelt(line: int, cell: Any) -> str:
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", point)
        text = " ".join(str(cell).split())
        if len(marked) < _MOST_MARKED and _NUMERAL.fullmatch(text):
            marked.append((line, text))
        return text

    with open(out, "w", encoding="utf-8", newline="\n") as lines:
        csv.writer(lines, lineterminator="\n").writerows(
            [spelt(line, cell) for cell in row] if line > skip and row.count("") < len(row) else ()
            for line, row in enumerate([[]] * top + rows, start=1)
        )
    return {
        "names": names,
        "name": names[0] if found is None else found.name,
        "marked": marked,
        "merged": merged,
    }


def _complete(rows: list[list[Any]], top: int, left: int, sheet: Any, path: str) -> int:
    """Fills in what calamine gives as empty: errors, and the rows under a merged cell. Counts the second."""
    for row, column, error in _errors(path, sheet.name):
        if 0 <= row - top < len(rows) and 0 <= column - left < len(rows[row - top]):
            rows[row - top][column - left] = error
    count = 0
    for (first, column), (last, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        spanned = rows[max(first - top, 0) : max(last - top + 1, 0)]
        if len(spanned) > 1 and first >= top and 0 <= column - left < len(spanned[0]):
            count += 1
            for cells in spanned[1:]:
                # A row with nothing else in it is only the lower part of a tall one.
                cells[column - left] = spanned[0][column - left] if cells.count("") < len(cells) else ""
    return count


def _errors(path: str, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, the column and the text of each cell of an .xlsx sheet that holds an error, such as #REF!."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
            return
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{n}"))
            for n in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        own = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
        link = next(value for key, value in own.items() if key.endswith("}id"))
        target = next(each.get("Target", "") for each in links if each.get("Id") == link)
        with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as file:
            rest = b""
            while chunk := file.read(1 << 20):
                whole, _, rest = (rest + chunk).rpartition(b"row>")
                cells = (
                    re.finditer(rb'<(?:\w+:)?c ([^>]*\bt="e"[^>]*)>.*?[<:]v>([^<]*)', whole, re.DOTALL)
                    if b't="e"' in whole
                    else ()
                )
                for cell in cells:
                    if place := re.search(rb'\br="([A-Z]+)(\d+)"', cell[1]):
                        column = sum((letter - 64) * 26**at for at, letter in enumerate(place[1][::-1]))
                        yield int(place[2]) - 1, column - 1, cell[2].decode()


def _limit_memory(spare: int) -> None:
    """So that an allocation fails at once, and the system kills nobody. Nor does that leave a core file."""
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        least = spare if soft == resource.RLIM_INFINITY else min(soft, spare)
        resource.setrlimit(resource.RLIMIT_DATA, (max(least, 0), hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


if __name__ == "__main__":
    sys.path[:], job = json.load(sys.stdin)
    try:
        answer = convert(**job)
    except MemoryError:
        raise
    except BaseException as error:  # Calamine's panics are no `Exception`.
        answer = {"error": str(error)}
    json.dump(answer, sys.stdout)
