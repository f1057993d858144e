"""Certificates for problems in which some columns have no penalty, or one that is faint beside their size.

A dual point must be orthogonal to such a column, unless a bound holds it, and no scaling makes it so.
A Newton step on those columns alone does: the slope that it predicts is the residual of a weighted
least-squares fit to them. That fit is costly, so it is made only when a run may be about to end.

On a huge column, the last digit of a coefficient moves the slope by more than the penalty's strength. The
same step mends that, because the slope that it predicts is not rounded to any `x`.
"""

import math
from dataclasses import replace

import numpy as np

from ..._base.types import Floats, Mask
from ..._losses.squared import Squared
from ..._penalties.terms import Arranged
from ..contract import Certificate, DualPoint, Point
from ..penalised import Standing
from .composite import informative
from .objective import LinearObjective, Pass

#: A run that a limit has stopped makes the fit only for at most this many columns.
FEW = 2000
#: Once it is out of time, it still takes so many steps of that fit, each of which the kernels keep short.
LATE_STEPS = 4
_MOST_REFINEMENTS = 40
#: A strength is faint below this share of its column's norm times the slope's.
_FAINT = 1e-4


def certify(problem: LinearObjective, point: Point, found: Pass, gap: float) -> Certificate:
    """Collective: the certificate, from a `gap` that takes the unpenalised columns' slopes to be zero."""
    if problem.data.loss.is_linearised and _separates(problem, point.x):
        return Certificate(None, found.stationarity, no_minimiser=True)
    proven = gap + found.scale * found.unproven if found.unproven < math.inf else math.inf
    known = informative(proven, point)
    estimated_gap = problem.estimated_gap(found, gap) or (gap if found.unproven or known is None else None)
    return Certificate(
        known, found.stationarity, estimated_gap, dual=DualPoint(point.cache.loss.slope, found.scale)
    )


def refine(problem: LinearObjective, point: Point, before: Certificate, is_final: bool) -> Certificate:
    """Collective."""
    faint = _faint(problem, point)
    movable = faint if problem.free is None else faint | problem.free
    count = problem.column_ranks.total(np.count_nonzero(movable))
    if count == 0 or (is_final and count > FEW):
        return before
    x, u, step = _newton_step(problem, point, movable, faint)
    # If only some rows separate, the step does too, once what it does for the others is cleared away.
    effects = np.abs(x - point.x) * np.sqrt(problem.columns.squares())
    if _separates(
        problem, (x - point.x) * (effects > 1e-6 * problem.column_ranks.most(effects.max(initial=0.0)))
    ):
        return Certificate(None, before.stationarity, no_minimiser=True)
    found = problem.pass_against(x, point.cache.loss, u, None)
    # The pass has taken the columns' slopes against `x`, but the gap is that of `point`.
    share = found.share + found.unproven + problem.row_ranks.total(float((u * step).sum()))
    gap = informative(problem.gap(point, u, found.scale, share), point)
    if gap is None or (before.gap is not None and before.gap <= gap):
        return before._replace(estimated_gap=None)
    return Certificate(gap, before.stationarity, dual=DualPoint(lambda: u, found.scale))


def _norms(problem: LinearObjective, point: Point) -> tuple[Floats, float]:
    """The weighted norms of the columns, uncentred, and of the slope."""
    data, slope = problem.data, point.cache.loss.slope()
    weights = 1.0 if data.weights is None else np.where(data.weights > 0, data.weights, 1.0)
    squares = problem.columns.squares() + data.total_weight * problem.columns.means() ** 2
    return np.sqrt(squares), math.sqrt(problem.row_ranks.total((slope * slope / weights).sum())) or 1e-300


def _over_blocks(arranged: Arranged, values: Floats) -> Floats:
    """For each column, the greatest of the values in its block."""
    if arranged.starts is None or len(values) == 0:
        return values
    return np.maximum.reduceat(values, arranged.starts[:-1]).repeat(np.diff(arranged.starts))


def _faint(problem: LinearObjective, point: Point) -> Mask:
    """This rank's penalised columns in blocks whose strength is faint."""
    arranged, terms = problem.arranged, problem.arranged.terms
    linear, ridge = (
        problem.strength * arranged.spread(part) for part in (terms.l1 + terms.group_strengths(), terms.l2)
    )
    norms, slope = _norms(problem, point)
    is_faint = linear + ridge * np.abs(point.x) < _FAINT * slope * _over_blocks(arranged, norms)
    return is_faint & (linear + ridge > 0) & arranged.spread(terms.lower < terms.upper)


