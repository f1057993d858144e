"""A problem that responds as one block, and so is its own responder."""

from ..._base.types import Floats
from ..._parallel.ranks import Ranks
from ..contract import Choices, Point, Problem, Responder


class WholeProblem(Problem, Responder):
    ranks = Ranks()

    def responder(self, choices: Choices) -> Responder:
        return self

    def solution(self, point: Point) -> tuple[Floats, float]:
        return point.x.copy(), 0.0
