"""Complex matrices, and complex numbers as the real ones that the solvers see."""

from typing import Any

import numpy as np

from .. import _native
from .._base.types import Array, Floats
from .matrix import Matrix

#: The types that the kernels read as they are.
KINDS = tuple(map(np.dtype, (np.complex128, np.complex64)))


def split(values: Array) -> Floats:
    """For each row of a vector or a matrix: its real parts, and then its imaginary ones."""
    rows = values.reshape(len(values), *values.shape[1:] or (1,))
    return np.hstack([rows.real, rows.imag], dtype=float)


def joined(parts: Floats, count: int) -> Array:
    """Rows of `count` complex numbers from what `split` gives, or a vector if that is 1."""
    if count == 1:
        return np.ascontiguousarray(parts).reshape(-1).view(complex)
    parts = parts.reshape(-1, 2, count)
    return parts[:, 0] + 1j * parts[:, 1]


class Doubled(Matrix):
    """A complex matrix as the real one of twice the size, for real and imaginary parts by turns."""

    def __init__(self, stored: Matrix) -> None:
        """`stored` is dense or sparse, with complex entries."""
        self._stored, self.shape = stored, (2 * stored.shape[0], 2 * stored.shape[1])

    def _view(self) -> _native.Matrix:
        return self._stored._view()

    def _arrays(self) -> list[Array]:
        return self._stored._arrays()


class Complex(Matrix):
    """A dense or sparse one, read in place."""

    _is_complex = True

    def __init__(self, stored: Matrix) -> None:
        self.doubled, self.shape = Doubled(stored), stored.shape

    def _view(self) -> _native.Matrix:
        raise TypeError("only the real form of a complex matrix can be read")

    def _arrays(self) -> list[Array]:
        return self.doubled._arrays()

    def _times(self, x: Array, team: _native.Team, is_adjoint: bool = False) -> Any:
        return self.doubled._times(np.ascontiguousarray(x, complex).view(float), team, is_adjoint).view(
            complex
        )
