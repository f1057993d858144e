"""`nmf`: a matrix as the product of two nonnegative ones."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Report, summary
from .._matrices import frames
from .._matrices.conversion import as_matrix
from .._matrices.matrix import unwrapped
from .._matrices.sparse import is_sparse
from .._methods.whole import FACTOR_SWEEPS
from .._problems.whole.factors import checked_rank
from .._problems.whole.gapped import Gapped
from .._problems.whole.nmf import NmfProblem
from ._common import Options, calling, report


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class MatrixFactors(Report):
    """The nonnegative factors `W` and `H`. The other fields are as in a `Result`."""

    W: Floats
    H: Floats

    def __repr__(self) -> str:
        return summary(self, f"rank={len(self.H)}")


def nmf(M: Any, rank: int, *, seed: int = 0, **options: Unpack[Options]) -> MatrixFactors:
    """A stationary point of `|M - W H|^2 / 2` over `W, H >= 0`.

    A NaN in a dense `M` is left out of the loss. A sparse `M` is used as it is, and what it does not store is
    zero. Under MPI, `M` is a run of the columns. `tol` is 1e-5 by default. The result repeats exactly for a
    `seed`.
    """
    with calling("nmf", options, tol=1e-5) as call:
        call.ranks.agree(seed=(seed := checks.count("seed", seed, least=0)))
        M = frames.matrix_of("M", M, missing=True) if frames.is_frame(M) else M
        call.ranks.agree(**{"whether M is sparse": is_sparse(M)})
        if is_sparse(M):
            M = unwrapped(as_matrix(M, call.team, "M")).astype(float, copy=False)
            checks.moderate("M", checks.finite("M", M.data))
            layout = call.layout_of("M", M.shape)
        else:
            M, layout = call.table("M", M, 0)
        has_gaps = not is_sparse(M) and call.ranks.most(np.isnan(M.sum()))
        rank = checked_rank(rank, (M.shape[0], layout.total), True, call.ranks)
        problem = (
            Gapped("M", call.entries("M", M), rank, True, seed, call.ranks, call.team)
            if has_gaps
            else NmfProblem(M, layout, rank, seed, call.team)
        )
        result = call.solved(problem, FACTOR_SWEEPS)
        W, Ht = problem.balanced(result.x)
        return MatrixFactors(**report(result), W=W, H=Ht.T)
