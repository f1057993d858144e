"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

from .._base.errors import Argument, Refusal

MISSING = frozenset(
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


def is_text(cell: str) -> bool:
    return not is_number(cell) and cell.strip().lower() not in MISSING


def parse_all(cells: Sequence[str], point: str) -> Sequence[float | None]:
    """`parse` of each cell, but quick where all are plain."""
    joined = "\0".join(cells)
    if "_" not in joined and (point == "." or "." not in joined):
        try:
            values = list(map(float, cells if point == "." else joined.replace(",", ".").split("\0")))
            if math.isfinite(sum(values)) and len(values) == len(cells):
                return values
        except ValueError:
            pass
    return [parse(cell, point) for cell in cells]


def decimal_mark(rows: Iterable[tuple[int, Sequence[str]]], delimiter: str) -> str:
    """The mark that the first telling cell shows. `1,234` alone could be read either way, and is refused."""
    doubt = None
    for line, cells in rows:
        joined = "".join(cells)
        for cell in cells if "," in joined or "." in joined else ():
            with_point, with_comma = parse(cell, "."), parse(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "." if with_comma is None else ","
            # Only where semicolons suggest decimal commas is 1.234 in doubt.
            if with_point != with_comma and ("," in cell or delimiter == ";"):
                doubt = doubt or f"line {line}: {cell.strip()!r} could be {with_point:g} or {with_comma:g}"
    if doubt:
        raise Refusal(
            f"{doubt}: give the decimal mark, as ", Argument("decimal", "."), " or ", Argument("decimal", ",")
        )
    return "."
