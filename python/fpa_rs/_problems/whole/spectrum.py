"""Bounds on the greatest eigenvalue of `K = R' R`, for an `R` of which there are only products.

In an orthonormal basis `B` that holds about its leading eigenvectors, and the rest of the space,

    K = [ B'KB  T' ]  <=  [ B'KB  T'  ]      if  K2 <= d I
        [ T     K2 ]      [ T     d I ]

Lanczos's method bounds `d`. Its polynomials have `|p(K2) v| = 1`, so `p(d) <= 1 / |v . z|` for the top
eigenvector `z` (Hochstenbach, 2013). A random unit `v` of `n` entries has `|v . z| < e / sqrt(n)` with a
chance below `e`.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._parallel.ranks import Ranks
from ..contract import ROUNDING

#: The chance that a bound fails, whatever the matrix.
FAILURE = 1e-10
_STEPS_BETWEEN_BOUNDS = 3
_REACH = 16.0


def inner(a: Floats, b: Floats, ranks: Ranks) -> Floats:
    """Collective: `a' b`, for matrices of which each rank has some rows."""
    return ranks.sum(np.ascontiguousarray(a.T @ b))


def orthonormal(block: Floats, against: Floats, ranks: Ranks) -> Floats:
    """Collective: a basis of what `block` adds to the orthonormal columns `against`, beyond rounding."""
    block = block / np.sqrt(np.maximum(ranks.sum(np.einsum("ik,ik->k", block, block)), 1e-300))
    for _ in range(2):
        block = block - against @ inner(against, block, ranks)
        values, vectors = np.linalg.eigh(inner(block, block, ranks))
        block = block @ (vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12]))
    return block


def filtered(
    product: Callable[[Floats], Floats],
    block: Floats,
    against: Floats,
    edge: float,
    degree: int,
    ranks: Ranks,
) -> Floats:
    """Collective: an orthonormal `block`, turned to the eigenvectors beyond `against` and above `edge^2`.

    Chebyshev's polynomial is at most 1 from 0 to the edge, and no other such grows faster above it.
    """

    def image_of(v: Floats) -> Floats:
        image = product(v)
        return image - against @ inner(against, image, ranks)

    image = image_of(block)
    if (size := float(ranks.sum(np.einsum("ik,ik->k", block, image)).max())) <= 0:
        return block
    # An edge far from the spectrum would leave one direction of them all, or turn none.
    scale = 2 / min(max(edge * edge, size / _REACH), size * _REACH)
    last, block = block, scale * image - block
    for _ in range(degree - 1):
        last, block = block, 2 * (scale * image_of(block) - block) - last
    return orthonormal(block, against, ranks)


class Compression(NamedTuple):
    """`B'KB`, and `T'T`."""

    within: Floats
    coupling: Floats

    def greatest(self, rest: float) -> float:
        """The bound on `K`, given that on `K2`."""
        values, vectors = np.linalg.eigh(self.coupling)
        side = vectors * np.sqrt(np.maximum(values, 0.0))
        whole = np.block([[self.within, side], [side.T, rest * np.eye(len(side))]])
        return float(np.linalg.eigvalsh(whole).max(initial=rest)) * (1 + 8 * ROUNDING)


def bounds_beyond(
    product: Callable[[Floats], Floats], basis: Floats, start: Floats, size: int, ranks: Ranks
) -> Iterator[tuple[float, float]]:
    """Collective: ever closer bounds on `d`, from below and above, until they meet. `start` is Gaussian."""
    from scipy.linalg import eigvalsh_tridiagonal

    def projected(v: Floats) -> Floats:
        return v - basis @ inner(basis, v, ranks)

    v, last, diagonal, lengths = projected(projected(start)), 0 * start, list[float](), [0.0]
    if basis.shape[1] >= size:
        yield 0.0, 0.0
        return
    v = v / math.sqrt(ranks.total(v @ v))
    while True:
        image = projected(product(v)) - lengths[-1] * last
        diagonal.append(ranks.total(image @ v))
        image -= diagonal[-1] * v
        lengths.append(math.sqrt(ranks.total(image @ image)))
        is_exhausted = lengths[-1] <= 1e-3 * ROUNDING * max(diagonal)
        if is_exhausted or len(diagonal) % (_STEPS_BETWEEN_BOUNDS + len(diagonal) // 32 * 4) == 0:
            roots = eigvalsh_tridiagonal(np.array(diagonal), np.array(lengths[1:-1]))
            reach = np.log(np.maximum(lengths[1:], 1e-300)).sum() + math.log(math.sqrt(size) / FAILURE)
            excess = _excess(roots[-1] - roots, reach)
            yield float(roots[-1]), float(roots[-1] + excess)
            if is_exhausted or excess <= ROUNDING * roots[-1]:
                return
        last, v = v, image / lengths[-1]


def _excess(distances: Floats, reach: float) -> float:
    """Just above the `t` for which `sum log(t + distances) = reach`."""
    low, high = -700.0, reach / len(distances)
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if np.log(math.exp(middle) + distances).sum() >= reach else (middle, high)
    return math.exp(high)
