"""The default method: Algorithm 1 with the greedily selected blocks answering together.

Under a weak penalty the support of wide data would overshoot the rows, where models are singular.
*Continuation* then reaches the strength through a few greater ones, along which the support stays small.
"""

import math
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._problems.contract import UNEXAMINED, Point
from .._problems.extrapolation import Extrapolation
from .._problems.penalised import Selective
from .._problems.plan import is_too_weak
from .._problems.settings import CONTINUATION
from .method import Method
from .proximal_newton import ProximalNewton

_MOST_STAGES = 30


@dataclass(frozen=True)
class WorkingSet(Method):
    #: For tests and benchmarks: see `Plan`. It does not change the answer, so a checkpoint need not know it.
    forced: Mapping[str, bool] = field(default_factory=dict, repr=False)

    _max_iter = 1_000
    _patience = 12
    _is_selective = True

    def _forced(self) -> Mapping[str, bool]:
        return self.forced

    def _iterate(
        self, problem: Selective, point: Point, notes: dict[str, Any], tol: float
    ) -> Iterator[Point]:
        if is_new := "newton" not in notes:
            notes["newton"] = ProximalNewton(problem)
        notes["newton"].restart()
        start, scale = point, problem.pass_at(point).scale
        # The first stages may not better the start. A run that is resumed again and again must still get on.
        if is_new:
            yield (point := notes["newton"].step(problem, point, tol))
        # Continuation needs room for two stages between the greatest slope and the strength.
        while not (0 < scale < CONTINUATION.ratio**2 and _wants_continuation(problem, point)):
            yield (point := notes["newton"].step(problem, point, tol))
        if (found := problem.pass_at(point)).support < problem.shape.rows:
            start, scale = point, max(scale, found.scale / 2)
        else:  # It has overshot already, so the stages begin again from the start.
            notes["newton"] = ProximalNewton(problem)
        point = yield from _continued(notes["newton"], problem, start, scale, point)
        while True:
            yield (point := notes["newton"].step(problem, point, tol))


def _wants_continuation(problem: Selective, point: Point) -> bool:
    found, plan = problem.pass_at(point), problem.plan
    return plan.allows(
        "continuation", is_too_weak(problem.shape, found.support, found.violators, found.scale, plan)
    )


def _continued(
    newton: ProximalNewton, problem: Selective, point: Point, scale: float, best: Point
) -> Generator[Point, None, Point]:
    """Collective: from `point`, through the strengths between `strength / scale` and the problem's own.

    After each iteration it yields the `best` point of the problem so far, without spending a pass on its gap.
    It returns one that is no higher, from which to go on.
    """
    count, guesses = min(math.ceil(math.log(scale, CONTINUATION.ratio)), _MOST_STAGES), Extrapolation()
    is_short = problem.plan.takes("short_stages", problem.shape.is_quadratic)
    for left in reversed(range(count)):
        stage = problem.at_strength(problem.strength / scale ** (left / count))
        point = guesses.start(stage, point)
        newton.restart()
        problem.plan.count("continuation")
        for _ in range(CONTINUATION.exact_iterations if is_short else CONTINUATION.iterations):
            if left == 0 and point.objective <= best.objective * (1 + 1e-14):
                return point
            point = newton.step(stage, point, CONTINUATION.tol)
            best = min(best, problem.revalued(point), key=lambda one: one.objective)
            yield replace(best, certificate=UNEXAMINED, is_stage=True)
            if stage.pass_at(point).scale > 1 - CONTINUATION.tol:
                break
        guesses.add(stage, point)
    return best
