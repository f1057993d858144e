"""Matrix and tensor problems, from generated data."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from fpa_rs import matrix
from scipy import sparse
from scipy.sparse.linalg import svds


def ratings(m: int, n: int, count: int) -> tuple[Any, float]:
    """About `count` noisy entries of a matrix of rank 10, crowded into its first rows and columns; and a lam.

    That is 0.3 of the least at which the answer is zero. The matrix is made in bands, to spare memory.
    """
    random, parts = np.random.default_rng(0), []
    left, right = random.standard_normal((m, 10)) * 0.8 ** np.arange(10), random.standard_normal((n, 10))
    edges = np.linspace(0, m, count // 100_000 + 2).astype(int)
    for start, stop in pairwise(edges):
        low, high = np.sqrt([start / m, stop / m])
        size = round(count * (high - low))
        rows = (m * random.uniform(low, high, size) ** 2).astype(int).clip(start, stop - 1)
        keys = np.sort(rows * n + (n * random.random(size) ** 3).astype(int))
        rows, columns = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
        values = sum(left[rows, k] * right[columns, k] for k in range(10)) + random.standard_normal(len(rows))
        parts.append((values, rows.astype(np.int32), columns.astype(np.int32)))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    M = sparse.coo_array((values, (rows, columns)), (m, n))
    return M, 0.3 * float(svds(M, 1, tol=1e-2, return_singular_vectors=False, random_state=0)[0])


def gapped_tensor(share: float = 0.1) -> Any:
    """100 x 120 x 80, of rank 10 with noise, and NaN but for a `share`."""
    random = np.random.default_rng(0)
    T = np.einsum("ir,jr,kr->ijk", *(random.random((length, 10)) ** 2 for length in (100, 120, 80)))
    return np.where(random.random(T.shape) < share, T + 0.1 * random.random(T.shape), np.nan)


def video(pixels: int = 40_000, frames: int = 200) -> Any:
    """A background of rank 3, with a twentieth of the pixels replaced."""
    random = np.random.default_rng(0)
    M = random.random((pixels, 3)) @ random.random((3, frames))
    for frame in M.T:
        frame[random.integers(pixels, size=pixels // 20)] = 3 * random.random(pixels // 20)
    return M


def blocks(count: int = 20, size: int = 100) -> Any:
    """The correlations of groups of variables, each of which has a common factor."""
    random = np.random.default_rng(0)
    X = random.standard_normal((200, count)).repeat(size, axis=1) + random.standard_normal(
        (200, count * size)
    )
    return np.corrcoef(X, rowvar=False)


CASES: dict[str, Callable[[], Callable[[], Any]]] = {
    "complete": lambda: partial(matrix.complete, *ratings(40_000, 8_000, 2_000_000)),
    "complete-cv": lambda: partial(matrix.complete, ratings(4000, 1000, 200_000)[0], "cv", True, tol=1e-3),
    "ntf-gaps": lambda: partial(matrix.ntf, gapped_tensor(), 10),
    "cp-gaps": lambda: partial(matrix.cp, gapped_tensor(), 10),
    "robust-pca": lambda: partial(matrix.robust_pca, video(), 20.0, 0.1),
    "components": lambda: partial(matrix.graphical_lasso, blocks(), 0.4),
}


class Matrices:
    params = (list(CASES),)
    param_names = ("case",)
    timeout = 300

    def setup(self, name: str) -> None:
        self.solve = CASES[name]()

    def time_solve(self, name: str) -> None:
        self.solve()

    def peakmem_solve(self, name: str) -> None:
        self.solve()
