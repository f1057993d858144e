"""One iteration of the default method: select, respond, step. Everything here is collective."""

import numpy as np

from .._problems.contract import Move, Point
from .._problems.penalised import Selective, Standing
from .._problems.settings import STEPS
from .selection import select
from .steps import LineSearch

_LINE_SEARCH = LineSearch()
_MOST_DOUBLINGS = 8


class ProximalNewton:
    """It keeps its working set and its solver from one iteration, and one strength, to the next."""

    def __init__(self, problem: Selective) -> None:
        self._subproblem, self._blocks = problem.subproblem(), np.empty(0, np.intp)
        self._was_shortened, self._steps = False, 0

    def restart(self) -> None:
        """To be called when the strength has changed."""
        self._subproblem.restart()
        self._steps = 0

    def step(self, problem: Selective, point: Point, tol: float) -> Point:
        self._blocks = select(problem, point, self._blocks)
        standing = Standing(tol * point.objective, problem.examine(point).gap, self._was_shortened)
        move = self._subproblem.respond(problem, point, self._blocks, standing)
        end, self._was_shortened = _LINE_SEARCH._take(problem, point, move, 1.0, lambda: 0.0)
        self._steps += 1
        if self._was_shortened:
            return end
        if not problem.is_convex and problem.plan.takes("doubled_steps", self._steps > STEPS.before_doubling):
            return _doubled(problem, point, move, end)
        return end if problem.shape.is_quadratic else _shortened(problem, point, move, end, tol)


def _shortened(problem: Selective, start: Point, move: Move, end: Point, tol: float) -> Point:
    """The `end` of a whole step; or if that has gained too little, the least point of a parabola along it."""
    linear = problem.linear_gain(start, end)
    if not 0.5 * linear > max(tol, STEPS.worthwhile) * start.objective:
        return end
    share = -end.change / linear
    if not problem.plan.takes("shorter_steps", share < STEPS.least_gain):
        return end
    shorter = problem.move(start, move.damped(start.x, 0.5 / (1 - min(share, 0.5))))
    return shorter if shorter.change < end.change else end


def _doubled(problem: Selective, start: Point, move: Move, end: Point) -> Point:
    """The `end` of a whole step, or of ever longer ones while they gain more.

    A linearised concave penalty lies above the true one, which makes steps too short.
    """
    for doublings in range(1, _MOST_DOUBLINGS + 1):
        further = problem.move(start, problem.extended(start.x, move, 2.0**doublings))
        if not further.change < end.change:
            break
        end = further
    return end
