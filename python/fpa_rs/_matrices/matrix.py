"""What the coordinator needs of a rank's matrix. Its entries are the kernels' business."""

import mmap
from abc import ABC, abstractmethod
from collections.abc import Callable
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

    @abstractmethod
    def _view(self) -> _native.Matrix:
        """The kernels' view of it."""

    @abstractmethod
    def _arrays(self) -> list[Array]:
        """What it reads in place."""

    def _rounding(self) -> Any:
        """The relative rounding of the entries: one number, or one for each column."""
        return np.finfo(np.float32 if self._arrays()[0].dtype == np.float32 else float).eps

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

    def __matmul__(self, x: Any) -> Floats:
        """Reads only the columns whose factors are not zero."""
        view, team, columns = self._view(), team_of(Ranks(), None), np.arange(self.shape[1])
        return _each(x, self.shape, "column", lambda x: view.product(columns, x, team))

    def __rmatmul__(self, u: Any) -> Floats:
        view, team = self._view(), team_of(Ranks(), None)
        return _each(np.transpose(u), self.shape[::-1], "row", lambda u: view.dots(u, team)).T

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shape[0]} x {self.shape[1]})"


def _each(factor: Any, shape: tuple[int, ...], each: str, multiply: Callable[[Floats], Floats]) -> Floats:
    """The product with a vector, or with each column of a matrix."""
    factor = checks.real("the other factor", factor)
    if factor.ndim not in (1, 2) or len(factor) != shape[1]:
        raise ValueError(
            f"the other factor must have one value for each {each} ({shape[1]}), not {factor.shape}"
        )
    product = np.empty((shape[0], *factor.shape[1:]), order="F")
    for at in np.ndindex(factor.shape[1:]):
        product[:, *at] = multiply(np.ascontiguousarray(factor[:, *at], float))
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
