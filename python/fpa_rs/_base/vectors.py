"""Long vectors: their pieces, and sums that do not wake BLAS's threads to spin beside the kernels' own."""

import numpy as np

from .types import Array


def dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))


def runs(count: int, size: int, width: int = 1) -> list[slice]:
    """They cover `count` rows of that `width`, with about `size` entries in each, and at least a row."""
    height = max(size // max(width, 1), 1)
    return [slice(start, start + height) for start in range(0, count, height)]
