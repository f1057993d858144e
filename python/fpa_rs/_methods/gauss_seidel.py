"""Cyclic coordinate descent."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._base.pickles import public
from .._problems.contract import Move, Point
from .._problems.linear.problem import LinearProblem
from .method import Method, now_and_then, require_columns, require_lasso


@public("methods")
@dataclass(frozen=True)
class GaussSeidel(Method):
    """Minimises exactly in each coordinate in turn; an iteration is one sweep. Ranks take turns too."""

    def _check(self, problem: LinearProblem) -> None:
        require_lasso(self, problem)
        require_columns(self, problem)

    def _iterate(
        self, problem: LinearProblem, point: Point, notes: dict[str, Any], tol: float
    ) -> Iterator[Point]:
        ranks = problem.ranks
        for iteration in itertools.count(1):
            residual = point.cache.loss.slope()
            for turn in range(ranks.size):
                if turn == ranks.rank:
                    x, residual = _native.gauss_seidel(problem.columns, problem.penalty, point.x, residual)
                residual = ranks.concatenate(residual if turn == ranks.rank else np.empty(0))
            point = problem.move(point, Move.between(point.x, x))
            yield now_and_then(point, iteration)
