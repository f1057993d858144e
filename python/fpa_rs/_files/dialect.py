"""How a delimited text file is laid out: its delimiter, its header, and where its rows begin."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._base.errors import Argument, Refusal
from .cells import is_number, is_text, parse
from .names import ROW_NAMES, TARGET_NAMES, tidy
from .request import Request
from .text import Text

Row = tuple[int, list[str]]

_DELIMITERS = ("\t", ";", ",", "|", " ")
#: The layout is judged from this many lines, and this many cells of each.
_SAMPLE = 60
#: Fewer lines serve, down to so many, if they have these characters.
_FEW_LINES, _SAMPLE_LENGTH = 8, 2_000_000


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
    lines, again = itertools.tee(lines)
    reader, done = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            spanned = list(itertools.islice(again, reader.line_num - done))
            if strict and len(spanned) > 1:  # A stray quotation mark would swallow the rows after it.
                next(csv.reader(spanned, reader.dialect, strict=True))
            done = reader.line_num
            if any(cell.strip() for cell in cells):
                yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {done + 1}: is a quotation mark left open? ({error})") from None


def filled(cells: list[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


def sniff(text: Text, request: Request) -> Dialect:
    lines = _sample(text)
    declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0]) if lines else None
    delimiter = request.delimiter or (declared and declared[1]) or _delimiter_of(lines, request.is_plinks)
    # The sample may end inside a quoted cell, so a fault of quoting is judged from the whole file.
    rows = list(itertools.islice(rows_of(text.lines(), delimiter), bool(declared), len(lines)))
    if not rows:
        raise ValueError("it has no rows")
    body = [cells for _, cells in rows if not _is_comment(cells[0])] or [rows[-1][1]]
    widths = Counter(map(filled, body[len(body) // 2 :]))
    width = max(widths, key=lambda count: (widths[count], count))

    # Titles and comments are passed over, but never a line that might be data.
    titles = []
    while len(rows) > 1 and _is_title(rows[0][1], rows[1][1], width):
        titles.append(rows.pop(0))
    line, first = rows[0]
    has_header = _is_header(line, first, [cells for _, cells in rows[1:]], request)
    if not (has_header and any(map(is_text, first))):
        _check_titles(titles, width, delimiter, request)
    if not has_header:
        return Dialect(delimiter, line, max(width, filled(first)), 0, None)

    names = [tidy(cell) for cell in first[: filled(first)]]
    if names[0].startswith("#") and names[0] != "#":  # NumPy writes its header as a comment.
        names[0] = names[0][1:].strip()
    elif delimiter == " " and names[0] == "#" and len(names) == width + 1:
        del names[0]
    starts = [cells[0] for _, cells in rows[1:]]
    if len(names) == width - 1 > 1 and _are_row_names(starts):  # R leaves them out of the header.
        names.insert(0, "")
    skipped = int(names[0].lower() in ROW_NAMES)
    repeated, times = Counter(names[skipped:]).most_common(1)[0] if names[skipped:] else ("", 1)
    if times > 1 or "" in names[skipped:]:
        fault = (
            f"has the name {repeated!r} {times} times"
            if times > 1 and repeated
            else "has a column with no name"
        )
        raise ValueError(f"line {line}: the header {fault}; give each column its own")
    return Dialect(delimiter, line + 1, len(names), skipped, names[skipped:])


def _is_comment(start: str) -> bool:
    """A spreadsheet's errors, such as #N/A and #DIV/0!, are cells."""
    return bool(re.match(r"\s*#(?!N/A|[A-Z/0]+[!?])", start))


def _sample(text: Text) -> list[str]:
    """The first lines, up to the last of `_SAMPLE` that are neither empty nor comments."""
    count = length = last = 0
    for number, line in enumerate(text.lines(), start=1):
        if line.strip(" \t\n,;") and not _is_comment(line):
            count, length, last = count + 1, length + len(line), number
            if count == _SAMPLE or (count >= _FEW_LINES and length > _SAMPLE_LENGTH):
                break
    return list(itertools.islice(text.lines(), last or _SAMPLE))


def _delimiter_of(lines: list[str], is_plinks: bool) -> str:
    lines = [line for line in lines if line.strip() and not _is_comment(line)] or lines
    merits = {delimiter: _merit(lines[-10:], delimiter) for delimiter in _DELIMITERS}
    if merits["\t"][0] or any(_beats_spaces(lines, delimiter) for delimiter in _DELIMITERS[:-1]):
        del merits[" "]  # Cutting at spaces too would close up empty cells and split labels.
    elif is_plinks and not any(map(any, merits.values())):
        return " "
    return max(merits, key=merits.__getitem__)


def _beats_spaces(lines: list[str], delimiter: str) -> bool:
    """Whether it cuts the rows evenly, so that their spaces lie within labels.

    It must not be a decimal comma; and must fit the first line too, or find as many numbers as spaces do.
    """
    own, spaced = (
        [cells for _, cells in rows_of(lines[-10:], each, strict=False)] for each in (delimiter, " ")
    )
    if len(widths := set(map(len, own))) != 1 or widths == {1}:
        return False
    if all(is_number(cell) for cells in spaced for cell in cells if delimiter in cell):
        return False
    ours, theirs = (
        sum(is_number(cell) for cells in rows for cell in cells[:_SAMPLE]) for rows in (own, spaced)
    )
    return (
        ours >= theirs or {len(cells) for _, cells in rows_of(lines[:1], delimiter, strict=False)} == widths
    )


