"""Nonnegative matrix factorisation. `W` and `H` each answer by nonnegative least squares."""

from typing import Any

import numpy as np

from ... import _native
from ..._base.types import Floats
from ..._matrices.sparse import is_sparse
from ..._parallel.layout import Layout
from ..._parallel.ranks import digest
from .contracted import Contracted
from .factors import require_nonnegative
from .seen import Entries, sketch, sketch_of_table


class NmfProblem(Contracted):
    def __init__(self, M: Any, layout: Layout, rank: int, seed: int, team: _native.Team) -> None:
        entries, ranks = M.data if is_sparse(M) else M.ravel("K"), layout.ranks
        require_nonnegative("M", entries)
        super().__init__((M.shape[0], layout.total), ranks.total(entries @ entries), rank, True, ranks)
        self.M, self.layout, self.team = M, layout, team
        self.start = self.scaled_to_fit(self._singular_start(np.random.default_rng(seed)))

    def contract(self, factors: list[Floats], mode: int) -> Floats:
        return factors[1] @ self.M.T if mode == 0 else factors[0] @ self.M

    def _times(self, basis: Floats) -> Floats:
        return self.ranks.sum(np.ascontiguousarray(self.M @ basis[self.layout.start : self.layout.stop]))

    def _singular_start(self, random: np.random.Generator) -> list[Floats]:
        """Of each leading singular pair, the part of one sign that weighs more; with its zeros filled."""
        basis = random.standard_normal((self.shape[1], self.rank + 10))
        for _ in range(4):
            basis = np.linalg.qr(self.ranks.concatenate(self.M.T @ self._times(basis)))[0]
        left, values, mixing = np.linalg.svd(self._times(basis), full_matrices=False)
        pair = [(side * np.sqrt(values)).T[: self.rank] for side in (left, basis @ mixing.T)]
        up, down = (
            np.prod([np.linalg.norm(np.maximum(sign * side, 0), axis=1) for side in pair], axis=0)
            for sign in (1, -1)
        )
        pair = [np.maximum(np.where(up >= down, 1, -1)[:, None] * side, 0.0) for side in pair]
        # Past the number of singular values, components start from the filling alone.
        pair = [np.pad(side, ((0, self.rank - len(side)), (0, 0))) for side in pair]
        return [side + 0.1 * side.mean() * random.random(side.shape) for side in pair]

    def fingerprint(self) -> tuple[str, Floats]:
        identity = digest(["nonnegative", str(self.shape), self.rank])
        if not is_sparse(self.M):
            return identity, sketch_of_table(self.M, self.layout)
        M = self.M.tocoo()
        entries = Entries(
            [M.row.astype(np.uint32), (M.col + self.layout.start).astype(np.uint32)], M.data, self.shape
        )
        return identity, sketch(entries.pieces(), self.ranks)

    def former_fingerprint(self) -> tuple[str, Floats]:
        arrays = [self.M.data, self.M.indices, self.M.indptr] if is_sparse(self.M) else [self.M]
        return digest(["nmf", self.shape, arrays, self.rank]), np.empty(0)
