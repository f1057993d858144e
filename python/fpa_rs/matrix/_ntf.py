"""`ntf`: a tensor as a sum of nonnegative outer products."""

from dataclasses import dataclass
from typing import Unpack

from numpy.typing import ArrayLike

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Report, summary
from .._methods.whole import FACTOR_SWEEPS
from .._problems.whole.ntf import NtfProblem
from ._common import Options, controls_of, dense, report, solved


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class TensorFactors(Report):
    """`factors` has a matrix for each mode, with a column for each term. The rest is as in a `Result`."""

    factors: list[Floats]

    def __repr__(self) -> str:
        return summary(self, f"rank={self.factors[0].shape[1]}")


def ntf(T: "ArrayLike", rank: int, *, seed: int = 0, **options: Unpack[Options]) -> TensorFactors:
    """A stationary point of half the squared error of a sum of `rank` nonnegative outer products.

    `tol` is 1e-5 by default. The result repeats exactly for a `seed`.
    """
    controls = controls_of(options, tol=1e-5)
    problem = NtfProblem(dense("T", T, 1, tensor=True), rank, checks.count("seed", seed, least=0))
    result = solved(problem, FACTOR_SWEEPS, controls)
    return TensorFactors(**report(result), factors=problem.balanced(result.x))
