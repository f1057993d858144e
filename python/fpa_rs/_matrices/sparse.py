"""SciPy's compressed columns, with sorted rows and no duplicates."""

import copy
import sys
from typing import Any

import numpy as np

from .. import _native
from .._base import checks
from .._base.types import Array
from .matrix import Wrapper


class Sparse(Wrapper):
    def _view(self) -> _native.Matrix:
        return _native.Matrix.sparse(self.source.data, self.source.indices, self.source.indptr, self.shape[0])

    def _arrays(self) -> list[Array]:
        return [self.source.data, self.source.indices, self.source.indptr]


def is_sparse(A: Any) -> bool:
    # If SciPy's sparse module is not loaded, nothing can be one of its matrices.
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(A)


def check_indices(A: Any, team: _native.Team, name: str) -> None:
    """SciPy's conversions and products trust a sparse matrix's indices, and crash on bad ones."""
    if A.format == "coo":
        for indices, limit in zip(getattr(A, "coords", None) or (A.row, A.col), A.shape, strict=True):
            if indices.size and not 0 <= indices.min() <= indices.max() < limit:
                raise ValueError(f"{name} has sparse indices that are out of range for its shape")
    elif A.format in ("csr", "csc"):
        _compressed(A, team, name)
    elif A.format == "bsr":
        A.copy().check_format(full_check=True)


def sparse_columns(A: Any, team: _native.Team, name: str) -> Any:
    if A.format == "csr" and A.dtype.kind == "f" and (rows := _compressed(A, team, name))[1]:
        return transposed(
            [rows[0].data, rows[0].indices], rows[0].indptr, A.shape[1], team, type(A[:0].tocsc())
        )
    if A.format != "csc" or A.dtype.kind in "biu":
        check_indices(A, team, name)
    if A.dtype.kind in "biu":  # Duplicates are summed on the way, which must not overflow.
        A = A.astype(np.float64)
    A, is_tidy = _compressed(A.tocsc(), team, name)
    if not is_tidy:
        A = A.copy()
        A.has_sorted_indices = A.has_canonical_format = False
        A.sum_duplicates()
        A, _ = _compressed(A, team, name)
    return A


def transposed(held: list[Array], starts: Array, width: int, team: _native.Team, kind: Any) -> Any:
    """Compressed columns of a SciPy `kind`, from tidy rows. `held` gives up their values and indices."""
    rows = starts, held.pop()
    ends = _native.column_starts(rows, width)
    values = _native.by_columns(rows, ends, held.pop(), team)
    indices = _native.by_columns(rows, ends, None, team)
    A = kind((len(starts) - 1, width), dtype=values.dtype)
    A.data, A.indices, A.indptr = values, indices, ends.astype(indices.dtype)
    return A


def _compressed(A: Any, team: _native.Team, name: str) -> tuple[Any, bool]:
    """A matrix that shares `A`'s arrays where they are of a usable type, and whether its indices are tidy."""
    lines, limit = A.shape if A.format == "csr" else A.shape[::-1]
    if A.indptr.shape != (lines + 1,) or A.indices.ndim != 1 or A.indices.shape != A.data.shape:
        raise ValueError(f"{name} has a damaged sparse structure: the lengths of its arrays do not fit")
    kind = np.int32 if A.indices.dtype == A.indptr.dtype == np.int32 else np.int64
    shared = copy.copy(A)
    shared.data = np.require(checks.numbers_in(name, A.data), requirements=["C", "A"])
    shared.indices, shared.indptr = (np.require(array, kind, ["C", "A"]) for array in (A.indices, A.indptr))
    return shared, _native.is_tidy(shared.indptr, shared.indices, limit, team)
