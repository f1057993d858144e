"""Any matrix that a user may bring, as one that the kernels read in place."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _native
from .._base import checks
from . import frames
from .dense import Dense, is_in_place
from .matrix import Matrix
from .sparse import Sparse, is_sparse, sparse_columns


def conversion_bytes(A: Any) -> float:
    """About the most memory that `as_matrix` takes for an array or a sparse matrix."""
    if isinstance(A, np.ndarray):
        return 0 if A.dtype in (np.float64, np.float32) and is_in_place(A) else 8 * A.size
    if not is_sparse(A):
        return 0
    return (A.format != "csc") * (12 * A.nnz + 8 * A.shape[-1]) + (A.dtype.kind != "f") * 20 * A.nnz


def as_matrix(A: Any, team: _native.Team, name: str = "A") -> Matrix:
    """Copies only if it must."""
    if isinstance(A, Matrix):
        return A
    if frames.is_frame(A):
        A = frames.matrix_of(name, A)
    if not is_sparse(A):
        A = checks.real(name, A)
    if A.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, but has shape {A.shape}")
    if is_sparse(A):
        return Sparse(sparse_columns(A, team, name))
    return Dense(A if is_in_place(A) else np.array(A, order="F"))


def joined_columns(parts: Sequence[Matrix], team: _native.Team) -> Matrix:
    """A copy of several matrices side by side."""
    sources = [part.source for part in parts]
    if not any(map(is_sparse, sources)):
        return Dense(np.asfortranarray(np.concatenate([source.T for source in sources]).T))
    from scipy import sparse

    return as_matrix(sparse.hstack([sparse.csc_matrix(source) for source in sources], "csc"), team)
