"""Files of arrays: NumPy's, MATLAB's and Matrix Market."""

import io
import itertools
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from .. import _checks
from .._extras import require
from .._linear.matrix import as_matrix
from .._parallel import Ranks, team_of
from .._types import Array
from . import limits
from .dataset import TARGET_NAMES, Dataset, Numbers, Request, find
from .source import Text, head_of

_SPARSE_PARTS = ("data", "indices", "indptr", "shape", "format", "_is_array", "row", "col")
_NUMBER = r"[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+"


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Other libraries' readers raise many kinds of error for a bad file."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"it cannot be read as {kind}: {error}") from None


def read_npy(path: Path, request: Request) -> Dataset:
    with damage_reported("a NumPy array"):
        matrix = np.load(path, mmap_mode="r")
    return _of_matrix(matrix, request)


def read_npz(path: Path, request: Request) -> Dataset:
    with path.open("rb") as file:
        with damage_reported("a NumPy archive"):
            archive = np.load(file)
            limits.check_memory(
                sum(member.file_size for member in archive.zip.infolist()) / request.ranks.size
            )
            is_sparse = {"data", "shape"} <= set(archive) and ("indptr" in archive or "row" in archive)
            variables = {
                name: _member(archive, name) for name in archive if not (is_sparse and name in _SPARSE_PARTS)
            }
            if is_sparse:
                variables["A"] = _sparse_of(archive, request)
        return _of_variables(variables, request)


def _member(archive: Any, name: str) -> Any:
    """Pickled objects are never loaded, and matter only if they are the matrix or the target."""
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return np.array(None)


class _Columns:
    """Compressed sparse columns in an archive, of which only those asked for are read."""

    def __init__(self, archive: Any, shape: tuple[int, int]) -> None:
        self._zip, self.shape, self.indptr = archive.zip, shape, archive["indptr"]
        if len(self.indptr) != shape[1] + 1 or self.indptr[0] != 0 or (np.diff(self.indptr) < 0).any():
            raise ValueError("its indptr does not fit its shape")

    def take(self, own: range) -> Any:
        starts = self.indptr[own.start : own.stop + 1]
        with damage_reported("a sparse matrix"):
            parts = [
                _slice_of(self._zip, name, int(starts[0]), int(starts[-1])) for name in ("data", "indices")
            ]
            return sparse.csc_matrix((*parts, starts - starts[0]), (self.shape[0], len(own)))


