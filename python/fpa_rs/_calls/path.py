"""`path`: a penalty of one shape at many strengths."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.warnings import warn
from .._driver.controls import Controls
from .._driver.path_result import Path
from .._driver.result import State
from .._driver.warning import warn_unless_converged
from .._losses.named import Given
from .._methods.method import Method
from .._methods.named import stepper_of
from .._parallel.joining import joined
from .._penalties.penalty import Penalty
from .._problems.linear.data import checked, compare_columns
from .._problems.linear.posing import checked_terms
from .complex import showing, shown_path
from .follow import first_failure, follow
from .forms import planned, posed
from .grid import grid, shape_of, size_of
from .units import unbent


def path(
    A: Any,
    b: ArrayLike,
    penalty: Penalty | None = None,
    *,
    lams: ArrayLike | None = None,
    n_lams: int = 100,
    lam_ratio: float | None = None,
    loss: Given = "squared",
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    standardize: bool = False,
    real: bool = False,
    x0: ArrayLike | None = None,
    method: Method | str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    comm: Any = None,
    shard: str = "columns",
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Path:
    """Solves at many strengths in one computation, from the greatest down, and certifies each.

    Args:
        penalty: The penalty's shape; by default `L1`. Each lam takes the place of its `lam` (for `L1L2`, its
            `l1`), and a second strength keeps its ratio to that one.
        lams: The strengths, in the order in which the result has them. By default, `n_lams` of them, evenly
            spaced in the logarithm from `lam_max` down to `lam_ratio` times that.
        lam_ratio: By default 0.01 if there are more columns than rows, and otherwise 0.001.
        max_iter: A limit for each lam, whereas `max_time` is for them all.

    The other arguments are those of `solve`. If the path is stopped, the lams that it did not reach have the
    last solution that it did, and the gap of that solution at their own strength.
    """
    with joined(comm, "path") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, callback, progress, checkpoint)
        stepper = stepper_of(method, ranks)
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks, shard, offset, real)
        compare_columns(A, penalty, bounds, x0)
        start = data.start(x0)
        terms = checked_terms(data, shape_of(penalty), bounds, standardize)
        data.rows.ranks.agree(
            lams=lams if lams is None else np.asarray(lams), n_lams=n_lams, lam_ratio=lam_ratio, x0=start
        )
        problem = posed(planned(data, stepper), terms, standardize, size_of(lams, n_lams), stepper, controls)
        strengths, first = grid(problem, lams, n_lams, lam_ratio, controls)
        result = follow(
            problem, strengths, stepper, start if first is None else first, showing(data, controls)
        )
        advice = None
        if terms.concave is not None:
            x = result.sparse_x[[result.lams.argmin()]].toarray()
            advice = unbent(data, terms, standardize, x, result.spreads, result.lams.min())
        result = shown_path(data, result)
    if advice:
        warn(advice)
    if failure := first_failure(result):
        warn_unless_converged(*failure)
    return result
