"""A user's own smooth function, as a problem for Algorithm 1."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.types import Floats
from .._parallel.ranks import Ranks, digest
from .contract import Certificate, Choices, Move, Point, Problem, Responder, reached
from .regulariser import Regulariser


class Cache(NamedTuple):
    value: float
    gradient: Floats


class FunctionProblem(Problem, Responder):
    def __init__(
        self, fun: Callable[[Floats], Any], x0: Floats, rest: Regulariser, response: Any, ranks: Ranks
    ) -> None:
        self.ranks, self._fun, self._rest, self._response = ranks, fun, rest, response
        self._blocks, self._calls = rest.blocks, 0
        if self._blocks.partition is not None:
            self.block_of = self._blocks.block_of
        self.least_scaling = self._blocks.least
        self._start = self.point(x0)
        #: The curvature at the start, and the one last measured.
        self._probed = self._local = self._probe(self._start)
        self.curvature = self._probed / self._blocks.diagonal.mean()
        self._steps: Any = 1 / self._probed

    def _evaluate(self, x: Floats) -> Cache:
        self._calls += 1
        returned = self._fun(x.copy())
        if not isinstance(returned, (tuple, list)) or len(returned) != 2 or np.size(returned[0]) != 1:
            raise TypeError("fun must return a pair: its value, which is one number, and its gradient")
        value = float(checks.real("the value of fun", returned[0]).item())
        if value == math.inf:  # Outside its domain: the step will be shortened.
            return Cache(value, np.zeros_like(x))
        if not math.isfinite(value):
            cause = "NaN" if math.isnan(value) else "-inf, so it has no minimum,"
            raise ValueError(f"fun returned {cause} at x = {np.array2string(x, threshold=8)}")
        return Cache(
            value,
            checks.vector(
                "the gradient that fun returned", np.atleast_1d(returned[1]), len(x), "entry of x0"
            ),
        )

    def _probe(self, point: Point) -> float:
        """The curvature along a short step, which makes every length independent of the units.

        The step grows until the gradient feels it, as a tiny `x` says nothing of the problem's scale.
        """
        gradient, size = point.cache.gradient, _norm(point.x) or 1.0
        guess = (_norm(gradient) or abs(point.objective) / size or 1.0) / size
        step, reach, most = 1e-4 / guess, 1e-12 * size, math.inf
        for _ in range(20):
            near = self._rest.prox(point.x - step * gradient, step)
            distance = _norm(near - point.x)
            if distance <= 2 * reach or (cache := self._evaluate(near)).value == math.inf:
                break
            if (secant := _norm(cache.gradient - gradient) / distance) > 1e-7 / step:
                return min(secant, most)
            step, reach, most = 100 * step, distance, 1e-7 / step
        # The penalty or the constraints hold `x` in place, so look towards the origin instead.
        near = self._rest.feasible((1 - 1e-4) * point.x)
        distance, cache = _norm(near - point.x), self._evaluate(near)
        change = np.abs(cache.gradient - gradient)
        is_felt = distance > 0 and cache.value < math.inf and (change > 1e-7 * np.abs(gradient)).any()
        return _norm(change) / distance if is_felt else min(guess, 1 / step)

    def point(self, x: Floats | None) -> Point:
        if x is None:
            return self._start
        x = self._rest.feasible(x)
        cache = self._evaluate(x)
        if not math.isfinite(objective := cache.value + self._rest.value(x)):
            raise ValueError("fun and the penalty must be finite at x0")
        return Point(x, objective, cache=cache)

    def move(self, point: Point, move: Move) -> Point:
        x = point.x.copy()
        x[move.entries] = move.values
        cache, step = self._evaluate(x), x - point.x
        objective = cache.value + self._rest.value(x)
        change = objective - point.objective
        if abs(change) <= 1e-13 * (abs(point.objective) + abs(point.cache.value)):
            # Lost in rounding. The responses' optimality bounds the rest, and gradients give the curvature.
            change = float((step * ((cache.gradient - point.cache.gradient) / 2 - step / self._steps)).sum())
        return reached(point, x, objective, change, cache)

    def certify(self, point: Point) -> Certificate:
        """The length of a step that suits the local curvature, times the greater of that and the start's.

        A gradient alone would fall by `tol` long before the solution, from a start on a steep wall.
        """
        self.ranks.share()  # Nothing else in an iteration would tell this rank of another's fault.
        move = self.descend(point)
        # The step is lost if it is below the rounding of `x`, which must not pass for a solution.
        lost = np.minimum(np.finfo(float).eps * np.abs(point.x), np.abs(point.cache.gradient) / self._local)
        length = max(_norm(move.values - point.x[move.entries]), _norm(lost))
        return Certificate(None, max(self._probed, self._local) * length, math.inf)

    def refine(self, point: Point, is_final: bool) -> Certificate:
        self._local = self._probe(point)
        return self.certify(point)._replace(estimated_gap=None)

    def initial_stationarity(self, start: Point) -> float:
        # A start that is already stationary leaves only rounding, which nothing could improve on.
        return max(self.examine(start).stationarity, 1e-8 * self._probed * _norm(start.x))

    def solution(self, point: Point) -> tuple[Floats, float]:
        return point.x.copy(), 0.0

    def fingerprint(self) -> tuple[str, Floats]:
        start = self._start
        return digest([start.x, self._rest.describe()]), np.array(
            [start.objective, _norm(start.cache.gradient)]
        )

    def passes(self) -> float:
        return self._calls

    def responder(self, choices: Choices) -> Responder:
        return self

    def per_block(self, name: str, values: Floats) -> Floats:
        return self._blocks.own(name, values)

    def respond(self, point: Point, tau: Any, gamma: float) -> Move:
        taus = np.broadcast_to(tau, self._blocks.count)
        self._steps = 1 / (taus[self._blocks.block_of] * self._blocks.diagonal)
        if self._response is None:
            return Move.between(
                point.x, self._rest.prox(point.x - self._steps * point.cache.gradient, self._steps)
            )
        z = point.x.copy()
        for i, block in enumerate(self._rest.members):
            answer = np.atleast_1d(self._response(point.x.copy(), i, float(taus[i])))
            z[block] = checks.vector(f"the response of block {i}", answer, len(block), "entry of the block")
        return Move.between(point.x, self._rest.feasible(z))

    def descend(self, point: Point) -> Move:
        return Move.between(
            point.x, self._rest.prox(point.x - point.cache.gradient / self._local, 1 / self._local)
        )

    def secant(self, start: Point, end: Point) -> float:
        step = end.x - start.x
        return _norm(end.cache.gradient - start.cache.gradient) / _norm(step * self._blocks.diagonal)


def _norm(v: Floats) -> float:
    return math.sqrt((v * v).sum())