def _slice_of(archive: zipfile.ZipFile, name: str, start: int, stop: int) -> Array:
    with archive.open(f"{name}.npy") as member:
        is_first = np.lib.format.read_magic(member) == (1, 0)
        kind = (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(
            member
        )[2]
        member.seek(start * kind.itemsize, io.SEEK_CUR)
        return np.frombuffer(member.read((stop - start) * kind.itemsize), kind, stop - start).copy()


def _sparse_of(archive: Any, request: Request) -> Any:
    rows, columns = shape = tuple(map(int, archive["shape"]))
    limits.check_shape(rows, columns)
    if "row" in archive:
        return sparse.coo_matrix((archive["data"], (archive["row"], archive["col"])), shape)
    if "format" in archive:
        layout = str(archive["format"].astype(str))
    elif rows == columns:
        raise ValueError(
            "a square sparse matrix could be by rows or by columns: save it with scipy.sparse.save_npz"
        )
    else:
        layout = "csc" if len(archive["indptr"]) == columns + 1 else "csr"
    if (
        layout == "csc"
        and request.ranks.size > 1
        and not request.ignore
        and not str(request.target).lstrip("-").isdecimal()
    ):
        return _Columns(archive, (rows, columns))
    return getattr(sparse, f"{_checks.choice('its format', layout, ('csc', 'csr', 'bsr'))}_matrix")(
        (archive["data"], archive["indices"], archive["indptr"]), shape
    )


def read_matlab(path: Path, request: Request) -> Dataset:
    with damage_reported("a MATLAB file"):
        if head_of(path).startswith(b"MATLAB 7.3"):
            with require("h5py", "tables", "a MATLAB 7.3 file").File(path) as file:
                variables = {name: _of_hdf5(item) for name, item in file.items() if not name.startswith("#")}
        else:
            for _, shape, kind in scipy.io.whosmat(path, appendmat=False):
                limits.check_memory(8 * (sum(shape) if kind == "sparse" else math.prod(shape)))
            variables = scipy.io.loadmat(path, appendmat=False)
    return _of_variables(
        {name: value for name, value in variables.items() if not name.startswith("__")}, request
    )


def _of_hdf5(item: Any) -> Any:
    if "MATLAB_sparse" in item.attrs:
        return sparse.csc_matrix(
            (item["data"], item["ir"], item["jc"]), (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        )
    if not hasattr(item, "shape") or item.attrs.get("MATLAB_class") == b"char":
        return np.array("not numbers")
    limits.check_memory(8 * item.size)
    return item[()].T


def read_matrix_market(text: Text, request: Request) -> Dataset:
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
    if odd := re.search(rf"\n(?!{_NUMBER}(?:[ \t]++{_NUMBER}){{{count - 1}}}\n)(.+)", body):
        raise ValueError(f"each entry must be a line of {count} number(s), but one is {odd[1][:60]!r}")
    with damage_reported("Matrix Market"):
        matrix = scipy.io.mmread(io.BytesIO(f"{' '.join(banner)}\n{body}".encode()))
    return _of_matrix(matrix, request)


def _of_variables(variables: Mapping[str, Any], request: Request) -> Dataset:
    """The matrix is the one called A or X, or the only one; the target is found in the same way."""
    names = list(variables)
    matrices = [name for name in names if name.lower() in ("a", "x")]
    matrices = matrices or [
        name for name in names if len(variables[name].shape) == 2 and min(variables[name].shape) > 1
    ]
    if len(matrices) != 1:
        raise ValueError(
            f"it must have one matrix, or one called A or X, but has: {', '.join(names) or 'nothing'}"
        )
    matrix, target = variables[matrices[0]], request.target
    names.remove(matrices[0])
    if target is None and names:
        marked: list[str] = []
        for usual in ("b", "y", *TARGET_NAMES):
            marked = marked or [name for name in names if name.lower() == usual]
        marked = marked or [name for name in names if math.prod(variables[name].shape) == matrix.shape[0]]
        if len(marked) > 1:
            raise ValueError(f"any of {', '.join(marked)} could be the target: name one as target")
        target = marked[0] if marked else None
    if not isinstance(target, str) or target.lstrip("-").isdecimal():
        return _of_matrix(matrix, request)
    target = names[find(target, names, "target", by_number=False)]
    return with_target(_of_matrix(matrix, replace(request, target=False)), variables[target], target)


def with_target(dataset: Dataset, values: Any, name: str) -> Dataset:
    b = np.array(values.toarray() if sparse.issparse(values) else values)
    if b.dtype.kind == "O":
        raise ValueError(f"the target {name!r} holds objects: save it as an array of numbers or of strings")
    if b.dtype.kind == "S":
        b = np.char.decode(b, "utf-8")
    if b.size != dataset.A.shape[0] or b.size != max(b.shape, default=1):
        raise ValueError(
            f"the target {name!r} has shape {b.shape}, but the matrix has {dataset.A.shape[0]} rows"
        )
    b = b.ravel() if b.dtype.kind == "U" else _checks.vector(f"the target {name!r}", b.ravel(), None, "row")
    return replace(dataset, b=b, target=name)


def _of_matrix(matrix: Any, request: Request) -> Dataset:
    """This rank's columns, as a view wherever they are consecutive."""
    if request.features is not None:
        raise ValueError("it has no names by which to match its columns")
    if isinstance(matrix, _Columns):
        own = request.share(matrix.shape[1], np.diff(matrix.indptr))
        return Dataset(matrix.take(own), None, Numbers(own), own)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufU":
        raise ValueError(
            f"it must hold a real matrix, but has an array of {matrix.dtype} and shape {matrix.shape}"
        )
    limits.check_shape(*matrix.shape)
    if is_sparse := sparse.issparse(matrix):
        matrix = as_matrix(matrix, team_of(Ranks(), 1))
    target: int | None = None
    features: range | list[int] = range(matrix.shape[1])
    if request.ignore or (request.target is not None and request.target is not False):
        target, features = request.choose(Numbers(features), has_target=False)
    own = request.share(len(features), np.diff(matrix.indptr)[features] if is_sparse else None)
    features = features[own.start : own.stop]
    is_run = len(features) > 0 and features[-1] - features[0] + 1 == len(features)
    if len(features) < matrix.shape[1]:
        dataset = Dataset(
            matrix[:, features[0] : features[-1] + 1] if is_run else matrix[:, list(features)],
            None,
            Numbers(features),
            own,
        )
    else:
        dataset = Dataset(matrix, None, Numbers(features), own)
    return dataset if target is None else with_target(dataset, matrix[:, [target]], str(target))
