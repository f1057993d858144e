"""Any supported file, told apart by its contents."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from .._base.errors import Refusal, prefixed
from .._base.memory import NotEnoughMemory
from . import delimited, libsvm, matlab, matrix_market, numpy_files, parquet, workbook
from .dataset import Dataset
from .request import Request
from .source import head_of, is_workbook
from .table import Sheet
from .text import Text, Undecodable

_FORMATS = "CSV, TSV, Excel, Parquet, LIBSVM, .npy, .npz, Matrix Market, MATLAB and PLINK's .bed"
_BINARY = {
    b"\x93NUMPY": numpy_files.read_npy,
    b"PK": numpy_files.read_npz,
    b"PAR1": parquet.read,
    b"MATLAB": matlab.read,
}


@contextmanager
def blaming(file: object, asides: Sequence[str] = ()) -> Iterator[None]:
    """Puts a file's name before what is found wrong, and any `asides` after it."""
    try:
        yield
    except NotEnoughMemory as error:
        raise NotEnoughMemory(f"{file}: {error}") from None
    except ValueError as error:
        blamed = prefixed(f"{file}: ", error)
        if asides:
            blamed = Refusal(*blamed.args, *(f". {aside.rstrip('.')}" for aside in asides))
        raise blamed from None


def read(path: Path, request: Request) -> Dataset | Sheet:
    """Collective: this rank's share of a matrix, or its rows of a table. The file has been unpacked."""
    if path.is_dir():
        return parquet.read(path, request)
    if is_workbook(path):
        return workbook.read(path, request)
    if request.sheet is not None:
        raise ValueError("it is not a workbook, and has no sheets")
    head = head_of(path)
    for mark, reader in _BINARY.items():
        if head.startswith(mark) and b"\0" in head:
            return reader(path, request)
    text = Text(path, request.encoding, request.skip)
    try:
        return _read_text(text, request)
    except Undecodable:
        if request.encoding or text.encoding != "utf-8":
            raise
    found = _read_text(
        Text(path, "cp1252", request.skip), request
    )  # It can change names, but never a number.
    note = "Read as Windows-1252, since it is not UTF-8: if names look wrong, give the encoding."
    return replace(found, notes=[note, *found.notes])


def _read_text(text: Text, request: Request) -> Dataset | Sheet:
    first = [line[:10_000] for line in itertools.islice(filter(str.strip, text.lines()), 30)]
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[{"])', "".join(first[:2])):
        raise ValueError(
            f"it is JSON, which is not read. The formats are {_FORMATS}; in Python, a data frame too"
        )
    if first and first[0].lstrip(" \t%").lower().startswith("matrixmarket"):
        return matrix_market.read(text, request)
    return libsvm.read(text, request) if libsvm.recognises(first, request) else delimited.read(text, request)
