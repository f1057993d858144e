"""Genotypes at two bits an entry."""

from typing import Any

import numpy as np

from .. import _native
from .._base.pickles import public
from .._base.types import Array, Floats
from .._parallel.ranks import Ranks
from .matrix import Matrix
from .stacked import parts_of


@public()
class Genotypes(Matrix):
    """Counts of each variant's first allele, read in place from a PLINK `.bed`: the `A` that `load` gives.

    A missing call counts as its column's mean, which `means` has. A fit takes the means of the rows that have
    weight in it. `G @ x` and `u @ G` multiply, `G[:, start:stop]` is a view of some variants, and any other
    index gives an array, as `np.asarray(G)` does.
    """

    def __init__(self, packed: Array, rows: int, means: Floats) -> None:
        self._packed, self.shape, self.means = packed, (rows, len(packed)), means

    def _view(self) -> _native.Matrix:
        return _native.Matrix.packed(self._bytes(), self.shape[0], np.ascontiguousarray(self.means, float))

    def _bytes(self) -> Array:
        is_scattered = self._packed.strides[0] < 0 or self._packed.strides[1] != 1
        return np.ascontiguousarray(self._packed) if is_scattered else self._packed

    def _has_gaps(self) -> bool:
        return True

    def _for_rows(self, weights: Floats, row_ranks: Ranks, team: _native.Team) -> Matrix:
        return genotypes_of(self._bytes(), weights, row_ranks, team)

    def _arrays(self) -> list[Array]:
        return [self._packed]

    def __getitem__(self, key: Any) -> Any:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(columns, slice) and isinstance(rows, slice) and rows == slice(None):
            return Genotypes(self._packed[columns], self.shape[0], self.means[columns])
        columns = np.arange(self.shape[1])[columns]
        chosen = Genotypes(self._packed[np.ravel(columns)], self.shape[0], self.means[np.ravel(columns)])
        return chosen.toarray()[rows].reshape(*np.shape(np.arange(self.shape[0])[rows]), *np.shape(columns))[
            ()
        ]


def genotypes_of(packed: Array, weights: Floats, row_ranks: Ranks, team: _native.Team) -> Genotypes:
    """Collective among the ranks that have other rows. Those that have any weight give the means."""
    tallies = row_ranks.sum(_native.tally(packed, weights, team))
    return Genotypes(packed, len(weights), tallies[::2] / np.maximum(tallies[1::2], 1))


def means_of(A: Matrix) -> Floats:
    """Those of all the genotypes in it, in order."""
    return np.concatenate([part.means for part in parts_of(A) if isinstance(part, Genotypes)])
