"""Any matrix that a user may bring, as arrays that the kernels read in place."""

import copy
import sys
from typing import Any

import numpy as np

from .. import _checks, _frames, _native
from .._types import Array


def is_sparse(A: Any) -> bool:
    # If SciPy's sparse module is not loaded, nothing can be one of its matrices.
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(A)


def conversion_bytes(A: Any) -> float:
    """About the most memory that `as_matrix` takes for an array or a sparse matrix."""
    if isinstance(A, np.ndarray):
        return 0 if A.dtype in (np.float64, np.float32) and _is_in_place(A) else 8 * A.size
    if not is_sparse(A):
        return 0
    return (A.format != "csc") * (12 * A.nnz + 8 * A.shape[-1]) + (A.dtype.kind != "f") * 20 * A.nnz


def as_matrix(A: Any, team: _native.Team, name: str = "A") -> Any:
    """A dense array with contiguous rows or columns, or tidy sparse columns. Copies only if it must."""
    if _frames.is_frame(A):
        A = _frames.matrix_of(name, A)
    if not is_sparse(A):
        A = _checks.real(name, A)
    if A.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, but has shape {A.shape}")
    if is_sparse(A):
        return _sparse_columns(A, team, name)
    return A if _is_in_place(A) else np.array(A, order="F")


def _is_in_place(A: Array) -> bool:
    has_lines = A.itemsize in A.strides and all(s > 0 and s % A.itemsize == 0 for s in A.strides)
    return (A.flags.forc or has_lines) and A.flags.aligned


def arrays_of(A: Any) -> list[Array]:
    return [A] if isinstance(A, np.ndarray) else [A.data, A.indices, A.indptr]


def check_indices(A: Any, team: _native.Team, name: str) -> None:
    """SciPy's conversions and products trust a sparse matrix's indices, and crash on bad ones."""
    if A.format == "coo":
        for indices, limit in zip((A.row, A.col), A.shape, strict=True):
            if indices.size and not 0 <= indices.min() <= indices.max() < limit:
                raise ValueError(f"{name} has sparse indices that are out of range for its shape")
    elif A.format in ("csr", "csc"):
        _compressed(A, team, name)
    elif A.format == "bsr":
        A.copy().check_format(full_check=True)


def _sparse_columns(A: Any, team: _native.Team, name: str) -> Any:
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


def _compressed(A: Any, team: _native.Team, name: str) -> tuple[Any, bool]:
    """A matrix that shares `A`'s arrays where they are of a usable type, and whether its indices are tidy."""
    lines, limit = A.shape if A.format == "csr" else A.shape[::-1]
    if A.indptr.shape != (lines + 1,) or A.indices.ndim != 1 or A.indices.shape != A.data.shape:
        raise ValueError(f"{name} has a damaged sparse structure: the lengths of its arrays do not fit")
    kind = np.int32 if A.indices.dtype == A.indptr.dtype == np.int32 else np.int64
    shared = copy.copy(A)
    shared.data = np.require(_checks.real(name, A.data), requirements=["C", "A"])
    shared.indices, shared.indptr = (np.require(array, kind, ["C", "A"]) for array in (A.indices, A.indptr))
    return shared, _native.is_tidy(shared.indptr, shared.indices, limit, team)


def explain_unusable(A: Any, column: int) -> ValueError:
    """The error for a column in which the kernels have found no usable size."""
    values = A[:, column] if isinstance(A, np.ndarray) else A[:, [column]].toarray()[:, 0]
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values))[0]
        kind = "NaN" if np.isnan(values[row]) else "infinity"
        return ValueError(f"A must be finite, but has {kind} in row {row}, column {column}")
    size = np.abs(values).max()
    return ValueError(
        f"column {column} of A has entries of size {size:.0e}, too large or small to square: rescale it"
    )
