"""When `solve` takes several targets as independent problems, and how it solves each."""

from functools import partial
from typing import Any

import numpy as np

from .._driver.checkpoint import Checkpoint
from .._driver.controls import Controls
from .._driver.loop import Trajectory, drive
from .._penalties.penalty import L1, L1L2, Penalty
from .._problems.contract import Certificate, Point, Stepper
from .._problems.linear.coding import Coding, batch_size, fits_dictionary, some_targets
from .._problems.linear.data import Data
from .._problems.linear.model import LinearModel
from .._problems.linear.posing import checked_terms, pose


def coding(
    data: Data, penalty: Penalty, bounds: Any, standardize: Any, method: Stepper, controls: Controls
) -> Coding | None:
    """Collective: the independent problems, unless the targets are joined, or are better solved together."""
    count, sides = (
        data.loss.outputs // (1 + data.is_complex),
        bounds if isinstance(bounds, (tuple, list)) else [bounds],
    )
    if count == 1 or not (data.loss.is_quadratic and method.is_selective):
        return None
    is_shared = all(np.asarray(side, object).ndim < 2 for side in sides)
    if data.ranks.most(type(penalty) not in (L1, L1L2) or not is_shared):
        return None
    if not (fits_dictionary(data) or data.plan.allows("batches", count > batch_size(data))):
        return None
    terms = checked_terms(some_targets(data, [0]), penalty, bounds, standardize)
    each = controls.silent()
    each.max_iter, each.tol = None, controls.tol / 2
    return Coding(
        data,
        terms,
        standardize,
        partial(_solved, method, each),
        partial(pose, data, penalty, bounds, standardize),
    )


def _solved(
    method: Stepper, controls: Controls, problem: LinearModel, start: Point
) -> tuple[Point, Certificate]:
    trajectory = Trajectory(problem, start)
    drive(method, trajectory, controls, Checkpoint(None, problem), lambda: None)
    return trajectory.point, trajectory.certificate
