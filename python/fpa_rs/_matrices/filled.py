"""A table's matrix that knows which of its entries were missing, so that each fold can fill them in anew."""

from typing import Any

import numpy as np

from .. import _native
from .._base import memory
from .._base.types import Array, Floats, Indices
from .._parallel.ranks import Ranks
from .dense import Dense
from .matrix import Matrix
from .stacked import Stacked


class Filled(Matrix):
    """`A` has means in its `gaps`, each a row and a column. The gaps of all ranks' rows are in `columns`."""

    def __init__(self, A: Matrix, gaps: Indices, columns: Indices, copies: Matrix | None = None) -> None:
        self._A, self._gaps, self._columns, self.shape = A, gaps, columns, A.shape
        #: Those columns with other means, which stand in for `A`'s.
        self._copies = copies

    def _view(self) -> _native.Matrix:
        if self._copies is None:
            return self._A._view()
        order = np.arange(self.shape[1])
        order[self._columns] = self.shape[1] + np.arange(len(self._columns))
        return Stacked([self._A, self._copies])._view().reordered(order)

    def _arrays(self) -> list[Array]:
        return self._A._arrays()

    def _rounding(self) -> Any:
        return self._A._rounding()

    def _parts_of(self) -> list[Matrix]:
        return self._A._parts_of()

    def _has_gaps(self) -> bool:
        return True

    def _for_rows(self, weights: Floats, row_ranks: Ranks, team: _native.Team) -> Matrix:
        memory.require(
            9 * self.shape[0] * len(self._columns), "a copy of the columns that have missing values"
        )
        copies = self._A._view().block((0, self.shape[0]), self._columns).T
        rows, places = self._gaps[:, 0], self._columns.searchsorted(self._gaps[:, 1])
        counts = np.repeat(weights[:, None] > 0, len(self._columns), axis=1)
        counts[rows, places] = False
        sums, sizes = row_ranks.sum(np.array([copies.sum(axis=0, where=counts), counts.sum(axis=0)]))
        copies[rows, places] = (sums / np.maximum(sizes, 1))[places]
        return Filled(self._A._for_rows(weights, row_ranks, team), self._gaps, self._columns, Dense(copies))
