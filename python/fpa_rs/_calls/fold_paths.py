"""The path on one fold's training rows, and its scores on the rows held out.

A fold is the whole matrix, with no weight on those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._driver.controls import Controls
from .._driver.path_result import nonzeros_of
from .._losses.measures import measured
from .._penalties.terms import Terms
from .._problems.contract import Point, Stepper
from .._problems.linear.data import Data
from .._problems.linear.posing import pose_terms
from .._problems.linear.problem import LinearProblem
from .._problems.linear.reduction import Moments, moments, reduced
from .folds import Fold, weights_of
from .follow import Failure, first_failure, follow
from .forms import may_reduce

#: A fold's measures and its nonzeros, each at every lam; and what to report, if its path has fallen short.
Outcome = tuple[Floats, Failure | None]

#: The folds' Gram matrices and weights may take this much, or an eighth of `A`.
_GRAMS_BYTES = 64e6


class Validation(NamedTuple):
    """What all folds share."""

    terms: Terms
    standardize: bool
    lams: Floats
    folds: list[Fold]
    method: Stepper
    controls: Controls
    measures: tuple[str, ...] = ("loss",)


def outcome_of(data: Data, task: Validation, number: int, tick: Callable[[], None]) -> Outcome:
    """Collective."""
    train, test = (weights_of(rows, data) for rows in task.folds[number])
    held, ranks = np.flatnonzero(test), data.rows.ranks
    b, weights, weight = data.b[held], test[held], ranks.total(test.sum())
    fit = data.loss.datafit(b, weights, False, data.team)

    def scores(problem: LinearProblem, point: Point) -> list[float]:
        z = data.by_row(point.cache.loss.z())[held] + point.cache.loss.intercepts
        return [
            fit.evaluate(z.ravel("F")).value / weight
            if name == "loss"
            else measured(name, data.loss, b, z, weights, ranks)
            for name in task.measures
        ]

    return _followed(data.weighted(train), data, task, number, scores, tick)


def _followed(
    part: Data,
    whole: Data,
    task: Validation,
    number: int,
    scores: Callable[[LinearProblem, Point], list[float]],
    tick: Callable[[], None],
) -> Outcome:
    """Collective: the path on a fold's training `part`, with the `scores` of each point."""
    controls, share, found = task.controls.silent(), part.total_weight / whole.total_weight, []
    if (file := task.controls.checkpoint) is not None:
        controls.checkpoint = file.with_name(f"{file.name}.fold{number + 1}")
    problem = pose_terms(part, task.terms.for_share(share), task.standardize)

    def observe(point: Point) -> None:
        found.append(scores(problem, point))
        tick()

    path = follow(problem, share * task.lams, task.method, None, controls, observe)
    back = np.argsort(np.argsort(-path.lams, kind="stable"))
    return np.column_stack([np.array(found)[back], nonzeros_of(path)]), first_failure(path)


def start_for(data: Data, task: Validation, lam: float) -> Floats | None:
    """Collective. A nonconvex answer depends on the way there, so all rows go the way that folds did."""
    if task.terms.fold is None:
        return None
    lams, problem = np.sort(task.lams[task.lams >= lam]), pose_terms(data, task.terms, task.standardize)
    return follow(problem, lams, task.method, None, task.controls.silent()).sparse_x[[0]].toarray()[0]


def reduced_outcomes(data: Data, task: Validation, tick: Callable[[], None]) -> list[Outcome] | None:
    """Collective: for tall data, from the Gram matrices of the test rows. None unless all points converge."""
    folds, size = task.folds, 8 * (data.A.shape[1] + data.loss.outputs) ** 2
    if not may_reduce(data, task.terms, len(task.lams), task.method, task.controls):
        return None
    if len(folds) * max(size, 8 * data.rows.total) > max(
        _GRAMS_BYTES, data.rows.ranks.total(data.A.nbytes) / 8
    ):
        return None
    weights = [[weights_of(rows, data) for rows in fold] for fold in folds]
    tested = sum(test for _, test in weights)
    is_partition = not data.rows.ranks.most(any((train + test != tested).any() for train, test in weights))
    tests, outcomes = moments(data, [test for _, test in weights]), []
    for number, ((train, test), own) in enumerate(zip(weights, tests, strict=True)):
        others = own._replace(gram=sum((other.gram for other in tests if other is not own), 0 * own.gram))
        if (part := reduced(data, others if is_partition else moments(data, [train])[0])) is None:
            return None

        def scores(
            problem: LinearProblem, point: Point, own: Moments = own, test: Floats = test
        ) -> list[float]:
            x, intercept = problem.solution(point)
            square = own.squares(x, intercept) / own.gram[-1, -1]
            known = {"loss": square / 2, "mse": square / data.loss.outputs}
            if "mae" in task.measures:
                z = data.A @ x + intercept + (0.0 if data.offset is None else data.by_row(data.offset))
                known["mae"] = measured("mae", data.loss, data.b, z, test, data.rows.ranks)
            return [known[name] for name in task.measures]

        outcomes.append(_followed(part, data, task, number, scores, tick))
        if outcomes[-1][1] is not None:
            return None
    return outcomes
