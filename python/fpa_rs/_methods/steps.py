"""Rules for the step length gamma."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from .._base import checks
from .._base.pickles import Versioned, public
from .._problems.contract import Move, Point, Problem


class Step(Versioned, ABC):
    """A rule for how far to go towards the responses."""

    @abstractmethod
    def _first(self) -> float: ...

    def _next(self, gamma: float) -> float:
        return gamma

    def _take(
        self, problem: Problem, point: Point, move: Move, gamma: float, descent_rate: Callable[[], float]
    ) -> tuple[Point, bool]:
        """Collective: the new point, and whether the step had to be shortened.

        `descent_rate()` is the rate at which the responses are sure to lower the objective at first.
        """
        return problem.move(point, move.damped(point.x, gamma)), False


@public("methods")
@dataclass(frozen=True)
class Diminishing(Step):
    """`gamma <- gamma (1 - theta gamma)`, from `gamma0`: the rule of the paper's theorem and experiment."""

    gamma0: float = 0.9
    theta: float = 1e-5

    def __post_init__(self) -> None:
        checks.number("gamma0", self.gamma0, positive=True, at_most=1)
        if not 0 < checks.number("theta", self.theta) < 1:
            raise ValueError(
                f"theta must be strictly between 0 and 1 for the steps to diminish, but is {self.theta}"
            )

    def _first(self) -> float:
        return float(self.gamma0)

    def _next(self, gamma: float) -> float:
        return gamma * (1 - float(self.theta) * gamma)


@public("methods")
@dataclass(frozen=True)
class Constant(Step):
    """The same step always. With a fixed `tau` it converges only if it is small enough."""

    gamma: float

    def __post_init__(self) -> None:
        checks.number("gamma", self.gamma, positive=True, at_most=1)

    def _first(self) -> float:
        return float(self.gamma)


@public("methods")
@dataclass(frozen=True)
class LineSearch(Step):
    """Armijo's rule: the first of 1, `shrink`, `shrink^2`, ... that gains `fraction` of what is promised."""

    fraction: float = 1e-4
    shrink: float = 0.5

    def __post_init__(self) -> None:
        for name in ("fraction", "shrink"):
            if not 0 < checks.number(name, getattr(self, name)) < 1:
                raise ValueError(f"{name} must be strictly between 0 and 1, but is {getattr(self, name)}")

    def _first(self) -> float:
        return 1.0

    def _take(
        self, problem: Problem, point: Point, move: Move, gamma: float, descent_rate: Callable[[], float]
    ) -> tuple[Point, bool]:
        rate = self.fraction * descent_rate()
        while gamma > 1e-12:
            trial = problem.move(point, move.damped(point.x, gamma))
            if trial.change <= -gamma * rate:
                return trial, gamma < 1
            gamma *= self.shrink
        return point, True
