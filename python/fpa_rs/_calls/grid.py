"""`lam_max`, and the grid of strengths that a path follows down from it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.types import Floats
from .._driver.controls import Controls
from .._driver.loop import run
from .._losses.named import Given
from .._methods.named import DEFAULT
from .._parallel.joining import joined
from .._penalties.penalty import Penalty, as_penalty, at_lam
from .._problems.contract import Point
from .._problems.linear.data import checked, compare_columns
from .._problems.linear.model import LinearModel
from .._problems.linear.posing import pose


def lam_max(
    A: Any,
    b: ArrayLike,
    penalty: Penalty | None = None,
    *,
    loss: Given = "squared",
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    standardize: bool = False,
    real: bool = False,
    threads: int | None = None,
    comm: Any = None,
    shard: str = "columns",
) -> float:
    """The least lam at which every penalised coefficient is zero. The arguments are those of `path`."""
    with joined(comm, "lam_max") as ranks:
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks, shard, offset, real)
        compare_columns(A, penalty, bounds)
        return least_lam(pose(data, shape_of(penalty), bounds, standardize))[0]


def shape_of(penalty: Any) -> Penalty:
    return at_lam(as_penalty(penalty), 1.0)


def least_lam(problem: LinearModel, controls: Controls | None = None) -> tuple[float, Floats | None]:
    """Collective: `lam_max` of a problem whose penalty has unit strength, and any solution found.

    It is only rough if the time limit in `controls` ends the fit of the unpenalised columns.
    """
    terms, ranks = problem.arranged.terms, problem.ranks
    sparsifying = np.broadcast_to(terms.l1 + terms.group_strengths() > 0, problem.data.layout.count)
    if ranks.most(np.any((terms.l2 > 0) & ~sparsifying)):
        raise ValueError("no lam makes the coefficients of a pure ridge penalty zero: give lams")
    if ranks.most(np.any(sparsifying & ((terms.lower > 0) | (terms.upper < 0)))):
        raise ValueError("no lam makes coefficients zero that bounds keep away from zero: give lams")

    def gauge(point: Point) -> float:
        # Rounded up, so that the solution at this very lam is zero too.
        return ranks.most(problem.penalty.gauge(problem.columns.all_slopes(point.cache.loss))) * (1 + 1e-14)

    at_zero = gauge(problem.point(None))
    if problem.free is None:
        return at_zero, None
    rest = problem.with_terms(
        replace(terms.excluding(sparsifying), concave=None), problem.arranged.arrange(~sparsifying)
    )
    exact = Controls(ranks, 0.0, None, None, None, False, None) if controls is None else controls.silent()
    exact.tol, exact.max_iter = 0.0, None
    fitted = run(rest, DEFAULT, None, exact)
    if fitted.status == "no_minimiser":
        raise ValueError(
            "there is no lam_max: the loss falls for ever along the unpenalised columns, "
            "as when they separate the classes"
        )
    point = problem.valued(problem.arranged.arrange(problem.data.layout.own("x", fitted.x.ravel())))
    # If the unpenalised columns leave nothing for the others, what remains is rounding.
    least = gauge(point)
    return least if least > 1e-12 * at_zero else 0.0, problem.solution(point)[0]


def grid(
    problem: LinearModel, lams: Any, n_lams: Any, lam_ratio: Any, controls: Controls
) -> tuple[Floats, Floats | None]:
    """Collective: the lams, and the solution at the greatest, if it has been found on the way."""
    data = problem.data
    if lams is not None:
        lams = checks.weights("lams", lams, None, "point of the path")
        if len(lams) == 0:
            raise ValueError("lams must have at least one value")
    problem.ranks.agree(lams=lams, n_lams=n_lams, lam_ratio=lam_ratio)
    if lams is not None:
        return lams, None
    if lam_ratio is None:
        lam_ratio = 1e-2 if data.layout.total / data.loss.outputs > data.observations() else 1e-3
    ratio = checks.number("lam_ratio", lam_ratio, positive=True, at_most=1.0)
    top, x = least_lam(problem, controls)
    # If zero solves the problem at every strength, any grid is as good as another.
    lams = (top or 1.0) * np.geomspace(1.0, ratio, checks.count("n_lams", n_lams))
    return problem.ranks.objects(lams)[0], x  # NumPy's powers round by the kind of processor.


def size_of(lams: Any, n_lams: Any) -> int:
    return checks.count("n_lams", n_lams) if lams is None else np.size(lams)
