"""What every method provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

from .._base.errors import Argument, Refusal
from .._base.pickles import Versioned, public
from .._problems.contract import UNEXAMINED, Point, Stepper
from .._problems.linear.problem import LinearProblem


@public("methods")
class Method(Versioned, ABC):
    """A way of iterating. It holds settings only, so one object can serve many runs."""

    #: The default limit on iterations, and how many without any progress end a run.
    _max_iter = 100_000
    _patience = 2_000
    #: Whether it reads `A` only by passes and by the blocks that they list, as screening and the reduction
    #: need.
    _is_selective = False

    @abstractmethod
    def _iterate(self, problem: Any, point: Point, notes: dict[str, Any], tol: float) -> Iterator[Point]:
        """Collective: the points after `point`, without end. `notes` lasts along a path."""

    def _check(self, problem: Any) -> None:
        """Collective: refuses a problem that this method does not solve."""

    def _settings(self) -> Any:
        """What all ranks must agree on."""
        return self

    def _forced(self) -> Mapping[str, bool]:
        """The choices that its `Plan` is not to make for itself."""
        return {}

    def _finish(self, problem: Any, point: Point, notes: dict[str, Any]) -> Point:
        """Collective: a point no higher than the last, tidied for the result."""
        return point


def as_stepper(method: Method) -> Stepper:
    return Stepper(
        method._iterate,
        method._finish,
        method._check,
        method._settings(),
        method._max_iter,
        method._patience,
        method._is_selective,
        method._forced(),
    )


def require_lasso(method: Method, problem: LinearProblem) -> None:
    data = problem.data
    terms = problem.arranged.terms
    if not data.loss.is_quadratic or data.loss.is_joint or terms.groups is not None or terms.concave:
        raise ValueError(
            f"method {type(method).__name__} is for the Lasso: "
            "it takes the squared loss of one target, and a convex penalty without groups"
        )


def require_columns(method: Method, problem: LinearProblem) -> None:
    if problem.row_ranks.size > 1:
        raise Refusal(
            f"method {type(method).__name__} needs whole columns on each rank: give ",
            Argument("shard", "columns"),
        )


def now_and_then(point: Point, iteration: int) -> Point:
    """Spares most points the pass that a certificate takes, for a method that has no use for it."""
    if iteration > 2 and iteration % 5:
        point.certificate = UNEXAMINED
    return point
