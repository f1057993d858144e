"""Greedy coordinate-block descent, of Peng, Yan and Yin."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.pickles import public
from .._problems.contract import Point
from .._problems.linear.problem import LinearProblem
from .method import Method, require_lasso


@public("methods")
@dataclass(frozen=True)
class GRock(Method):
    """Cuts the columns into `updates` runs, and fully updates the coordinate that would move most in each.

    More than one update is safe only for nearly orthogonal columns; otherwise the status may be "diverged".
    """

    updates: int = 1

    _max_iter = 1_000_000

    def __post_init__(self) -> None:
        checks.count("updates", self.updates)

    def _check(self, problem: LinearProblem) -> None:
        require_lasso(self, problem)

    def _iterate(
        self, problem: LinearProblem, point: Point, notes: dict[str, Any], tol: float
    ) -> Iterator[Point]:
        layout, squares = problem.data.layout, problem.columns.squares()
        steps, runs = 1 / np.where(squares > 0, squares, 1.0), min(self.updates, layout.total)
        run_of = np.arange(layout.start, layout.stop) * runs // layout.total
        response = problem.pass_at(point, steps).response
        while True:
            sizes, at = np.abs(response.values - point.x[response.entries]), run_of[response.entries]
            greatest = np.zeros((1, runs))
            np.maximum.at(greatest[0], at, sizes)
            theirs = problem.column_ranks.concatenate(greatest)
            # A run may lie on several ranks; among equals, the first column wins.
            leads = np.flatnonzero(
                (sizes == greatest[0, at]) & (theirs.argmax(axis=0) == problem.column_ranks.rank)[at]
            )
            point = problem.move(point, response.only(leads[np.diff(at[leads], prepend=-1) > 0]))
            response = problem.pass_at(point, steps).response
            yield point
