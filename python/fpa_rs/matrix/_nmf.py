"""Nonnegative matrix factorisation. `W` and `H` each answer by nonnegative least squares."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from .. import _checks, _frames
from .._linear.matrix import arrays_of, as_matrix, is_sparse
from .._parallel import Ranks, team_of
from .._parallel.ranks import digest
from .._run.result import Report
from .._types import Floats
from ._factors import Factorisation, checked_rank, require_nonnegative
from ._whole import Options, controls_of, dense, report


@dataclass(frozen=True, eq=False, repr=False)
class MatrixFactors(Report):
    W: Floats
    H: Floats

    def _contents(self) -> str:
        return f"rank={len(self.H)}"


class _Problem(Factorisation):
    def __init__(self, M: Any, rank: Any, seed: int) -> None:
        entries = M.data if is_sparse(M) else M
        require_nonnegative("M", _checks.moderate("M", _checks.finite("M", entries)))
        super().__init__(M.shape, float(np.vdot(entries, entries)), checked_rank(rank, M.shape))
        self.M = M
        self.start = self.scaled_to_fit(self._singular_start(np.random.default_rng(seed)))

    def contract(self, factors: list[Floats], mode: int) -> Floats:
        return factors[1] @ self.M.T if mode == 0 else factors[0] @ self.M

    def _singular_start(self, random: np.random.Generator) -> list[Floats]:
        """Of each leading singular pair, the part of one sign that weighs more; with its zeros filled."""
        basis = random.standard_normal((self.shape[1], self.rank + 10))
        for _ in range(4):
            basis = np.linalg.qr(self.M.T @ (self.M @ basis))[0]
        left, values, mixing = np.linalg.svd(self.M @ basis, full_matrices=False)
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
        return digest(["nmf", self.shape, arrays_of(self.M), self.rank]), np.empty(0)


def nmf(M: Any, rank: int, *, seed: int = 0, **options: Unpack[Options]) -> MatrixFactors:
    """A stationary point of `|M - W H|^2 / 2` over `W, H >= 0`. A sparse `M` is used as it is.

    `tol` is 1e-5 by default. The result repeats exactly for a `seed`.
    """
    controls = controls_of(options, tol=1e-5)
    M = _frames.matrix_of("M", M) if _frames.is_frame(M) else M
    M = as_matrix(M, team_of(Ranks(), 1), "M").astype(float, copy=False) if is_sparse(M) else dense("M", M, 1)
    if 0 in M.shape:
        raise ValueError(f"M must be a matrix with entries, but has shape {M.shape}")
    result, (W, Ht) = _Problem(M, rank, _checks.count("seed", seed, least=0)).minimise(controls)
    return MatrixFactors(**report(result), W=W, H=Ht.T)
