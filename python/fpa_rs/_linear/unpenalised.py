"""Certificates for problems in which some columns have no penalty.

A dual point must be orthogonal to such a column, unless a bound holds it, and no scaling makes it so.
A Newton step on those columns alone does: the slope that it predicts is the residual of a weighted
least-squares fit to them. That fit is dear, so it is made only when a run may be about to end.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from .. import _native
from .._problem import Certificate, Move, Point
from .._terms import Arranged, Terms
from .._types import Floats, Mask
from .losses import LOSSES

if TYPE_CHECKING:
    from .problem import LinearProblem, Survey

#: A run that a limit has stopped makes the fit only for at most this many columns.
_FEW = 2000
_MOST_REFINEMENTS = 40


def find(arranged: Arranged, everywhere: bool = False) -> Mask | None:
    """Collective: this rank's unpenalised columns that can move, or None if no rank has any."""
    terms = arranged.terms
    free = (everywhere | (terms.l1 + terms.l2 + terms.group_strengths() == 0)) & (terms.lower < terms.upper)
    is_any = free.any() if isinstance(free, np.ndarray) else free
    return arranged.spread(free) if arranged.layout.ranks.most(is_any) else None


def _informative(gap: float, point: Point) -> float | None:
    """A bound of zero on the optimum always holds, but no run could meet `tol` by it."""
    return gap if gap < (1 - 1e-6) * point.objective or gap == 0 else None


def certify(problem: "LinearProblem", point: Point, survey: "Survey", gap: float) -> Certificate:
    """Collective: the certificate, from a `gap` that takes the unpenalised columns' slopes to be zero."""
    if _separates(problem, point.x):
        return Certificate(None, survey.stationarity, no_minimiser=True)
    proven = gap + survey.scale * survey.unproven if survey.unproven < math.inf else math.inf
    known = _informative(proven, point)
    return Certificate(known, survey.stationarity, gap if survey.unproven or known is None else None)


def settle(problem: "LinearProblem", point: Point, hurry: bool) -> Certificate:
    """Collective."""
    before = problem.examine(point)
    if hurry and problem.ranks.total(np.count_nonzero(problem.free)) > _FEW:
        return before
    x, u, step = _newton_step(problem, point)
    # If only some rows separate, the step does too, once what it does for the others is cleared away.
    effects = np.abs(x - point.x) * np.sqrt(problem.columns.squares())
    if _separates(problem, (x - point.x) * (effects > 1e-6 * problem.ranks.most(effects.max(initial=0.0)))):
        return Certificate(None, before.stationarity, no_minimiser=True)
    survey = problem.sweep(x, point.state.fit, u, None)
    # The survey has taken the columns' slopes against `x`, but the gap is that of `point`.
    share = survey.share + survey.unproven + float((u * step).sum())
    gaps = (before.gap, _informative(problem.gap(point, u, survey.scale, share), point))
    return Certificate(min((gap for gap in gaps if gap is not None), default=None), before.stationarity)


def _newton_step(problem: "LinearProblem", point: Point) -> tuple[Floats, Floats, Floats]:
    """Where the step leads, the slope that it predicts there, and its change to the predictions."""
    from .problem import LinearProblem

    arranged, data, slope = problem.arranged, problem.data, point.state.fit.slope()
    weights = np.maximum(point.state.fit.curvature(), 0.0 if data.loss.is_quadratic else 1e-4 * np.abs(slope))
    # Rows whose curvature has all but underflowed get a dual value of zero.
    heaviest = weights.max() or 1.0
    counts = weights > 1e-60 * heaviest
    targets, weights = (
        np.divide(slope, weights, out=np.zeros_like(slope), where=counts),
        counts * weights / heaviest,
    )
    lower, upper = (arranged.spread(bound) for bound in (arranged.terms.lower, arranged.terms.upper))
    least, most = (np.where(problem.free, bound - point.x, 0.0) for bound in (lower, upper))
    room = Arranged(Terms(lower=arranged.restore(least), upper=arranged.restore(most)), data.layout)
    fit = LinearProblem(data._replace(b=targets, weights=weights, loss=LOSSES["squared"]), room)

    at = start = fit.point(None)
    subproblem, blocks = _native.Subproblem(fit.columns, data.layout.edges), np.empty(0, np.intp)
    for _ in range(_MOST_REFINEMENTS):
        survey = fit.sweep(at.x, at.state.fit, None, None)
        if survey.unproven == 0 or at.objective <= 1e-16 * start.objective:
            break
        blocks = np.union1d(blocks, fit.ranks.concatenate(survey.blocks))
        at = fit.move(
            at, Move(*subproblem.respond(fit.columns, fit.penalty, blocks, at.x, at.state.fit, (0.0, None)))
        )
    change = arranged.arrange(at.x)
    x = np.where(
        problem.free & (change == least),
        lower,
        np.where(problem.free & (change == most), upper, point.x + change),
    )
    return x, heaviest * at.state.fit.slope(), at.state.fit.z()


def _separates(problem: "LinearProblem", direction: Floats) -> bool:
    """Collective: whether going on for ever along the free part of `direction` lowers the loss for ever."""
    data, arranged = problem.data, problem.arranged
    if not data.loss.never_flat:
        return False
    bound = np.where(
        direction > 0, arranged.arrange(arranged.terms.upper), arranged.arrange(arranged.terms.lower)
    )
    z = problem.predictions(np.where(problem.free & np.isinf(bound), direction, 0.0))
    z, b = (z, data.b) if data.weights is None else (z[data.weights > 0], data.b[data.weights > 0])
    size = np.abs(z).max()
    if data.intercept:
        z = z - (z[b > 0].min() + z[b < 0].max()) / 2
    margins = b * z
    return bool(margins.max() > 1e-9 * size and margins.min() >= -1e-14 * size)
