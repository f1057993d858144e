"""How a delimited text file is laid out: its delimiter, its header, and where its rows begin."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .cells import is_number, is_text
from .dataset import Request, tidy
from .source import Text

Row = tuple[int, list[str]]

_DELIMITERS = ("\t", ";", ",", "|", " ")
_ROW_NAMES = ("", "unnamed: 0", "rownames", "row.names")
#: The layout is judged from this many lines, and this many cells of each.
_SAMPLE = 60


class Dialect(NamedTuple):
    delimiter: str
    first_line: int
    #: The number of cells in a row, and of those at its start that are row names.
    width: int
    skipped: int
    #: The names of the other cells, if there is a header.
    names: list[str] | None


def rows_of(lines: Iterable[str], delimiter: str, strict: bool = True) -> Iterator[Row]:
    """Each row that has anything in it, with its line's number."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {reader.line_num}: {error}; is a quotation mark left open?") from None


def filled(cells: list[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


def sniff(text: Text, request: Request) -> Dialect:
    numbered = ((number, line) for number, line in enumerate(text.lines()) if line.strip(" \t\n,;"))
    sample = list(itertools.islice(numbered, _SAMPLE))
    lines = list(itertools.islice(text.lines(), sample[-1][0] + 1 if sample else 0))
    declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0]) if lines else None
    delimiter = (
        request.delimiter or (declared and declared[1]) or max(_DELIMITERS, key=lambda d: _merit(lines, d))
    )
    rows = list(rows_of(lines, delimiter))[bool(declared) :]
    if not rows:
        raise ValueError("it has no rows")
    widths = Counter(filled(cells) for _, cells in rows[len(rows) // 2 :])
    width = max(widths, key=lambda count: (widths[count], count))

    # Titles and comments are passed over, but never a line that might be data.
    while len(rows) > 1 and _is_title(rows[0][1], rows[1][1], width):
        rows.pop(0)
    line, first = rows[0]
    if not _is_header(line, first, rows[1][1] if len(rows) > 1 else None, request):
        return Dialect(delimiter, line, max(width, filled(first)), 0, None)

    names = [tidy(cell) for cell in first[: filled(first)]]
    if names[0].startswith("#") and names[0] != "#":  # NumPy writes its header as a comment.
        names[0] = names[0][1:].strip()
    elif delimiter == " " and names[0] == "#" and len(names) == width + 1:
        del names[0]
    starts = [cells[0] for _, cells in rows[1:]]
    if len(names) == width - 1 > 1 and _are_row_names(starts):  # R leaves them out of the header.
        names.insert(0, "")
    skipped = int(names[0].lower() in _ROW_NAMES)
    repeated, times = Counter(names[skipped:]).most_common(1)[0] if names[skipped:] else ("", 1)
    if times > 1 or "" in names[skipped:]:
        fault = (
            f"has the name {repeated!r} {times} times"
            if times > 1 and repeated
            else "has a column with no name"
        )
        raise ValueError(f"line {line}: the header {fault}; give each column its own")
    return Dialect(delimiter, line + 1, len(names), skipped, names[skipped:])


def _merit(lines: list[str], delimiter: str) -> tuple[bool, float]:
    """The right delimiter cuts rows into numbers."""
    rows = [cells[: filled(cells)] for _, cells in rows_of(lines[-10:], delimiter, strict=False)]
    cells = [cell for row in rows for cell in row[:_SAMPLE]]
    numbers = sum(map(is_number, cells))
    return numbers > 0 and len(cells) > len(rows), numbers / max(len(cells), 1)


def _is_title(cells: list[str], following: list[str], width: int) -> bool:
    count = sum(bool(cell.strip()) for cell in cells)
    if cells[0].lstrip().startswith("#") and not (count >= width and not any(map(is_text, following))):
        return count != width or following[0].lstrip().startswith("#") or not any(map(is_number, following))
    if not is_text(cells[0]):
        return False
    is_narrow = count < width - 1 or count == 1 < width
    return is_narrow or (count != width and not any(map(is_number, following)))


def _is_header(line: int, cells: list[str], following: list[str] | None, request: Request) -> bool:
    if request.header is not None:
        return request.header
    cells = cells[: filled(cells)]
    numbers, doubt = sum(map(is_number, cells)), False
    if not any(map(is_text, cells)):
        counting = [[str(number) for number in range(start, start + len(cells))] for start in (0, 1)]
        if cells == ["", *counting[0][:-1]]:
            return True
        doubt = len(cells) > 2 and cells == counting[0] and request.features is None
        if not doubt:
            return False
    elif (
        numbers
        and following is not None
        and [*map(is_text, cells)] == [*map(is_text, following[: len(cells)])]
    ):
        return False
    named = isinstance(request.target, str) and any(
        is_text(cell) and tidy(cell).casefold() == tidy(request.target).casefold() for cell in cells
    )
    if doubt or (2 * numbers > len(cells) and not named and request.features is None):
        raise ValueError(f"line {line} could be a header or a row of data: give header=True or header=False")
    return True


def _are_row_names(starts: list[str]) -> bool:
    are_counts = all(start.strip().isdecimal() for start in starts)
    return len(set(starts)) == len(starts) and (are_counts or any(map(is_text, starts)))
