"""`solve`: one penalised linear model."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._base.errors import Advice
from .._base.types import Floats
from .._base.warnings import warn
from .._driver.controls import Controls
from .._driver.loop import run
from .._driver.result import Result, State
from .._driver.warning import warn_unless_converged
from .._losses.named import Given
from .._methods.method import Method
from .._methods.named import DEFAULT, stepper_of
from .._parallel.joining import joined
from .._penalties.concave import convex_part
from .._penalties.penalty import Penalty, as_penalty
from .._problems.contract import Stepper
from .._problems.linear.data import Data, checked, compare_columns
from .._problems.linear.posing import checked_terms, pose
from .complex import showing, shown
from .forms import planned, posed
from .targets import coding
from .units import unbent


def solve(
    A: Any,
    b: ArrayLike,
    penalty: Penalty | float | None,
    *,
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
) -> Result:
    """Minimises `sum_i w_i loss(a_i . x + intercept + offset_i, b_i) + penalty(x)`.

    Args:
        A: A dense or sparse matrix, a data frame, `Genotypes`, or an `hstack` of those. Never modified.
            Or an operator: anything with `shape`, `dtype`, `matvec` and `rmatvec`.
        b: The targets; for a classifier any two values, of which the greater is +1; or as the loss says.
        penalty: A number (`L1` of it), None, `L1`, `L1L2`, `GroupL2`, `SparseGroup`, `MCP` or `SCAD`.
        loss: "squared" `(z - b)^2 / 2`, "logistic" `log(1 + exp(-b z))`, "squared_hinge"
            `max(0, 1 - b z)^2`, "multinomial", "poisson", "gamma", or one from `fpa_rs.losses`.
        intercept: Whether to fit an unpenalised, unbounded constant.
        sample_weight: The rows' weights `w_i`.
        offset: A number for each row, added to its prediction.
        bounds: `(lower, upper)`, each None, a number or one value for each column.
        standardize: Whether to penalise the coefficients of columns scaled to unit variance. `x`, `x0` and
            `bounds` stay in the original units.
        real: Whether to keep `x` real although `A` or `b` is complex, which they may be under the squared
            loss. Otherwise `x` is complex too, has no bounds, and is penalised by its moduli.
        x0: A start, which is moved within the bounds.
        method: "auto", "fpa", "fista", "grock", "gauss_seidel", "admm", or an object from `fpa_rs.methods`.
        tol: Stop at `gap <= tol * objective`; where there is no gap, once the stationarity has fallen by
            this factor.
        max_iter, max_time: Limits on this call's iterations and seconds. Reaching one warns.
        threads: By default, this process's share of the cores.
        comm: An mpi4py communicator, all of whose ranks must make this call.
        shard: What each rank has. With "columns", `A` and every per-column argument cover this rank's
            columns; `b` is whole, and `x0` may be either. With "rows", `A`, `b`, `sample_weight` and `offset`
            cover this rank's rows, and all else is whole.
        callback: Called with a `State` after each iteration, on every rank; a true return stops the run.
        progress: Whether to show a bar; by default, on a terminal or in a notebook after a second.
        checkpoint: A file to which the run is saved as it goes, and from which the same call resumes.
    """
    with joined(comm, "solve") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, callback, progress, checkpoint)
        penalty, stepper = as_penalty(penalty), stepper_of(method, ranks)
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks, shard, offset, real)
        compare_columns(A, penalty, bounds, x0)
        start = data.start(x0)
        result, advice = fit(data, penalty, bounds, standardize, stepper, start, controls)
    if advice:
        warn(advice)
    warn_unless_converged(result.status, result.gap)
    return result


def fit(
    data: Data,
    penalty: Penalty,
    bounds: Any,
    standardize: Any,
    method: Stepper,
    x0: Floats | None,
    controls: Controls,
) -> tuple[Result, Advice | None]:
    """Collective: the result, and any warning about its units.

    Without a start, a concave penalty is reached from the Lasso of the same strength.
    """
    data = planned(data, method)
    if x0 is None and (lasso := convex_part(penalty)) is not penalty:
        rough = controls.silent()
        rough.tol = max(controls.tol, 1e-4)
        x0 = run(pose(data, lasso, bounds, standardize), DEFAULT, None, rough).x
    data.rows.ranks.agree(x0=x0)
    if (apart := coding(data, penalty, bounds, standardize, method, controls)) is not None:
        return shown(data, run(apart, method, x0, showing(data, controls))), None
    terms = checked_terms(data, penalty, bounds, standardize)
    result = run(posed(data, terms, standardize, 1, method, controls), method, x0, showing(data, controls))
    return shown(data, result), unbent(data, terms, standardize, result.x, result.spreads)
