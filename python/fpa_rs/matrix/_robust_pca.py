"""`robust_pca`: a matrix as a low-rank part plus a sparse one."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._base.vectors import runs
from .._driver.result import Report, Result, summary
from .._methods.named import DEFAULT
from .._parallel.layout import Layout
from .._parallel.ranks import digest
from .._parallel.threads import blas_within
from .._problems.whole.factored import Factored, Weights
from .._problems.whole.low_rank import LowRank
from .._problems.whole.seen import dense_modes, sketch_of_table
from ._common import Call, Options, calling, report

#: The sparse part is worked out in pieces of about so many entries.
_PIECE = 1 << 16


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Report):
    """The parts `low_rank` and `sparse`, whole on every rank. The other fields are as in a `Result`."""

    low_rank: Floats
    sparse: Floats

    def __repr__(self) -> str:
        return summary(self, f"outliers={np.count_nonzero(self.sparse)}/{self.sparse.size}")


def robust_pca(M: Any, lam_low_rank: float, lam_sparse: float, **options: Unpack[Options]) -> Decomposition:
    """Minimises `|M - L - S|^2 / 2 + lam_low_rank |L|_* + lam_sparse |S|_1`.

    A NaN in `M` is left out of the loss, and `L` fills it in. Under MPI, `M` is a run of the columns.
    """
    with calling("robust_pca", options) as call:
        weights = Weights(
            checks.number("lam_low_rank", lam_low_rank), checks.number("lam_sparse", lam_sparse)
        )
        call.ranks.agree(lam_low_rank=weights.lam, lam_sparse=weights.level)
        M, columns = call.table("M", M, 2 * call.ranks.size + (call.ranks.size > 1))
        if not call.ranks.most(np.fmax.reduce(M, axis=None, initial=-np.inf) > -np.inf):
            raise ValueError("M must have an entry that is not NaN")
        with blas_within(1):
            result = _solved(call, M, columns, weights)
        low_rank = result.x[: len(M), 1:] @ result.x[len(M) :, 1:].T
        sparse = np.empty(M.shape)
        for rows in runs(len(M), _PIECE, M.shape[1]):
            residual = np.nan_to_num(M[rows] - low_rank[rows, columns.start : columns.stop], copy=False)
            sparse[rows] = residual - residual.clip(-weights.level, weights.level)
        return Decomposition(**report(result), low_rank=low_rank, sparse=call.ranks.concatenate(sparse.T).T)


def _solved(call: Call, M: Floats, columns: Layout, weights: Weights) -> Result:
    """Its copies of `M` go when it returns."""

    def describe() -> tuple[str, Floats]:
        return digest(["robust_pca", len(M), columns.total]), sketch_of_table(M, columns)

    problem = LowRank(Factored(dense_modes(M, columns, call.team), False, False), weights, describe)
    if call.ranks.size == 1:
        problem.former_fingerprint = lambda: (digest(["_Problem", M, M.shape]), np.array(weights))  # type: ignore[method-assign]
    return call.solved(problem, DEFAULT, shown=lambda x: (x[: len(M), 1:] @ x[len(M) :, 1:].T).ravel())
