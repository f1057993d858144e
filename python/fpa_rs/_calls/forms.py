"""The form in which a call solves its problem: reduced to few rows if that pays, and otherwise as it is."""

from .._driver.controls import Controls
from .._penalties.terms import Terms
from .._problems.contract import Stepper
from .._problems.linear.complex import doubled
from .._problems.linear.data import Data
from .._problems.linear.model import LinearModel
from .._problems.linear.posing import pose_terms
from .._problems.linear.reduction import is_reducible, moments, reduced
from .._problems.plan import Plan
from .._problems.settings import REDUCTION


def planned(data: Data, method: Stepper) -> Data:
    """With a plan of its own, which has counted nothing yet."""
    return data._replace(plan=Plan(method.forced))


def may_reduce(data: Data, terms: Terms, points: int, method: Stepper, controls: Controls) -> bool:
    """Collective."""
    return method.is_selective and controls.tol >= REDUCTION.least_tol and is_reducible(data, terms, points)


def posed(
    data: Data, terms: Terms, standardize: bool, points: int, method: Stepper, controls: Controls
) -> LinearModel:
    """Collective: the problem, for a `method` that is to solve it at so many `points`."""
    if may_reduce(data := doubled(data), terms, points, method, controls):
        for found in moments(data, [data.row_weights()], controls.is_late):
            data = reduced(data, found) or data
    method.check(problem := pose_terms(data, terms, standardize))
    return problem
