"""What a path reports."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base import memory
from .._base.pickles import Versioned, public
from .._base.types import Array, Floats, Mask
from .model import Fitted, predictions
from .result import SOLVED


class SparseRows(NamedTuple):
    """Compressed rows, without the import of SciPy."""

    values: Floats
    columns: Array
    starts: Array
    #: With several outputs it has a third number, and the last two count as one.
    shape: tuple[int, ...]


class _DenseOnDemand:
    """A field that may be given as `SparseRows`, and is made dense when it is first read."""

    def __set__(self, path: Any, x: Any) -> None:
        vars(path).update({"_rows": tuple(x)} if isinstance(x, SparseRows) else {"x": x})

    def __get__(self, path: Any, kind: Any = None) -> Any:
        if path is None:
            return self
        if "x" not in vars(path):
            values, columns, starts, shape = vars(path)["_rows"]
            memory.require(values.itemsize * math.prod(shape), "a path's dense x (unlike its sparse_x)")
            x = vars(path)["x"] = np.zeros(shape, values.dtype)
            x.reshape(len(x), -1)[np.repeat(np.arange(shape[0]), np.diff(starts)), columns] = values
        return vars(path)["x"]


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Path(Versioned, Fitted):
    """Solutions along a path. Every array has one entry, or one row, for each of the `lams`.

    Attributes:
        x: The solutions. It is built when first read; `sparse_x` takes far less memory.
        intercepts, objectives, statuses, iterations: As in a `Result`.
        gaps: Proven bounds on `objective - optimum`; NaN where there is none.
        seconds, passes: What the whole path took; a pass is one read of `A` to find gradients.
        counts, loss, classes, names, spreads, has_offset: As in a `Result`.
    """

    lams: Floats
    x: Floats
    intercepts: Floats
    objectives: Floats
    gaps: Floats
    statuses: Array
    iterations: Array
    seconds: float
    passes: float

    @property
    def sparse_x(self) -> Any:
        """`x` as a SciPy CSR array, with each lam's flattened."""
        from scipy.sparse import csr_array

        if "x" in vars(self):
            return csr_array(self.x.reshape(len(self.x), -1))
        values, columns, starts, shape = vars(self)["_rows"]
        return csr_array((values, columns, starts), (shape[0], math.prod(shape[1:])), copy=True)

    @property
    def converged(self) -> Mask:
        return np.isin(self.statuses, SOLVED)

    def predict(self, A: Any, *, offset: Any = None, kind: str = "target") -> Array:
        """As `Result.predict`, with a row for each lam."""
        x, outputs = self.sparse_x, self.intercepts.shape[1:]
        points = ((x[[at]].toarray().reshape(-1, *outputs), c) for at, c in enumerate(self.intercepts))
        return np.array(predictions(self, A, points, x.shape[1] // math.prod(outputs), offset, kind))

    def plot(self, ax: Any = None, names: Any = None) -> Any:
        """Draws the coefficients against lam, and names those of the greatest effect. Returns the axes."""
        from .plots import coefficients

        return coefficients(self, self.names if names is None else names, ax)

    def __repr__(self) -> str:
        nonzeros = nonzeros_of(self)[[0, -1]]
        return (
            f"Path(lams={self.lams[0]:.4g} to {self.lams[-1]:.4g}, nonzeros={nonzeros[0]} to {nonzeros[1]}, "
            f"converged={self.converged.sum()}/{len(self.lams)}, seconds={self.seconds:.3g})"
        )


def nonzeros_of(path: Path) -> Array:
    if "x" in vars(path):
        return np.count_nonzero(path.x.reshape(len(path.x), -1), axis=1)
    return np.diff(vars(path)["_rows"][2])


Path.x = _DenseOnDemand()  # type: ignore[assignment]
