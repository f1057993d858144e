"""The path on one fold's training rows, and its scores on the rows held out.

A fold is the whole matrix, with no weight on those.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Floats, Indices
from .._driver.controls import Controls
from .._driver.path_result import nonzeros_of
from .._losses.measures import measured
from .._matrices.matrix import has_gaps
from .._penalties.terms import Terms
from .._problems.contract import Point, Stepper
from .._problems.linear.data import Data
from .._problems.linear.model import LinearModel
from .._problems.linear.posing import pose_terms
from .._problems.linear.reduction import Moments, moments, reduced
from .folds import Fold, weights_of
from .follow import Failure, first_failure, follow
from .forms import may_reduce, planned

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


class Outcome(NamedTuple):
    #: For each lam, the fold's measures and then its nonzeros; NaN if it could not be trained.
    scores: Floats
    #: What to report, if its path has fallen short.
    failure: Failure | None = None
    #: What it has that keeps it from voting; and the classes that it has no rows to train on.
    objection: str | None = None
    lacking: tuple[Any, ...] = ()


def outcome_of(data: Data, task: Validation, number: int, tick: Callable[[], None]) -> Outcome:
    """Collective."""
    (train, test), ranks = (weights_of(rows, data) for rows in task.folds[number]), data.rows.ranks
    if not all(map(any, ranks.share(train.any(), test.any()))):
        return _void(task, "no weight on its training rows, or none on its test rows")
    if objection := data.loss.objection(data.b, train, ranks, data.intercept):
        return _void(task, objection)
    part, lacking, known = data.on_rows(train), (), test
    if not (kept := data.loss.outputs_in(data.b, train, ranks)).all():
        part, task = part.with_outputs(kept), task._replace(terms=task.terms.with_outputs(kept))
        lacking, known = tuple(np.asarray(data.loss.classes)[~kept].tolist()), test * (part.b >= 0)
    held = np.flatnonzero(test)
    shape = (part.rows.count, *[part.loss.outputs] * (part.loss.outputs > 1))
    held_out_loss = _held_out_loss(part, known, held)

    def scores(problem: LinearModel, point: Point) -> list[float]:
        # A complex matrix's real form has two rows for each of ours.
        z = (problem.data.by_row(point.cache.loss.z()) + point.cache.loss.intercepts).reshape(shape)[held]
        return [
            held_out_loss(point, z)
            if name == "loss"
            else measured(name, part.loss, part.b[held], z, test[held], ranks)
            for name in task.measures
        ]

    return _followed(part, data, task, number, scores, tick)._replace(lacking=lacking)


def _void(task: Validation, objection: str) -> Outcome:
    return Outcome(np.full((len(task.lams), len(task.measures) + 1), np.nan), objection=objection)


def _held_out_loss(part: Data, test: Floats, held: Indices) -> Callable[[Point, Floats], float]:
    """Collective: gives the mean loss under the weights `test`, from a point and its `z` on `held`."""
    weight = part.rows.ranks.total(test.sum()) or np.nan
    if part.loss.joins_rows:
        # Among themselves, a few rows may have no risk set at all. What they add to the training rows' loss
        # always has a meaning (Verweij and van Houwelingen).
        both = part.loss.datafit(part.b, part.row_weights() + test, False, part.team)
        return lambda point, _: (both.evaluate(point.cache.loss.z()).value - point.cache.loss.value) / weight
    alone = part.loss.datafit(part.b[held], test[held], False, part.team)
    return lambda _, z: alone.evaluate(z.ravel("F")).value / weight


def _followed(
    part: Data,
    whole: Data,
    task: Validation,
    number: int,
    scores: Callable[[LinearModel, Point], list[float]],
    tick: Callable[[], None],
) -> Outcome:
    """Collective: the path on a fold's training `part`, with the `scores` of each point."""
    controls, share, found = task.controls.silent(), part.total_weight / whole.total_weight, []
    if (file := task.controls.checkpoint) is not None:
        controls.checkpoint = file.with_name(f"{file.name}.fold{number + 1}")
    part = planned(part, task.method)._replace(is_revised=True)
    problem = pose_terms(part, task.terms.for_share(share), task.standardize)

    def observe(problem: LinearModel, point: Point) -> None:
        found.append(scores(problem, point))
        tick()

    path = follow(problem, share * task.lams, task.method, None, controls, observe)
    if (path.statuses == "no_minimiser").all():
        return _void(task, "no minimiser")._replace(failure=first_failure(path))
    back = np.argsort(np.argsort(-path.lams, kind="stable"))
    return Outcome(np.column_stack([np.array(found)[back], nonzeros_of(path)]), first_failure(path))


def start_for(data: Data, task: Validation, lam: float) -> Floats | None:
    """Collective. A nonconvex answer depends on the way there, so all rows go the way that folds did."""
    if task.terms.concave is None:
        return None
    lams, problem = np.sort(task.lams[task.lams >= lam]), pose_terms(data, task.terms, task.standardize)
    return follow(problem, lams, task.method, None, task.controls.silent()).sparse_x[[0]].toarray()[0]


def reduced_outcomes(data: Data, task: Validation, tick: Callable[[], None]) -> list[Outcome] | None:
    """Collective: for tall data, from the Gram matrices of the test rows. None if those will not do."""
    data = planned(data, task.method)
    folds, size = task.folds, 8 * (data.A.shape[1] + data.loss.outputs) ** 2
    if not may_reduce(data, task.terms, len(task.lams), task.method, task.controls) or has_gaps(data.A):
        return None
    if len(folds) * max(size, 8 * data.rows.total) > max(
        _GRAMS_BYTES, data.rows.ranks.total(data.A.nbytes) / 8
    ):
        return None
    weights = [[weights_of(rows, data) for rows in fold] for fold in folds]
    tested = sum(test for _, test in weights)
    is_partition = not data.rows.ranks.most(any((train + test != tested).any() for train, test in weights))
    tests, outcomes = moments(data, [test for _, test in weights], task.controls.is_late), []
    if not (tests and all(own.gram[-1, -1] for own in tests)):
        return None
    for number, ((train, test), own) in enumerate(zip(weights, tests, strict=True)):
        others = own._replace(gram=sum((other.gram for other in tests if other is not own), 0 * own.gram))
        found = [others] if is_partition else moments(data, [train], task.controls.is_late)
        if not (found and found[0].gram[-1, -1]) or (part := reduced(data.weighted(train), found[0])) is None:
            return None

        def scores(
            problem: LinearModel, point: Point, own: Moments = own, test: Floats = test
        ) -> list[float]:
            x, intercept = problem.solution(point)
            square = own.squares(x, intercept) / own.gram[-1, -1]
            known = {"mse": square / data.loss.outputs}
            # A fit that is too close for the training rows' Gram matrix may be so for the test rows' too.
            if "mae" in task.measures or problem.data.reduction is None:
                z = data.A @ x + intercept + (0.0 if data.offset is None else data.by_row(data.offset))
                known = {
                    name: measured(name, data.loss, data.b, z, test, data.rows.ranks)
                    for name in ("mse", "mae")
                }
            known["loss"] = known["mse"] * data.loss.outputs / 2
            return [known[name] for name in task.measures]

        outcomes.append(_followed(part, data, task, number, scores, tick))
    return outcomes
