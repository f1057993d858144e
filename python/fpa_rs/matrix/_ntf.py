"""`ntf` and `cp`: a tensor as a sum of outer products."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Report, summary
from .._matrices.sparse import is_sparse
from .._methods.whole import FACTOR_SWEEPS
from .._problems.whole.factors import Factorisation, checked_rank
from .._problems.whole.gapped import Gapped
from .._problems.whole.tensor import TensorProblem
from ._common import Options, calling, report


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class TensorFactors(Report):
    """`factors` has a matrix for each mode, with a column for each term. The rest is as in a `Result`."""

    factors: list[Floats]

    def __repr__(self) -> str:
        return summary(self, f"rank={self.factors[0].shape[1]}")


def ntf(T: Any, rank: int, *, seed: int = 0, **options: Unpack[Options]) -> TensorFactors:
    """A stationary point of half the squared error of a sum of `rank` nonnegative outer products.

    The loss leaves out each NaN in a dense `T`, and all that a COO array of three or more dimensions does not
    store. Under MPI, `T` is a run of the last mode. `tol` is 1e-5 by default. The result repeats exactly for
    a `seed`.
    """
    return _factorised("ntf", T, rank, True, seed, options)


def cp(T: Any, rank: int, *, seed: int = 0, **options: Unpack[Options]) -> TensorFactors:
    """As `ntf`, with factors of any sign."""
    return _factorised("cp", T, rank, False, seed, options)


def _factorised(
    name: str, T: Any, rank: Any, is_nonnegative: bool, seed: Any, options: Options
) -> TensorFactors:
    with calling(name, options, tol=1e-5) as call:
        call.ranks.agree(seed=(seed := checks.count("seed", seed, least=0)))
        call.ranks.agree(**{"whether T is sparse": (has_gaps := is_sparse(T) and T.ndim > 2)})
        if not has_gaps:
            T, layout = call.table(
                "T", T, not getattr(getattr(T, "flags", None), "c_contiguous", False), is_tensor=True
            )
            has_gaps = bool(call.ranks.most(np.isnan(T.sum())))
        problem: Factorisation
        if has_gaps:
            entries = call.entries("T", T, is_tensor=True)
            rank = checked_rank(rank, entries.shape, False, call.ranks)
            problem = Gapped("T", entries, rank, is_nonnegative, seed, call.ranks, call.team)
        else:
            rank = checked_rank(rank, (*T.shape[:-1], layout.total), True, call.ranks)
            problem = TensorProblem(np.ascontiguousarray(T), layout, rank, is_nonnegative, seed, call.team)
        result = call.solved(problem, FACTOR_SWEEPS)
        return TensorFactors(**report(result), factors=problem.balanced(result.x))
