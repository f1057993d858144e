"""Dense arrays whose rows or columns are contiguous."""

from typing import Any

import numpy as np

from .._base.types import Array, Floats, Indices
from .matrix import Matrix

#: Rows are picked from this many columns at a time.
_BATCH = 256


class Dense(Matrix):
    def arrays(self) -> list[Array]:
        return [self.source]

    def column_entries(self) -> Array:
        return np.broadcast_to(*self.shape)

    def block(self, rows: slice, columns: Any) -> Array:
        return self.source[rows, columns]

    def rows(self, rows: Indices) -> Matrix:
        part = np.empty((len(rows), self.shape[1]), self.source.dtype, order="F")
        for start in range(0, self.shape[1], _BATCH):
            part[:, start : start + _BATCH] = self.source[:, start : start + _BATCH].T[:, rows].T
        return Dense(part)

    def divided(self, scales: Floats) -> Matrix:
        return Dense(np.divide(self.source, scales, order="F"))


def is_in_place(A: Array) -> bool:
    has_lines = A.itemsize in A.strides and all(s > 0 and s % A.itemsize == 0 for s in A.strides)
    return (A.flags.forc or has_lines) and A.flags.aligned
