"""`solve`: one penalised linear model."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._base import checks
from .._driver.controls import Controls
from .._driver.loop import run
from .._driver.result import Result, State
from .._driver.warning import warn_unless_converged
from .._methods.method import Method
from .._methods.named import stepper_of
from .._parallel.joining import joined
from .._penalties.penalty import Penalty, as_penalty
from .._problems.linear.data import checked, compare_columns
from .._problems.linear.posing import pose


def solve(
    A: Any,
    b: ArrayLike,
    penalty: Penalty | float | None,
    *,
    loss: str = "squared",
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    standardize: bool = False,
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
) -> Result:
    """Minimises `sum_i w_i loss(a_i . x + intercept, b_i) + penalty(x)`.

    Args:
        A: A dense or sparse matrix, a data frame, `Genotypes`, or an `hstack` of those. Never modified.
        b: The targets; for a classifier any two values, of which the greater is +1.
        penalty: A number (`L1` of it), None, `L1`, `L1L2`, `GroupL2` or `SparseGroup`.
        loss: "squared" `(z - b)^2 / 2`, "logistic" `log(1 + exp(-b z))` or "squared_hinge"
            `max(0, 1 - b z)^2`.
        intercept: Whether to fit an unpenalised, unbounded constant.
        sample_weight: The rows' weights `w_i`.
        bounds: `(lower, upper)`, each None, a number or one value for each column.
        standardize: Whether to penalise the coefficients of columns scaled to unit variance. `x`, `x0` and
            `bounds` stay in the original units.
        x0: A start, which is moved within the bounds.
        method: "auto", "fpa", "fista", "grock", "gauss_seidel", "admm", or an object from `fpa_rs.methods`.
        tol: Stop at `gap <= tol * objective`; where there is no gap, once the stationarity has fallen by
            this factor.
        max_iter, max_time: Limits on this call's iterations and seconds. Reaching one warns.
        threads: By default, this process's share of the cores.
        comm: An mpi4py communicator, all of whose ranks must make this call.
        shard: What each rank has. With "columns", `A` and every per-column argument cover this rank's
            columns; `b` is whole, and `x0` may be either. With "rows", `A`, `b` and `sample_weight` cover
            this rank's rows, and all else is whole.
        callback: Called with a `State` after each iteration, on every rank; a true return stops the run.
        progress: Whether to show a bar; by default, on a terminal or in a notebook after a second.
        checkpoint: A file to which the run is saved as it goes, and from which the same call resumes.
    """
    with joined(comm, "solve") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, callback, progress, checkpoint)
        penalty, stepper = as_penalty(penalty), stepper_of(method, ranks)
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks, shard)
        compare_columns(A, penalty, bounds, x0)
        start = None if x0 is None else checks.vector("x0", x0, None, "column")
        problem = pose(data, penalty, bounds, standardize)
        stepper.check(problem)
        result = run(problem, stepper, start, controls)
    warn_unless_converged(result.status, result.gap)
    return result
