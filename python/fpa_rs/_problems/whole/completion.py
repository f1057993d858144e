"""Matrix completion. The block is the whole matrix, and it answers by thresholding singular values."""

import numpy as np

from ..._base.types import Floats
from ..._parallel.ranks import digest
from .low_rank import LowRank


class CompletionProblem(LowRank):
    def __init__(self, M: Floats, lam: float) -> None:
        self._seen = ~np.isnan(M)
        if not self._seen.any():
            raise ValueError("M must have an entry that is not NaN")
        super().__init__(np.where(self._seen, M, 0.0), lam)

    def loss(self, residual: Floats) -> tuple[float, Floats]:
        residual *= self._seen
        return float(np.vdot(residual, residual)) / 2, residual

    def fingerprint(self) -> tuple[str, Floats]:
        identity, numbers = super().fingerprint()
        return digest([identity, self._seen]), numbers
