"""The accelerated proximal-gradient method of Beck and Teboulle."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.pickles import public
from .._base.types import Floats
from .._problems.contract import ROUNDING, UNEXAMINED, Point
from .._problems.linear.problem import LinearProblem
from .method import Method


@public("methods")
@dataclass(frozen=True)
class FISTA(Method):
    """Parallel FISTA with a constant step. Its estimate of the spectral norm counts in its time."""

    _patience = 20_000

    def _check(self, problem: LinearProblem) -> None:
        if problem.data.loss.is_joint or not problem.data.loss.is_lipschitz or problem.arranged.terms.concave:
            raise ValueError(
                "method FISTA needs a convex penalty, and a loss of one output whose curvature is bounded"
            )

    def _iterate(
        self, problem: LinearProblem, point: Point, notes: dict[str, Any], tol: float
    ) -> Iterator[Point]:
        if "lipschitz" not in notes:
            notes["lipschitz"] = problem.datafit.max_curvature * _squared_norm(problem) or 1.0
        steps = np.full(len(point.x), 1 / notes["lipschitz"])
        ahead, t = point, 1.0
        while True:
            response = problem.pass_at(ahead, steps).response
            x = ahead.x.copy()
            x[response.entries] = response.values
            last, point = point, problem.valued(x)
            # The pass was made at `ahead`, but its lower bound on the optimum holds anywhere.
            gap = problem.examine(ahead).gap if problem.free is None else None
            if gap is not None:
                gap += point.objective - ahead.objective + ROUNDING * ahead.objective
                if gap > tol * point.objective:
                    point.certificate = UNEXAMINED._replace(gap=gap)
            yield point
            next_t = (1 + math.sqrt(1 + 4 * t * t)) / 2
            t, momentum = next_t, (t - 1) / next_t
            z = point.cache.loss.z()
            ahead = problem.valued(x + momentum * (x - last.x), z + momentum * (z - last.cache.loss.z()))


def _squared_norm(problem: LinearProblem) -> float:
    """Collective: the greatest eigenvalue of `A A'`, weighted and centred, by Lanczos, plus a margin."""
    data = problem.data
    roots = np.sqrt(data.row_weights())

    def dot(a: Floats, b: Floats) -> float:
        return problem.row_ranks.total(float((a * b).sum()))

    def centred(v: Any) -> Any:
        return v - roots * dot(roots, v) / data.total_weight if data.intercept else v

    v = centred(np.random.default_rng(0).standard_normal(data.rows.total)[data.rows.start : data.rows.stop])
    last, tridiagonal, length = 0.0, np.zeros((101, 101)), math.sqrt(dot(v, v))
    for k in range(100):
        v = v / (length or 1.0)
        image = centred(roots * problem.predictions(problem.columns.dots(roots * centred(v))))
        tridiagonal[k, k] = dot(image, v)
        last, v = v, image - tridiagonal[k, k] * v - length * last
        length = tridiagonal[k + 1, k] = math.sqrt(dot(v, v))
        values, vectors = np.linalg.eigh(tridiagonal[: k + 1, : k + 1])
        error = length * abs(vectors[-1, -1])
        if error <= (1e-2 if k >= 10 else 1e-10) * values[-1]:
            break
    return float(values[-1] + error) * 1.01
