"""`nmf`: a matrix as the product of two nonnegative ones."""

from dataclasses import dataclass
from typing import Any, Unpack

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Report, summary
from .._matrices import frames
from .._matrices.conversion import as_matrix
from .._matrices.matrix import unwrapped
from .._matrices.sparse import is_sparse
from .._methods.whole import FACTOR_SWEEPS
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from .._problems.whole.nmf import NmfProblem
from ._common import Options, controls_of, dense, report, solved


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class MatrixFactors(Report):
    """The nonnegative factors `W` and `H`. The other fields are as in a `Result`."""

    W: Floats
    H: Floats

    def __repr__(self) -> str:
        return summary(self, f"rank={len(self.H)}")


def nmf(M: Any, rank: int, *, seed: int = 0, **options: Unpack[Options]) -> MatrixFactors:
    """A stationary point of `|M - W H|^2 / 2` over `W, H >= 0`. A sparse `M` is used as it is.

    `tol` is 1e-5 by default. The result repeats exactly for a `seed`.
    """
    controls = controls_of(options, tol=1e-5)
    M = frames.matrix_of("M", M) if frames.is_frame(M) else M
    M = (
        unwrapped(as_matrix(M, team_of(Ranks(), 1), "M")).astype(float, copy=False)
        if is_sparse(M)
        else dense("M", M, 1)
    )
    if 0 in M.shape:
        raise ValueError(f"M must be a matrix with entries, but has shape {M.shape}")
    problem = NmfProblem(M, rank, checks.count("seed", seed, least=0))
    result = solved(problem, FACTOR_SWEEPS, controls)
    W, Ht = problem.balanced(result.x)
    return MatrixFactors(**report(result), W=W, H=Ht.T)
