"""Matrices side by side."""

from typing import Any

import numpy as np

from .. import _native
from .._base.pickles import public
from .._base.types import Array, Floats
from .._parallel.ranks import Ranks
from .dense import Dense
from .matrix import Matrix, unwrapped
from .sparse import Sparse, is_sparse


@public()
class Stacked(Matrix):
    """What `hstack` gives. It has `shape`, `@` on either side, and `toarray`."""

    def __init__(self, parts: list[Matrix]) -> None:
        self._parts, self.shape = parts, (parts[0].shape[0], sum(part.shape[1] for part in parts))

    def __getstate__(self) -> dict[str, Any]:
        """The parts go as NumPy and SciPy know them, so that a pickle names no private class."""
        return super().__getstate__() | {"_parts": list(map(unwrapped, self._parts))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._parts = [
            A if isinstance(A, Matrix) else Sparse(A) if is_sparse(A) else Dense(A) for A in state["_parts"]
        ]

    def _view(self) -> _native.Matrix:
        return _native.Matrix.stacked([part._view() for part in self._parts])

    def _arrays(self) -> list[Array]:
        return [array for part in self._parts for array in part._arrays()]

    def _parts_of(self) -> list[Matrix]:
        return [inner for part in self._parts for inner in part._parts_of()]

    def _has_gaps(self) -> bool:
        return any(part._has_gaps() for part in self._parts)

    def _for_rows(self, weights: Floats, row_ranks: Ranks, team: _native.Team) -> Matrix:
        return Stacked([part._for_rows(weights, row_ranks, team) for part in self._parts])

    def _rounding(self) -> Any:
        return np.concatenate([np.broadcast_to(part._rounding(), part.shape[1]) for part in self._parts])


def parts_of(A: Matrix) -> list[Matrix]:
    return A._parts_of()
