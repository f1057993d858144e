"""What the coordinator needs of a rank's matrix. Products with it are the kernels' business."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._base.types import Array, Floats, Indices


class Matrix(ABC):
    def __init__(self, source: Any) -> None:
        #: What it reads in place.
        self.source = source
        self.shape: tuple[int, int] = source.shape

    @abstractmethod
    def arrays(self) -> list[Array]:
        """Its storage, as `_native.Matrix` takes it."""

    @abstractmethod
    def column_entries(self) -> Array:
        """How many entries each column stores."""

    @abstractmethod
    def block(self, rows: slice, columns: Any) -> Array:
        """A dense part of it."""

    @abstractmethod
    def rows(self, rows: Indices) -> "Matrix":
        """A copy of some rows."""

    @abstractmethod
    def divided(self, scales: Floats) -> "Matrix":
        """A copy in double precision, with each column divided by its scale."""

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays())

    def explain_unusable(self, column: int) -> ValueError:
        """The error for a column in which the kernels have found no usable size."""
        values = self.block(slice(None), [column])[:, 0]
        if not np.isfinite(values).all():
            row = np.flatnonzero(~np.isfinite(values))[0]
            kind = "NaN" if np.isnan(values[row]) else "infinity"
            return ValueError(f"A must be finite, but has {kind} in row {row}, column {column}")
        size = np.abs(values).max()
        return ValueError(
            f"column {column} of A has entries of size {size:.0e}, too large or small to square: rescale it"
        )
