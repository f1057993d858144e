"""`graphical_lasso`: a sparse inverse of a covariance matrix."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Report, summary
from .._methods.whole import DUAL_SWEEPS
from .._problems.whole.precision import PrecisionProblem
from ._common import Options, controls_of, dense, report, solved

#: How many arrays like `S` a run holds at once.
_COPIES = 20


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class Precision(Report):
    """The sparse `precision` matrix, and its inverse `covariance`. The other fields are as in a `Result`."""

    precision: Floats
    covariance: Floats

    def __repr__(self) -> str:
        return summary(self, f"edges={np.count_nonzero(np.triu(self.precision, 1))}")


def graphical_lasso(S: "ArrayLike", lam: float, **options: Unpack[Options]) -> Precision:
    """Minimises `tr(S P) - log det P` plus `lam` times the l1 norm of `P` off its diagonal."""
    controls, S = controls_of(options), dense("S", S, _COPIES)
    if S.shape != S.T.shape:
        raise ValueError(f"S must be square, but has shape {S.shape}")
    if S.diagonal().min() <= 0:
        raise ValueError(
            f"S must have a positive diagonal, but variable {S.diagonal().argmin()} has no variance"
        )
    if (np.abs(S - S.T) > 1e-6 * np.sqrt(np.outer(S.diagonal(), S.diagonal()))).any():
        raise ValueError("S must be symmetric")
    problem = PrecisionProblem((S + S.T) / 2, checks.number("lam", lam))
    result = solved(problem, DUAL_SWEEPS, controls)
    precision = result.x.reshape(S.shape)
    return Precision(**report(result), precision=precision, covariance=np.linalg.inv(precision).astype(float))