def _stand_in(problem: LinearObjective, point: Point, faint: Mask) -> Floats:
    """The faint blocks of `x`, shrunk so that tiny steps show. A norm's gradient stays the same."""
    norms, slope = _norms(problem, point)
    effects = _over_blocks(problem.arranged, np.abs(point.x) * norms)
    return np.where(faint, point.x * (slope / np.maximum(effects, slope)), 0.0)


def _newton_step(
    problem: LinearObjective, point: Point, movable: Mask, faint: Mask
) -> tuple[Floats, Floats, Floats]:
    """Where the step leads, the slope that it predicts there, and its change to the predictions."""
    arranged, data, slope = problem.arranged, problem.data, point.cache.loss.slope()
    weights = np.maximum(
        point.cache.loss.curvature(), 0.0 if data.loss.is_quadratic else 1e-4 * np.abs(slope)
    )
    # Rows whose curvature has all but underflowed get a dual value of zero.
    heaviest = problem.row_ranks.most(weights.max(initial=0.0)) or 1.0
    counts = weights > 1e-60 * heaviest
    targets, weights = (
        np.divide(slope, weights, out=np.zeros_like(slope), where=counts),
        counts * weights / heaviest,
    )
    terms, start = arranged.terms, _stand_in(problem, point, faint)
    lower, upper, origin = arranged.spread(terms.lower), arranged.spread(terms.upper), point.x - start
    least, most = (np.where(movable, bound - point.x + start, 0.0) for bound in (lower, upper))
    # The ridge's slope at `origin` joins the l1 term, whose sign is the same.
    l1 = arranged.restore(arranged.spread(terms.l1) + arranged.spread(terms.l2) * np.abs(origin))
    room = Arranged(
        replace(terms, l1=l1, lower=arranged.restore(least), upper=arranged.restore(most)), data.layout
    )
    base = problem.predictions(start)
    fit = LinearObjective(
        data._replace(b=targets + base, loss=Squared(), offset=None).weighted(weights),
        room,
        (problem.columns, movable),
    )

    fit.is_late = problem.is_late
    fit = fit.at_strength(problem.strength / heaviest)
    at = first = fit.valued(start, base)
    subproblem, blocks = fit.subproblem(), np.empty(0, np.intp)
    for count in range(_MOST_REFINEMENTS):
        if count >= LATE_STEPS and fit.is_out_of_time():
            break
        found = fit.pass_against(at.x, at.cache.loss, None, None)
        if (
            found.unproven == 0 and found.scale > 1 - 1e-13
        ) or at.cache.loss.value <= 1e-16 * first.cache.loss.value:
            break
        blocks = np.union1d(blocks, fit.column_ranks.concatenate(found.blocks))
        at = fit.move(at, subproblem.respond(fit, at, blocks, Standing()))
    x = np.where(movable & (at.x == least), lower, np.where(movable & (at.x == most), upper, origin + at.x))
    return x, heaviest * at.cache.loss.slope(), at.cache.loss.z() - base


def _separates(problem: LinearObjective, direction: Floats) -> bool:
    """Collective: whether going on for ever along the free part of `direction` lowers the loss for ever."""
    data, arranged = problem.data, problem.arranged
    if not data.loss.never_flat or problem.free is None:
        return False
    z = problem.predictions(np.where(problem.free & arranged.is_unbounded_along(direction), direction, 0.0))
    z, b = (z, data.b) if data.weights is None else (z[data.weights > 0], data.b[data.weights > 0])
    # The extremes of each class, over the rows of all ranks.
    own = (np.max(sign * z[b == side], initial=-np.inf) for side in (1, -1) for sign in (1, -1))
    highest, below_least, highest_other, below_least_other = map(max, problem.row_ranks.share(*own))
    size = max(highest, below_least, highest_other, below_least_other)
    shift = (highest_other - below_least) / 2 if data.intercept else 0.0
    best, worst = (
        max(highest - shift, below_least_other + shift),
        -max(below_least + shift, highest_other - shift),
    )
    return bool(best > 1e-9 * size and worst >= -1e-14 * size)
