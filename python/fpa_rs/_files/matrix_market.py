"""The Matrix Market text format."""

import io
import itertools
import re

import scipy.io

from . import limits
from .arrays import as_sparse_arrays, damage_reported, of_matrix
from .dataset import Dataset
from .request import Request
from .table import Sheet
from .text import Text

_NUMBER = r"[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+"


def read(text: Text, request: Request) -> Dataset | Sheet:
    lines = (line.strip() for line in text.lines() if line.strip())
    banner = ["%%MatrixMarket", *next(lines).lower().split()[1:]]
    lines = (line for line in lines if not line.startswith("%"))
    sizes = next(lines, "").split()
    if len(sizes) not in (2, 3) or not all(size.isdecimal() for size in sizes):
        raise ValueError("the first line after the banner and comments must give the matrix's size")
    rows, columns, *entries = map(int, sizes)
    limits.check_shape(rows, columns)
    limits.check_memory(16 * entries[0] + 8 * rows if entries else 8 * rows * columns)
    content = "\n".join(itertools.chain([" ".join(banner), " ".join(sizes)], lines, [""]))
    # SciPy's reader stops a number at the first character that it does not expect, and says nothing.
    body = content.partition("\n")[2].replace("D", "e").replace("d", "e")
    if stray := body.translate(dict.fromkeys(b"0123456789.eE+- \t\n")):
        raise ValueError(f"it has {stray[0]!r} among its numbers")
    if "integer" in banner and any(mark in body for mark in ".eE"):
        raise ValueError("its banner says integer, but it has fractions or exponents")
    count = 2 * bool(entries) + {"pattern": 0, "complex": 2}.get("".join(banner[3:4]), 1)
    body = re.sub(r"(?<=\s)\+(?=[\d.])", "", body) if "+" in body else body
    entry = r"[ \t]++".join(r"\d++" if entries and at < 2 else _NUMBER for at in range(count))
    if odd := re.search(rf"\n(?!{entry}\n)(.+)", body):
        indices = ", the first two whole" * bool(entries)
        raise ValueError(
            f"each entry must be a line of {count} number(s){indices}, but one is {odd[1][:60]!r}"
        )
    triangles = {"symmetric": rows * (rows + 1) // 2, "skew-symmetric": rows * (rows - 1) // 2}
    due = entries[0] if entries else triangles.get("".join(banner[4:5]), rows * columns)
    if "hermitian" not in banner and (found := body.count("\n") - 1) != due:
        raise ValueError(f"its Matrix Market header calls for {due:,} entries, but it has {found:,}")
    with damage_reported("Matrix Market"):
        matrix = scipy.io.mmread(
            io.BytesIO(f"{' '.join(banner)}\n{body}".encode()), **as_sparse_arrays(scipy.io.mmread)
        )
    return of_matrix(matrix, request)
