"""Robust PCA. The sparse block answers exactly, by soft-thresholding, at every value of the low-rank one.

That leaves Huber's loss of `M - L`, and the low-rank block answers by thresholding singular values.
"""

import numpy as np

from ..._base.types import Floats
from .low_rank import LowRank


class RobustPcaProblem(LowRank):
    def __init__(self, M: Floats, lam_low_rank: float, lam_sparse: float) -> None:
        super().__init__(M, lam_low_rank)
        self.level = lam_sparse

    def loss(self, residual: Floats) -> tuple[float, Floats]:
        slope = residual.clip(-self.level, self.level)
        return float(np.vdot(slope, residual) - np.vdot(slope, slope) / 2), slope

    def fingerprint(self) -> tuple[str, Floats]:
        return super().fingerprint()[0], np.array([self.lam, self.level])
