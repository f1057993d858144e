"""`robust_pca`: a matrix as a low-rank part plus a sparse one."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Report, summary
from .._methods.whole import THRESHOLDING
from .._problems.whole.low_rank import COPIES
from .._problems.whole.robust_pca import RobustPcaProblem
from ._common import Options, controls_of, dense, report, solved


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Report):
    """The parts `low_rank` and `sparse`. The other fields are as in a `Result`."""

    low_rank: Floats
    sparse: Floats

    def __repr__(self) -> str:
        return summary(self, f"outliers={np.count_nonzero(self.sparse)}/{self.sparse.size}")


def robust_pca(
    M: "ArrayLike", lam_low_rank: float, lam_sparse: float, **options: Unpack[Options]
) -> Decomposition:
    """Minimises `|M - L - S|^2 / 2 + lam_low_rank |L|_* + lam_sparse |S|_1`."""
    controls = controls_of(options)
    problem = RobustPcaProblem(
        dense("M", M, COPIES),
        checks.number("lam_low_rank", lam_low_rank),
        checks.number("lam_sparse", lam_sparse),
    )
    result = solved(problem, THRESHOLDING, controls)
    low_rank = result.x.reshape(problem.M.shape)
    residual = problem.M - low_rank
    return Decomposition(
        **report(result), low_rank=low_rank, sparse=residual - residual.clip(-problem.level, problem.level)
    )
