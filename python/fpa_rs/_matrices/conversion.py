"""Any matrix that a user may bring, as one that the kernels read in place."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _native
from .._base import checks, memory
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from . import frames
from .complex import KINDS as COMPLEX_KINDS
from .complex import Complex
from .dense import KINDS, Dense, is_in_place
from .matrix import Matrix
from .operator import Operator, is_operator
from .sparse import Sparse, is_sparse, sparse_columns
from .stacked import Stacked


def conversion_bytes(A: Any) -> float:
    """About the most memory that `as_matrix` takes for an array or a sparse matrix."""
    if isinstance(A, np.ndarray):
        if A.dtype in KINDS + COMPLEX_KINDS:
            return 0 if is_in_place(A) else A.nbytes
        return A.size * (16 if A.dtype.kind == "c" else 8)
    if not is_sparse(A):
        return 0
    entry = 20 if A.dtype.kind == "c" else 12
    return (A.format != "csc") * (entry * A.nnz + 8 * A.shape[-1]) + (A.dtype.kind not in "fc") * 20 * A.nnz


def as_map(A: Any, team: _native.Team, name: str = "A") -> Matrix:
    """As `as_matrix`, but it may also be complex, or an operator."""
    if not frames.is_frame(A) and is_operator(A):
        return Operator(A, name)
    if frames.is_frame(A) or not checks.is_complex(A):
        return as_matrix(A, team, name)
    return Complex(as_stored(A if is_sparse(A) else checks.numbers_in(name, A), team, name))


def as_matrix(A: Any, team: _native.Team, name: str = "A") -> Matrix:
    """A real one. Copies only if it must."""
    if isinstance(A, Matrix):
        return A
    if type(A).__name__ == "Dataset" and hasattr(A, "A"):
        raise TypeError(f"{name} is a whole Dataset: give its .A")
    if frames.is_frame(A):
        A = frames.matrix_of(name, A)
    if not is_sparse(A):
        is_read = isinstance(A, np.ndarray) and A.dtype in KINDS
        A = np.asarray(checks.unmasked(name, A)) if is_read else checks.real(name, A)
    elif checks.is_complex(A):
        raise TypeError(f"{name} must be real, but has complex entries")
    return as_stored(A, team, name)


def as_stored(A: Any, team: _native.Team, name: str = "A") -> Dense | Sparse:
    """From a sparse matrix, or from an array of a type that the kernels read."""
    if A.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, but has shape {A.shape}")
    if is_sparse(A):
        return Sparse(sparse_columns(A, team, name))
    return Dense(A if is_in_place(A) else np.array(A, order="F"))


def hstack(matrices: Sequence[Any]) -> Stacked:
    """Any matrices side by side, with no copy: covariates and several chromosomes, say.

    The result goes wherever `A` does. Each matrix is taken as `solve` takes its `A`, and a vector as one
    column.
    """
    if not isinstance(matrices, (list, tuple)) or not matrices:
        raise ValueError("hstack takes a list of one or more matrices")
    team, parts = team_of(Ranks(), None), []
    for number, A in enumerate(matrices):
        name = f"matrix {number} of hstack"
        memory.require(conversion_bytes(A), f"a converted copy of {name}")
        is_vector = not is_sparse(A) and np.ndim(A) == 1
        frames.warn_of_codes([(name, A)] * is_vector)
        parts.append(as_matrix(checks.real(name, A)[:, None] if is_vector else A, team, name))
        if parts[-1].shape[0] != parts[0].shape[0]:
            raise ValueError(f"{name} has {parts[-1].shape[0]} rows, but the first has {parts[0].shape[0]}")
    frames.compare_labels(
        "row", **{f"matrix {n} of hstack": frames.labels_of(A) for n, A in enumerate(matrices)}
    )
    return Stacked(parts)
