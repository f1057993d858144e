"""Certificates where some columns have no penalty, for losses whose slope is not to be predicted linearly.

Those columns are fitted to the loss itself, until the slope is orthogonal to them up to rounding. The gap at
that point bounds the optimum, and so gives one for the point at hand.
"""

from dataclasses import replace

import numpy as np

from ..._base.types import Floats
from ..._penalties.terms import Arranged
from ..contract import Certificate, Move, Point
from .correction import FEW, informative
from .objective import LinearObjective

_MOST_STEPS, _MOST_HALVINGS = 60, 30
#: A direction is followed until it has moved predictions this far apart.
_FAR = 60.0


def refine(problem: LinearObjective, point: Point, before: Certificate, is_final: bool) -> Certificate:
    """Collective."""
    free, arranged = problem.free, problem.arranged
    if free is None or (is_final and problem.column_ranks.total(np.count_nonzero(free)) > FEW):
        return before._replace(estimated_gap=None)
    start = np.where(free, point.x, 0.0)
    if recedes(problem, point, start):
        return Certificate(None, before.stationarity, no_minimiser=True)
    alone = LinearObjective(
        problem.data._replace(offset=point.cache.loss.z() - problem.predictions(start)),
        Arranged(
            replace(arranged.terms, l1=0.0, l2=0.0).excluding(arranged.restore(free) == 0),
            problem.data.layout,
        ),
        (problem.columns, free),
    )
    at = alone.with_strength(0.0, alone.valued(start, fit=point.cache.loss))
    subproblem, blocks, halvings = alone.subproblem(), np.empty(0, np.intp), 0
    for _ in range(_MOST_STEPS):
        if (found := alone.pass_at(at)).unproven == 0:
            break
        blocks = np.union1d(blocks, alone.column_ranks.concatenate(found.blocks))
        move = Move(
            *subproblem.respond(
                alone.columns, alone.penalty, blocks, at.x, at.cache.loss, (0.0, None, halvings > 0)
            )
        )
        trials = ((count, alone.move(at, move.damped(at.x, 0.5**count))) for count in range(_MOST_HALVINGS))
        halvings, lower = next((pair for pair in trials if pair[1].change < 0), (0, at))
        if lower is at:
            break
        if recedes(problem, lower, lower.x - at.x):
            return Certificate(None, before.stationarity, no_minimiser=True)
        at = lower
    other = problem.valued(np.where(free, at.x, point.x), fit=at.cache.loss)
    found = problem.pass_against(other.x, at.cache.loss, None, None)
    gap = problem.gap(other, None, found.scale, found.share + found.unproven) + max(
        point.objective - other.objective, 0
    )
    if informative(gap, point) is None or (before.gap is not None and before.gap <= gap):
        return before._replace(estimated_gap=None)
    return Certificate(gap, before.stationarity, witness=(at.cache.loss.slope, found.scale))


def recedes(problem: LinearObjective, point: Point, direction: Floats) -> bool:
    """Collective: whether the loss rises against `direction`, but along it only levels off, however far."""
    data = problem.data
    if not data.loss.never_flat:
        return False
    is_endless = problem.arranged.is_unbounded_along(direction)
    step, here = problem.predictions(np.where(is_endless, direction, 0.0)), point.cache.loss
    counted, least = data.by_row(step)[data.row_weights() > 0], -np.inf if data.intercept else 0.0
    reach = sum(map(max, problem.row_ranks.share(counted.max(initial=least), (-counted).max(initial=least))))
    if not reach > 0:
        return False

    def value(times: float) -> float:
        return problem.datafit.evaluate(here.z() + times * _FAR / reach * step).value

    rounding = 1e-10 * problem.origin.value
    is_level = all(-1e3 * rounding <= value(times) - here.value <= rounding for times in (1, 2))
    return is_level and value(-max(2, reach / _FAR)) > here.value + 1e7 * rounding
