"""Dense arrays whose rows or columns are contiguous."""

import numpy as np

from .. import _native
from .._base.types import Array
from .matrix import Wrapper

#: The types that the kernels read as they are.
KINDS = tuple(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8, np.bool_)))


class Dense(Wrapper):
    def _view(self) -> _native.Matrix:
        return _native.Matrix.dense(self.source.view(np.uint8) if self.source.dtype == bool else self.source)

    def _arrays(self) -> list[Array]:
        return [self.source]


def is_in_place(A: Array) -> bool:
    has_lines = A.itemsize in A.strides and all(s > 0 and s % A.itemsize == 0 for s in A.strides)
    return (A.flags.forc or has_lines) and A.flags.aligned
