"""Sums along vectors that do not wake BLAS's threads, which would then spin beside the kernels' own."""

import numpy as np

from .types import Array


def dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))
