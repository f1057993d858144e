"""Robust PCA. The sparse block answers exactly, by soft-thresholding, at every value of the low-rank one.

That leaves Huber's loss of `M - L`, and the low-rank block answers by thresholding singular values.
"""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run.result import Report
from .._types import Floats
from ._low_rank import COPIES, LowRank
from ._whole import Options, controls_of, dense, report


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Report):
    low_rank: Floats
    sparse: Floats

    def _contents(self) -> str:
        return f"outliers={np.count_nonzero(self.sparse)}/{self.sparse.size}"


class _Problem(LowRank):
    def __init__(self, M: Floats, lam_low_rank: float, lam_sparse: float) -> None:
        super().__init__(M, lam_low_rank)
        self.level = lam_sparse

    def loss(self, residual: Floats) -> tuple[float, Floats]:
        slope = residual.clip(-self.level, self.level)
        return float(np.vdot(slope, residual) - np.vdot(slope, slope) / 2), slope

    def fingerprint(self) -> tuple[str, Floats]:
        return super().fingerprint()[0], np.array([self.lam, self.level])


def robust_pca(
    M: ArrayLike, lam_low_rank: float, lam_sparse: float, **options: Unpack[Options]
) -> Decomposition:
    """Minimises `|M - L - S|^2 / 2 + lam_low_rank |L|_* + lam_sparse |S|_1`."""
    controls = controls_of(options)
    problem = _Problem(
        dense("M", M, COPIES),
        _checks.number("lam_low_rank", lam_low_rank),
        _checks.number("lam_sparse", lam_sparse),
    )
    result, low_rank = problem.minimise(controls)
    residual = problem.M - low_rank
    return Decomposition(
        **report(result), low_rank=low_rank, sparse=residual - residual.clip(-problem.level, problem.level)
    )
