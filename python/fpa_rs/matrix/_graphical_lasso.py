"""`graphical_lasso`: a sparse inverse of a covariance matrix."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Unpack

import numpy as np
from scipy.sparse import csr_array

from .._base import checks, memory
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Report, summary
from .._methods.whole import DUAL_SWEEPS
from .._parallel.ranks import Ranks, digest
from .._problems.whole.components import Components, bands, members_of
from ._common import LATER, Options, calling, on_demand, report


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class Precision(Report):
    """The solution, whole on every rank. The other fields are as in a `Result`.

    Attributes:
        sparse_precision: The precision matrix, as a SciPy CSR array.
        precision, covariance: That as a dense array, and its inverse. Each is built when first read.
    """

    precision: Floats
    covariance: Floats
    _: KW_ONLY
    sparse_precision: Any = None

    def __repr__(self) -> str:
        return summary(self, f"edges={(self.sparse_precision.nnz - self.sparse_precision.shape[0]) // 2}")


def _dense(result: Precision) -> Floats:
    memory.require(
        8 * result.sparse_precision.shape[0] ** 2, "a dense precision (unlike the sparse_precision)"
    )
    return result.sparse_precision.toarray()


def _inverse(result: Precision) -> Floats:
    from scipy.sparse.csgraph import connected_components

    P = result.sparse_precision
    memory.require(8 * P.shape[0] ** 2, "a dense covariance")
    covariance = np.diag(1 / P.diagonal())
    for own in members_of(connected_components(P, directed=False)[1]):
        if len(own) > 1:
            covariance[np.ix_(own, own)] = np.linalg.inv(P[own][:, own].toarray())
    return covariance


on_demand(
    Precision, precision=_dense, covariance=_inverse, sparse_precision=lambda old: csr_array(old.precision)
)


def graphical_lasso(S: Any, lam: float, **options: Unpack[Options]) -> Precision:
    """Minimises `tr(S P) - log det P` plus `lam` times the l1 norm of `P` off its diagonal.

    Under MPI, every rank has all of `S`.
    """
    with calling("graphical_lasso", options) as call:
        S, lam = call._replace(ranks=Ranks()).table("S", S, 0, missing=False)[0], checks.number("lam", lam)
        _check(S := S.T if S.flags.f_contiguous else S)
        if call.ranks.size > 1:
            call.ranks.agree(S=[digest(S[band]) for band in bands(S)], lam=lam)

        def as_sparse(x: Floats) -> Any:
            return csr_array((x[:, 2].copy(), tuple(x[:, :2].T.astype(np.intp))), S.shape)

        problem = Components(S, lam, call.ranks, call.team.thread_count)
        result = call.solved(problem, DUAL_SWEEPS, shown=lambda x: as_sparse(x).toarray().ravel())
        return Precision(
            **report(result), precision=LATER, covariance=LATER, sparse_precision=as_sparse(result.x)
        )


def _check(S: Floats) -> None:
    if S.shape != S.T.shape:
        raise ValueError(f"S must be square, but has shape {S.shape}")
    if S.diagonal().min() <= 0:
        raise ValueError(
            f"S must have a positive diagonal, but variable {S.diagonal().argmin()} has no variance"
        )
    roots = np.sqrt(S.diagonal())
    for band in bands(S):
        rest = slice(band.start, None)
        if (np.abs(S[band, rest] - S[rest, band].T) > 1e-6 * np.outer(roots[band], roots[rest])).any():
            raise ValueError("S must be symmetric")