def _merit(lines: list[str], delimiter: str) -> tuple[bool, float, bool]:
    """The right delimiter cuts rows into numbers; or, if there are none, into equally many cells."""
    rows = [cells[: filled(cells)] for _, cells in rows_of(lines, delimiter, strict=False)]
    cells = [cell for row in rows for cell in row[:_SAMPLE] if cell.strip()]
    numbers = sum(is_number(cell) and not cell.endswith(",") for cell in cells)
    cuts = len(cells) > len(rows)
    is_even = cuts and not numbers and delimiter != " " and len(set(map(len, rows))) == 1
    return numbers > 0 and cuts, numbers / max(len(cells), 1), is_even


def _check_titles(titles: list[Row], width: int, delimiter: str, request: Request) -> None:
    """Where no names follow, what looks like a title may be a short row, or a header that does not fit."""
    for line, cells in titles:
        if _is_comment(cells[0]):
            continue
        fault = f"line {line} has {filled(cells)} cells where {width} are expected"
        if any(map(is_number, cells)):
            raise ValueError(f"line {line} has missing values or too few cells: mend or remove it")
        may_be_decimals = delimiter == "," and width == 2
        if request.header is not False and (filled(cells) > 1 or may_be_decimals):
            raise Refusal(f"{fault}: mend it, or give ", Argument("header", False), " if it is only a title")


def _is_title(cells: list[str], following: list[str], width: int) -> bool:
    count = sum(bool(cell.strip()) for cell in cells)
    if _is_comment(cells[0]) and not (width <= count <= width + 1 and not any(map(is_text, following))):
        return count != width or _is_comment(following[0]) or not any(map(is_number, following))
    if not is_text(cells[0]):
        return False
    is_narrow = count < width - 1 or count == 1 < width
    return is_narrow or (count != width and not any(map(is_number, following)))


def _is_header(line: int, cells: list[str], following: list[list[str]], request: Request) -> bool:
    if request.header is not None:
        return request.header
    cells = cells[: filled(cells)]
    numbers, doubt = sum(map(is_number, cells)), False
    texts = {tidy(cell).casefold() for cell in cells if is_text(cell)}
    named = bool(request.named() & texts)
    stands_out, is_axis = _stands_out(cells, following), _is_axis(cells, following)
    if texts and is_axis:
        return True
    if not texts:
        counting = [[str(number) for number in range(start, start + len(cells))] for start in (0, 1)]
        if cells == ["", *counting[0][:-1]]:
            return True
        is_counting = cells == counting[0] and (
            len(cells) > 2 or (len(cells) == 2 and cells not in following)
        )
        if request.features or not (doubt := is_counting or stands_out or (is_axis and numbers > 4)):
            return bool(request.features) and set(request.features or ()) <= set(cells)
    elif (
        not numbers
        and len(cells) > 2
        and all(cell in {row[at] for row in following if at < len(row)} for at, cell in enumerate(cells))
        and cells not in following
    ):
        return False  # Levels come again further down; a column's name does not.
    elif (
        (numbers or "NA" in cells)
        and following
        and [*map(is_text, cells)] == [*map(is_text, following[0][: len(cells)])]
    ):
        # Text stands where the next row has it. A class comes again further down; a column's name does not.
        below = Counter(
            tidy(row[at]).casefold()
            for at in range(len(cells))
            if is_text(cells[at])
            for row in following
            if at < len(row)
        )
        if texts & below.keys():
            return False
        named = named or bool(texts & {name.casefold() for name in request.features or ()})
        doubt = not named and (stands_out or bool(texts & {*TARGET_NAMES}) or min(below.values()) > 1)
        if not (doubt or named):
            return False
    if doubt or (2 * numbers > len(cells) and not named and not request.features):
        raise Refusal(
            f"line {line} could be a header or a row of data: give ",
            Argument("header", True),
            " or ",
            Argument("header", False),
        )
    return True


def _stands_out(cells: list[str], following: list[list[str]]) -> bool:
    """Whether its numbers are whole and rising, as years are, and unlike all those below them."""
    at = [place for place, cell in enumerate(cells[:_SAMPLE]) if is_number(cell)]
    if len(at) < 2 or not following or not all(cells[place].strip().isdecimal() for place in at):
        return False
    own = [float(cells[place]) for place in at]
    if any(a >= b for a, b in itertools.pairwise(own)):
        return False
    below = [[parse(row[p].replace(",", "."), ".") or 0.0 for row in following if p < len(row)] for p in at]
    if all(1800 <= value <= 2200 for value in own):
        return not any(1800 <= value <= 2200 and value.is_integer() for value in below[0][:3])
    return len(following) > 2 and all(value % 1 for column in below for value in column[:3])


def _is_axis(cells: list[str], following: list[list[str]]) -> bool:
    """Whether its numbers rise or fall steadily, as wavelengths do, while those of no other row do."""

    def is_steady(row: list[str]) -> bool:
        values = [parse(row[at].replace(",", "."), ".") for at in places if at < len(row)]
        steps = [b - a for a, b in itertools.pairwise(value for value in values if value is not None)]
        if len(steps) < 2 or not (min(steps) > 0 or max(steps) < 0):
            return False
        return len(steps) > 6 or max(steps) - min(steps) < 1e-6 * abs(steps[0])

    places = [place for place, cell in enumerate(cells[:_SAMPLE]) if is_number(cell)]
    if len(following) < 2 or not is_steady(cells):
        return False
    if not any(map(is_steady, following)):
        return len(places) > 3 or len(following) > 8
    # Spectra may be steady too, but at another level.
    own, *others = (
        parse(row[places[0]].replace(",", "."), ".") or 0.0
        for row in (cells, *following)
        if places[0] < len(row)
    )
    return len(places) > 7 and len(others) > 2 and abs(own) > 20 * max(map(abs, others))


def _are_row_names(starts: list[str]) -> bool:
    are_counts = all(start.strip().isdecimal() for start in starts)
    return len(set(starts)) == len(starts) and (are_counts or any(map(is_text, starts)))
