"""Where each point of a path starts: on the line through the last two solutions, if that is lower."""

from .._base.types import Floats
from .contract import Move, Point
from .penalised import Penalised
from .plan import extrapolates, path_distance


class Extrapolation:
    def __init__(self) -> None:
        #: The last two strengths that were solved for, each with this rank's `x`.
        self._solved: list[tuple[float, Floats]] = []

    @property
    def is_begun(self) -> bool:
        return bool(self._solved)

    def add(self, problem: Penalised, solution: Point) -> None:
        # Without groups, one step of stored least squares' exact model does better than any guess. Under a
        # concave penalty, a guess could lead to another local minimum.
        shape = problem.shape
        suits = not shape.has_concave_penalty and (
            shape.has_groups or not (shape.is_quadratic and shape.has_entries)
        )
        if problem.plan.allows("extrapolation", suits):
            self._solved = [*self._solved[-1:], (problem.strength, solution.x)]

    def start(self, problem: Penalised, last: Point) -> Point:
        """Collective: a point of `problem` that is no higher than `last`, which is from another strength."""
        last = problem.revalued(last)
        if len(self._solved) < 2:
            return last
        (first, x), (second, _) = self._solved
        if not extrapolates(problem.shape, first, second, problem.strength, problem.plan):
            return last
        problem.plan.count("extrapolation")
        support = last.x.nonzero()[0]
        length = path_distance(first, problem.strength) / path_distance(first, second)
        guess = problem.move(last, problem.extended(x, Move(support, last.x[support]), length))
        return guess if guess.change < 0 else last
