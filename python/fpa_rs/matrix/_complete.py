"""`complete`: a low-rank matrix from some of its entries."""

from dataclasses import dataclass
from typing import Unpack

from numpy.typing import ArrayLike

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Report, summary
from .._methods.whole import THRESHOLDING
from .._problems.whole.completion import CompletionProblem
from .._problems.whole.low_rank import COPIES
from ._common import Options, controls_of, dense, report, solved


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class Completion(Report):
    """The completed matrix `X`. The other fields are as in a `Result`."""

    X: Floats

    def __repr__(self) -> str:
        return summary(self, f"shape={self.X.shape}")


def complete(M: "ArrayLike", lam: float, **options: Unpack[Options]) -> Completion:
    """Minimises half the squared error on the entries of `M` that are not NaN, plus `lam |X|_*`."""
    controls = controls_of(options)
    problem = CompletionProblem(dense("M", M, COPIES, missing=True), checks.number("lam", lam))
    result = solved(problem, THRESHOLDING, controls)
    return Completion(**report(result), X=result.x.reshape(problem.M.shape))
