"""Generated problems whose solution is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._base import checks
from ._base.pickles import Versioned
from ._base.types import Floats
from ._base.vectors import runs
from ._parallel.joining import joined

__all__ = ["Instance", "nesterov"]

#: Columns are drawn and scaled this many at a time, which bounds the memory beyond `A`.
_BATCH = 256


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Versioned):
    """A Lasso, with its minimiser `x` and its least `objective` for `A`, `b` and `lam`.

    Under MPI, `A` has only this rank's `columns`.
    """

    A: Floats
    b: Floats
    lam: float
    x: Floats
    objective: float
    columns: range

    def __repr__(self) -> str:
        shape, nonzeros = f"{len(self.b)} x {len(self.x)}", np.count_nonzero(self.x)
        return f"Instance({shape}, nonzeros={nonzeros}, lam={self.lam:g}, objective={self.objective:.10g})"


def nesterov(m: int, n: int, density: float, *, seed: int = 0, comm: Any = None) -> Instance:
    """The paper's test problem, by Nesterov's construction: `m` rows, `n` columns, `density * n` nonzeros.

    Uniform random columns are scaled so that a chosen residual meets the optimality conditions with
    `lam = 1`. With `comm`, each rank makes only its own columns, of the same problem bit for bit.
    """
    with joined(comm, "nesterov") as ranks:
        m, n, seed = checks.count("m", m), checks.count("n", n), checks.count("seed", seed, least=0)
        k = round(n * checks.number("density", density, at_most=1))
        ranks.agree(m=m, n=n, density=k, seed=seed)
        own = range(n * ranks.rank // ranks.size, n * (ranks.rank + 1) // ranks.size)
        ranks.reserve(8 * m * (len(own) + 3 * min(len(own), _BATCH)) + 64 * n, f"a problem of {m:,} x {n:,}")
        shared = np.random.default_rng([seed, 0])
        residual = shared.random(m)
        residual /= np.sqrt((residual**2).sum())

        # Each entry takes one draw, so a rank can skip straight to its first column.
        stream = np.random.Generator(np.random.PCG64([seed, 1]).advance(own.start * m))
        columns, slopes = np.empty((len(own), m)), np.empty(len(own))
        batches = runs(len(own), _BATCH)
        for batch in batches:
            columns[batch] = 2 * stream.random(columns[batch].shape) - 1
            slopes[batch] = (columns[batch] * residual).sum(axis=1)
        slopes = ranks.concatenate(slopes)

        support = np.argsort(-np.abs(slopes), kind="stable")[:k]
        scales = np.where(np.abs(slopes) <= 0.1, 1.0, shared.random(n) / np.abs(slopes))
        scales[support] = 1 / np.abs(slopes[support])
        columns *= scales[own.start : own.stop, None]
        x = np.zeros(n)
        x[support] = (1 - shared.random(k)) / np.sqrt(max(k, 1)) * np.sign(slopes[support])

        # Terms are rounded to a grid on which sums are exact, so their order among the ranks cannot matter.
        grid = 2.0 ** (np.ceil(np.log2(np.abs(x * scales).sum() + 1)) - 52)
        product = np.zeros(m)
        for j in np.flatnonzero(x[own.start : own.stop]):
            product += np.rint(columns[j] * (x[own.start + j] / grid))
        b = residual + grid * ranks.sum(product)
    return Instance(columns.T, b, 1.0, x, 0.5 + float(np.abs(x).sum()), own)
