"""Where each point of a path starts: on the line through the last two solutions, if that is lower."""

import math

from ..._base.types import Floats
from ..contract import Move, Point
from .problem import LinearProblem

#: A guess goes at most so many times as far as the last step did.
_FURTHEST = 2.0
#: Rows that cross a kink of the loss spoil it, unless the strength keeps this share of the last.
_NEAR = 2 / 3


class Trail:
    def __init__(self, problem: LinearProblem) -> None:
        self._problem, terms = problem, problem.arranged.terms
        self._solved: list[tuple[float, Floats]] = []
        # Without groups, one step of least squares' exact model does better than any guess. Under a concave
        # penalty, a guess could lead to another local minimum.
        self._guesses = not (terms.fold or (problem.data.loss.is_quadratic and terms.groups is None))

    @property
    def is_begun(self) -> bool:
        return bool(self._solved)

    def add(self, solution: Point) -> None:
        """Takes note of the solution at the problem's present strength."""
        if self._guesses:
            self._solved = [*self._solved[-1:], (self._problem.strength, solution.x)]

    def start(self, lam: float, last: Point) -> Point:
        """Collective: makes the strength `lam`, and returns a point that is no higher there than `last`."""
        problem = self._problem
        last = problem.with_strength(lam, last)
        if (length := self._length(lam)) is None:
            return last
        support = last.x.nonzero()[0]
        guess = problem.move(
            last, problem.extended(self._solved[0][1], Move(support, last.x[support]), length)
        )
        return guess if guess.change < 0 else last

    def _length(self, lam: float) -> float | None:
        """How far the guess is from the last solution but one, in units of the last step.

        Solutions change in proportion to the strength under a quadratic loss, and to its logarithm on an
        exponential tail. Its root lies between.
        """
        if len(self._solved) < 2:
            return None
        (first, _), (second, _) = self._solved
        if self._problem.data.loss.is_piecewise_quadratic and lam < _NEAR * second:
            return None
        behind, ahead = math.sqrt(first) - math.sqrt(second), math.sqrt(second) - math.sqrt(lam)
        return 1 + ahead / behind if 0 < ahead <= _FURTHEST * behind else None
