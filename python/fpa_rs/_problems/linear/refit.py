"""Certificates where some columns have no penalty, for losses whose slope is not to be predicted linearly.

Those columns are fitted to the loss itself, until the slope is orthogonal to them up to rounding. The gap at
that point bounds the optimum, and so gives one for the point at hand.
"""

from dataclasses import replace

import numpy as np

from ... import _native
from ..._base.types import Floats
from ..._penalties.terms import Arranged
from ..contract import Certificate, DualPoint, Point
from ..penalised import Standing
from .composite import Composite, informative
from .correction import FEW, LATE_STEPS
from .objective import LinearObjective

_MOST_STEPS, _MOST_HALVINGS = 60, 30
#: A direction is followed until it has moved predictions this far apart.
_FAR = 60.0


def refine(problem: LinearObjective, point: Point, before: Certificate, is_final: bool) -> Certificate:
    """Collective."""
    free = problem.free
    if free is None or (is_final and problem.column_ranks.total(np.count_nonzero(free)) > FEW):
        return before._replace(estimated_gap=None)
    if (at := refitted(problem, point.x, point.cache.loss)) is None:
        return Certificate(None, before.stationarity, no_minimiser=True)
    other = problem.valued(np.where(free, at.x, point.x), fit=at.cache.loss)
    found = problem.pass_against(other.x, at.cache.loss, None, None)
    gap = problem.gap(other, None, found.scale, found.share + found.unproven) + max(
        point.objective - other.objective, 0
    )
    if informative(gap, point) is None or (before.gap is not None and before.gap <= gap):
        return before._replace(estimated_gap=None)
    return Certificate(gap, before.stationarity, dual=DualPoint(at.cache.loss.slope, found.scale))


def refitted(problem: LinearObjective, x: Floats, fit: _native.Evaluation) -> Point | None:
    """Collective: the unpenalised columns' best values, with the others held; None if they fall for ever."""
    free, arranged = problem.free, problem.arranged
    start = np.where(free, x, 0.0)
    if recedes(problem, fit, start):
        return None
    alone = LinearObjective(
        problem.data._replace(offset=fit.z() - problem.predictions(start)),
        Arranged(
            replace(arranged.terms, l1=0.0, l2=0.0, concave=None).excluding(arranged.restore(free) == 0),
            problem.data.layout,
        ),
        (problem.columns, free),
    ).at_strength(0.0)
    alone.is_late = problem.is_late
    at = alone.valued(start, fit=fit)
    subproblem, blocks, halvings = alone.subproblem(), np.empty(0, np.intp), 0
    for step in range(_MOST_STEPS):
        if (found := alone.pass_at(at)).unproven == 0 or (step >= LATE_STEPS and alone.is_out_of_time()):
            break
        blocks = np.union1d(blocks, alone.column_ranks.concatenate(found.blocks))
        move = subproblem.respond(alone, at, blocks, Standing(was_shortened=halvings > 0))
        trials = ((count, alone.move(at, move.damped(at.x, 0.5**count))) for count in range(_MOST_HALVINGS))
        halvings, lower = next((pair for pair in trials if pair[1].change < 0), (0, at))
        if lower is at:
            break
        if recedes(problem, lower.cache.loss, lower.x - at.x):
            return None
        at = lower
    return at


def recedes(problem: Composite, here: _native.Evaluation, direction: Floats) -> bool:
    """Collective: whether the loss rises against `direction`, but along it only levels off, however far."""
    data = problem.data
    if not data.loss.never_flat:
        return False
    is_endless = problem.arranged.is_unbounded_along(direction)
    step = problem.predictions(np.where(is_endless, direction, 0.0))
    counted, least = data.by_row(step)[data.row_weights() > 0], -np.inf if data.intercept else 0.0
    reach = sum(map(max, problem.row_ranks.share(counted.max(initial=least), (-counted).max(initial=least))))
    if not reach > 0:
        return False

    def value(times: float) -> float:
        return problem.datafit.evaluate(here.z() + times * _FAR / reach * step).value

    rounding = 1e-10 * problem.origin.value
    is_level = all(-1e3 * rounding <= value(times) - here.value <= rounding for times in (1, 2))
    return is_level and value(-max(2, reach / _FAR)) > here.value + 1e7 * rounding
