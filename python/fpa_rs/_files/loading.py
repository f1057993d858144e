"""`load`: any supported file, told apart by its contents."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base import checks
from .._base.errors import prefixed
from .._base.memory import NotEnoughMemory
from .._parallel.joining import joined
from .._parallel.ranks import Ranks
from . import arrays, delimited, libsvm, matlab, matrix_market, numpy_files, parquet
from .dataset import Dataset, Request
from .source import Text, head_of, unpacked

_BINARY = {
    b"\x93NUMPY": numpy_files.read_npy,
    b"PK": numpy_files.read_npz,
    b"PAR1": parquet.read,
    b"MATLAB": matlab.read,
}


def load(
    file: str | os.PathLike[str],
    *,
    target: str | int | os.PathLike[str] | bool | None = None,
    features: Sequence[str] | None = None,
    ignore: Sequence[str | int] = (),
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    index_base: int | None = None,
    width: int | None = None,
    groups: Any = None,
    comm: Any = None,
) -> Dataset:
    """Reads LIBSVM, CSV, TSV, Parquet, `.npy`, `.npz`, Matrix Market or MATLAB data, compressed or not.

    Args:
        target: A column's name in any letter case, or its number from 0; a variable's name; another file;
            or False for none. By default, a table's is the column with a name such as "target", "label" or
            "y", or else the last; a bare matrix has none.
        features: The columns to take from a table, by name and in this order. By default, all the others.
        ignore: Columns to leave out.
        header, delimiter, decimal, encoding: For text, what is otherwise found from the file.
        index_base, width: For LIBSVM, the first column's number and how many there are, as in a training
            file; later columns are dropped. By default the base is 1 unless an index 0 occurs.
        groups: As for `GroupL2`, over all columns: the ranks' shares then keep each group whole.
        comm: With a communicator, each rank gets a run of the columns; of a sparse file, by their nonzeros.
    """
    with joined(comm, "load") as ranks:
        if not isinstance(file, (str, os.PathLike)):
            raise TypeError(f"file must be a path, not {type(file).__name__}")
        if target is True or not (
            target is None or isinstance(target, (str, os.PathLike)) or hasattr(target, "__index__")
        ):
            raise TypeError(f"target must be a name, a number, a path, False or None, not {target!r}")
        if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
            raise ValueError(f"delimiter must be one character, not {delimiter!r}")
        request = Request(
            ranks,
            target,
            [features] if isinstance(features, str) else features,
            [ignore] if isinstance(ignore, (str, int)) else ignore,
            groups,
            None if header is None else checks.flag("header", header),
            delimiter,
            None if decimal is None else checks.choice("decimal", decimal, (".", ",")),
            encoding,
            None if index_base is None else checks.count("index_base", index_base, least=0, most=1),
            None if width is None else checks.count("width", width),
        )
        # A bare word is a name even if a file has it too.
        is_file = isinstance(target, str) and ("." in target or os.sep in target) and os.path.exists(target)
        if not ranks.most(is_file or isinstance(target, os.PathLike)):
            return _read(Path(file), request, ranks)
        dataset, other = _read(Path(file), replace(request, target=False), ranks), Path(target)  # type: ignore[arg-type]
        alone = replace(
            request, ranks=Ranks(), target=False, features=None, ignore=(), groups=None, header=None
        )
        return arrays.with_target(dataset, _read(other, alone, ranks).A, other.name)


def _read(file: Path, request: Request, ranks: Ranks) -> Dataset:
    try:
        with unpacked(file, ranks) as path:
            head = head_of(path)
            for mark, reader in _BINARY.items():
                if head.startswith(mark) and b"\0" in head:
                    return reader(path, request)
            text = Text(path, request.encoding)
            first = [line[:10_000] for line in itertools.islice(filter(str.strip, text.lines()), 100)]
            if first and first[0].lstrip(" \t%").lower().startswith("matrixmarket"):
                return matrix_market.read(text, request)
            return (libsvm if libsvm.recognises(first) else delimited).read(text, request)
    except NotEnoughMemory as error:
        raise NotEnoughMemory(f"{file}: {error}") from None
    except ValueError as error:
        raise prefixed(f"{file}: ", error) from None
