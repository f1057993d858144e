"""The alternating direction method of multipliers, on the split `x = z`."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._parallel.threads import blas_within
from .._problems.contract import Point
from .._problems.linear.problem import LinearProblem
from .method import Method, now_and_then, require_columns, require_lasso

_RELAXATION = 1.6
_MOST_ORDER = 20_000


@public("methods")
@dataclass(frozen=True)
class ADMM(Method):
    """Over-relaxed ADMM with one cached Cholesky factor, whose making counts in its time.

    Each column's augmentation is `rho` times its squared norm.
    """

    rho: float = 0.5

    _patience = 20_000

    def __post_init__(self) -> None:
        checks.number("rho", self.rho, positive=True)

    def _check(self, problem: LinearProblem) -> None:
        require_lasso(self, problem)
        require_columns(self, problem)
        order = problem.data.layout.total if _is_tall(problem) else len(problem.data.b)
        if order > _MOST_ORDER:
            raise ValueError(
                f"method ADMM would factorise a dense matrix of order {order}, over {_MOST_ORDER}"
            )
        problem.ranks.reserve(16 * order * (order + min(max(problem.data.A.shape), 2048)), "ADMM's factor")

    def _iterate(
        self, problem: LinearProblem, point: Point, notes: dict[str, Any], tol: float
    ) -> Iterator[Point]:
        squares = problem.columns.squares()
        steps = 1 / (self.rho * np.where(squares > 0, squares, 1.0))
        if "ridge" not in notes:
            import scipy.linalg  # noqa: F401  Its BLAS is to be limited too.

            with blas_within(problem.data.team.thread_count):
                notes["ridge"] = _ridge_solver(problem, np.sqrt(steps) * (squares > 0))
        z, u = point.x, np.zeros(len(steps))
        for iteration in itertools.count(1):
            x = z - u + notes["ridge"](problem.valued(z - u).cache.loss.slope())
            u = u + _RELAXATION * x + (1 - _RELAXATION) * z
            z = problem.penalty.prox(u, steps)
            u = u - z
            yield now_and_then(problem.valued(z), iteration)


def _is_tall(problem: LinearProblem) -> bool:
    return problem.ranks.size == 1 and problem.data.layout.total < len(problem.data.b)


def _ridge_solver(problem: LinearProblem, scales: Floats) -> Callable[[Floats], Floats]:
    """Collective: from the slope at `r` to the minimiser of the weighted `|A d - r|^2 + |d / scales|^2`."""
    from scipy.linalg import cho_factor, cho_solve

    (m, n), means, is_tall = problem.data.A.shape, problem.columns.means(), _is_tall(problem)
    order, other, roots = *((n, m) if is_tall else (m, n)), np.sqrt(problem.data.row_weights())
    gram = np.zeros((order, order))
    for at in ((start, min(start + 2048, other)) for start in range(0, other, 2048)):
        rows, columns = (at, np.arange(n)) if is_tall else ((0, m), np.arange(*at))
        part = (
            (problem.columns.block(rows, columns).T - means[columns])
            * scales[columns]
            * roots[slice(*rows), None]
        )
        gram += part.T @ part if is_tall else part @ part.T
    problem.ranks.sum(gram).flat[:: order + 1] += 1
    factor = cho_factor(gram.T, overwrite_a=True, check_finite=False)
    if is_tall:
        return lambda r: scales * cho_solve(factor, scales * problem.columns.dots(r), check_finite=False)
    inverse = 1 / np.where(roots > 0, roots, 1.0)
    return lambda r: (
        scales**2 * problem.columns.dots(roots * cho_solve(factor, inverse * r, check_finite=False))
    )
