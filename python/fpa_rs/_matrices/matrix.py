"""What the coordinator needs of a rank's matrix. Its entries are the kernels' business."""

import mmap
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .. import _native
from .._base import checks, memory
from .._base.pickles import Versioned
from .._base.types import Array, Floats, Indices
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of


class Matrix(Versioned, ABC):
    shape: tuple[int, int]
    ndim = 2
    #: Makes NumPy leave `u @ A` to this class.
    __array_ufunc__ = None
    _is_complex = False

    @abstractmethod
    def _view(self) -> _native.Matrix:
        """The kernels' view of it."""

    @abstractmethod
    def _arrays(self) -> list[Array]:
        """What it reads in place."""

    def _rounding(self) -> Any:
        """The relative rounding of the entries: one number, or one for each column."""
        return np.finfo(np.float32 if self._arrays()[0].dtype in (np.float32, np.complex64) else float).eps

    def _times(self, x: Array, team: _native.Team, is_adjoint: bool = False) -> Array:
        """Its product, or its adjoint's, with a vector of doubles: complex ones only if it is complex."""
        x = np.ascontiguousarray(x)
        return self._view().dots(x, team) if is_adjoint else self._view().product(np.arange(len(x)), x, team)

    def _parts_of(self) -> list["Matrix"]:
        """The matrices that it has side by side."""
        return [self]

    def _has_gaps(self) -> bool:
        """Whether some entries may be missing, and count as their column's mean."""
        return False

    def _for_rows(self, weights: Floats, row_ranks: Ranks, team: _native.Team) -> "Matrix":
        """Collective among the `row_ranks`: with the means of the rows that have any weight in its gaps."""
        return self

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError(f"{self!r} cannot be an array without a copy")
        return np.asarray(self.toarray(), dtype)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays())

    def toarray(self) -> Floats:
        """A dense copy in double precision."""
        memory.require(8 * self.shape[0] * self.shape[1], "a dense copy of the matrix")
        return self._view().block((0, self.shape[0]), np.arange(self.shape[1])).T

    def __matmul__(self, x: Any) -> Array:
        """Reads only the columns whose factors are not zero."""
        return _each(self, checks.numbers_in("the other factor", x), False)

    def __rmatmul__(self, u: Any) -> Array:
        return _each(self, checks.numbers_in("the other factor", u).T.conj(), True).conj().T

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shape[0]} x {self.shape[1]})"


def _each(A: Matrix, factor: Array, is_adjoint: bool) -> Array:
    """The product with a vector, or with each column of a matrix."""
    (height, width), each = (A.shape[::-1], "row") if is_adjoint else (A.shape, "column")
    if factor.ndim not in (1, 2) or len(factor) != width:
        raise ValueError(
            f"the other factor must have one value for each {each} ({width}), not {factor.shape}"
        )
    if checks.is_complex(factor) and not A._is_complex:
        return _each(A, factor.real, is_adjoint) + 1j * _each(A, factor.imag, is_adjoint)
    product, team = (
        np.empty((height, *factor.shape[1:]), complex if A._is_complex else float, "F"),
        team_of(Ranks(), None),
    )
    for at in np.ndindex(factor.shape[1:]):
        product[:, *at] = A._times(factor[:, *at].astype(np.result_type(factor, float)), team, is_adjoint)
    return product


class Wrapper(Matrix):
    """Around a matrix of NumPy or SciPy."""

    def __init__(self, source: Any) -> None:
        self.source, self.shape = source, source.shape


def unwrapped(A: Matrix) -> Any:
    """As other libraries know it, if they do."""
    return A.source if isinstance(A, Wrapper) else A


def view_of(A: Matrix, order: Indices | None = None) -> _native.Matrix:
    return A._view() if order is None else A._view().reordered(order)


def times(A: Matrix, x: Array, team: _native.Team, is_adjoint: bool) -> Array:
    return A._times(x, team, is_adjoint)


def is_complex(A: Matrix) -> bool:
    return A._is_complex


def has_entries(A: Matrix) -> bool:
    """Whether the kernels can read it."""
    return bool(A._arrays()) and not A._is_complex


def rounding_of(A: Matrix) -> Any:
    return A._rounding()


def has_gaps(A: Matrix) -> bool:
    return A._has_gaps()


def for_rows(A: Matrix, weights: Floats, row_ranks: Ranks, team: _native.Team) -> Matrix:
    return A._for_rows(weights, row_ranks, team)


def mapped_bytes(A: Matrix) -> int:
    """How much of it lies in files, which the system reads in as they are used."""

    def is_mapped(owner: Any) -> bool:
        below = getattr(owner, "base", getattr(owner, "obj", None))
        return isinstance(owner, mmap.mmap) or (below is not None and is_mapped(below))

    return sum(array.nbytes for array in A._arrays() if is_mapped(array))
