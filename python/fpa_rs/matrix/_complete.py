"""Matrix completion. The block is the whole matrix, and it answers by thresholding singular values."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._parallel.ranks import digest
from .._run.result import Report
from .._types import Floats
from ._low_rank import COPIES, LowRank
from ._whole import Options, controls_of, dense, report


@dataclass(frozen=True, eq=False, repr=False)
class Completion(Report):
    X: Floats

    def _contents(self) -> str:
        return f"shape={self.X.shape}"


class _Problem(LowRank):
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


def complete(M: ArrayLike, lam: float, **options: Unpack[Options]) -> Completion:
    """Minimises half the squared error on the entries of `M` that are not NaN, plus `lam |X|_*`."""
    controls = controls_of(options)
    result, X = _Problem(dense("M", M, COPIES, missing=True), _checks.number("lam", lam)).minimise(controls)
    return Completion(**report(result), X=X)
