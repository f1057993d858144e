"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .._base.errors import Argument, Refusal

_MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "?", ".", "-", "--", "<na>", "\\n"]
)
_LOGICAL = {"true": 1.0, "false": 0.0}
_SPACES = " \u00a0\u202f'\u2019"
_GROUPED = {
    point: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(\1\d{{3}})*(\{point}\d*)?")
    for point, other in (".,", ",.")
}


def parse(cell: str, point: str) -> float | None:
    """The finite number in a cell whose decimal mark is `point`, if it holds one."""
    cell = cell.strip().replace("\u2212", "-")
    if grouped := _GROUPED[point].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if "_" in cell or (point == "," and "." in cell):
        return None
    try:
        value = float(cell.replace(",", ".") if point == "," else cell)
    except ValueError:
        return _LOGICAL.get(cell.lower())
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: str, among_text: bool = False) -> bool:
    word = cell.strip().lower()
    return word in _MISSING and not (among_text and word in ("-", "none"))


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _readings(rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[tuple[int, str, Any, Any]]:
    """The cells that the two decimal marks read differently: line, cell, and the number under each."""
    for line, cells in rows:
        joined = "".join(cells)
        for cell in cells if "," in joined or "." in joined else ():
            if (with_point := parse(cell, ".")) != (with_comma := parse(cell, ",")):
                yield line, cell.strip(), with_point, with_comma


def told_mark(rows: Iterable[tuple[int, Sequence[str]]]) -> str | None:
    """The decimal mark of the first cell that is a number under just one."""
    return next(("," if a is None else "." for _, _, a, b in _readings(rows) if None in (a, b)), None)


def decimal_mark(rows: Iterable[tuple[int, Sequence[str]]], delimiter: str) -> str:
    """The same, or else the point. `1,234` alone could be read either way, and is refused."""
    doubt = None
    for line, cell, with_point, with_comma in _readings(rows):
        if None in (with_point, with_comma):
            return "." if with_comma is None else ","
        if "," in cell or delimiter == ";":  # Only where semicolons suggest decimal commas is 1.234 in doubt.
            doubt = doubt or f"line {line}: {cell!r} could be {with_point:g} or {with_comma:g}"
    if doubt:
        raise Refusal(
            f"{doubt}: give the decimal mark, as ", Argument("decimal", "."), " or ", Argument("decimal", ",")
        )
    return "."
