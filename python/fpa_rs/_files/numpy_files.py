"""NumPy's `.npy` and `.npz`, and SciPy's sparse `.npz`."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._base import checks
from .._base.types import Array
from . import limits
from .arrays import LazyLines, damage_reported, of_matrix, of_variables
from .dataset import Dataset
from .request import Request
from .table import Sheet

_SPARSE_PARTS = ("data", "indices", "indptr", "shape", "format", "_is_array", "row", "col", "offsets")


def read_npy(path: Path, request: Request) -> Dataset | Sheet:
    with damage_reported("a NumPy array"):
        matrix = np.load(path, mmap_mode="r")
    return of_matrix(matrix, request)


def read_npz(path: Path, request: Request) -> Dataset | Sheet:
    with path.open("rb") as file:
        with damage_reported("a NumPy archive"):
            archive = np.load(file)
            size = sum(member.file_size for member in archive.zip.infolist())
            is_shared = "format" in archive and archive["format"].astype(str) in ("csc", "csr")
            limits.check_memory(size / request.ranks.size if is_shared else size)
            is_sparse = {"data", "shape"} <= set(archive) and bool(
                {"indptr", "row", "offsets"} & set(archive)
            )
            variables = {
                name: _member(archive, name) for name in archive if not (is_sparse and name in _SPARSE_PARTS)
            }
            if is_sparse:
                variables["A"] = _sparse_of(archive, request)
        return of_variables(variables, request)


def _member(archive: Any, name: str) -> Any:
    """Pickled objects are never loaded, and matter only if they are the matrix or the target."""
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return np.array(None)


class _Lines(LazyLines):
    """Those in an archive, of which only the ones asked for are read."""

    def __init__(self, archive: Any, shape: tuple[int, int], are_rows: bool) -> None:
        self._zip, self.shape, self.indptr, self.are_rows = archive.zip, shape, archive["indptr"], are_rows
        if (
            len(self.indptr) != shape[not are_rows] + 1
            or self.indptr[0] != 0
            or (np.diff(self.indptr) < 0).any()
        ):
            raise ValueError("its indptr does not fit its shape")

    def take(self, own: range) -> Any:
        starts = self.indptr[own.start : own.stop + 1]
        with damage_reported("a sparse matrix"):
            parts = [
                _slice_of(self._zip, name, int(starts[0]), int(starts[-1])) for name in ("data", "indices")
            ]
            if self.are_rows:
                return sparse.csr_matrix((*parts, starts - starts[0]), (len(own), self.shape[1]))
            return sparse.csc_matrix((*parts, starts - starts[0]), (self.shape[0], len(own)))


def _slice_of(archive: zipfile.ZipFile, name: str, start: int, stop: int) -> Array:
    with archive.open(f"{name}.npy") as member:
        major, _ = np.lib.format.read_magic(member)
        _, _, kind = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")(member)
        member.seek(start * kind.itemsize, io.SEEK_CUR)
        return np.frombuffer(member.read((stop - start) * kind.itemsize), kind, stop - start).copy()


def _sparse_of(archive: Any, request: Request) -> Any:
    rows, columns = shape = tuple(map(int, archive["shape"]))
    limits.check_shape(rows, columns)
    if "row" in archive:
        return sparse.coo_matrix((archive["data"], (archive["row"], archive["col"])), shape)
    if "offsets" in archive:
        return sparse.dia_matrix((archive["data"], archive["offsets"]), shape)
    if "format" in archive:
        layout = str(archive["format"].astype(str))
    elif rows == columns:
        raise ValueError(
            "a square sparse matrix could be by rows or by columns: save it with scipy.sparse.save_npz"
        )
    else:
        layout = "csc" if len(archive["indptr"]) == columns + 1 else "csr"
    picks = request.ignore or request.beside or request.id is not None or request.transpose
    picks = picks or any(str(target).lstrip("-").isdecimal() for target in request.targets or ())
    if (
        request.ranks.size > 1
        and layout == ("csr" if request.by_rows(rows, columns) else "csc")
        and not picks
    ):
        return _Lines(archive, (rows, columns), layout == "csr")
    limits.check_memory(sum(member.file_size for member in archive.zip.infolist()))
    make = getattr(sparse, checks.choice("its format", layout, ("csc", "csr", "bsr")) + "_matrix")
    return make((archive["data"], archive["indices"], archive["indptr"]), shape)
