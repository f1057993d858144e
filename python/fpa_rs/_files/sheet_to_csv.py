"""A program that saves one sheet of a workbook as CSV. It imports nothing of fpa_rs, and so starts at once.

It reads the search path and the arguments of `convert` as JSON, and answers in JSON.
"""

import csv
import json
import sys
from typing import Any


def convert(path: str, sheet: str | None, out: str | None, skip: int, spare: float) -> dict[str, Any]:
    """The sheets' names, and that of the one written to `out`: by default, the first that is not empty."""
    from python_calamine import CalamineWorkbook

    _limit_memory(int(spare))
    with open(path, "rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if out is None:
        return {"names": names}
    sheets = map(book.get_sheet_by_name, names if sheet is None else [sheet])
    found = next((each for each in sheets if each.height), None)
    rows: Any = [] if found is None else [[]] * (found.start or [0])[0] + found.to_python()
    with open(out, "w", encoding="utf-8", newline="\n") as lines:
        csv.writer(lines, lineterminator="\n").writerows(
            map(_spelt, row) if number >= skip and row.count("") < len(row) else ()
            for number, row in enumerate(rows)
        )
    return {"names": names, "name": names[0] if found is None else found.name}


def _spelt(cell: Any) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())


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
