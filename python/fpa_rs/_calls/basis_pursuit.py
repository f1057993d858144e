"""`basis_pursuit`: the least norm that explains the targets to within a given residual."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._base import checks
from .._driver.controls import Controls
from .._driver.loop import run
from .._driver.result import Result, State
from .._driver.warning import warn_unless_converged
from .._methods.named import DEFAULT
from .._parallel.joining import joined
from .._penalties.penalty import L1, GroupL2, Penalty, SparseGroup, lam_of
from .._problems.contract import Point
from .._problems.linear.data import checked, compare_columns
from .._problems.linear.model import LinearModel
from .._problems.linear.posing import pose
from .._problems.linear.pursuit import Pursuit
from .._problems.plan import Plan
from .complex import showing, shown
from .grid import shape_of

#: Least squares is solved to this accuracy, to say that `sigma` cannot be met.
_REACH_TOL = 1e-9


def basis_pursuit(
    A: Any,
    b: ArrayLike,
    sigma: float = 0.0,
    penalty: Penalty | None = None,
    *,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    real: bool = False,
    x0: ArrayLike | None = None,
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
    """Minimises `penalty(x)` subject to `norm(A x - b) <= sigma`.

    Args:
        A: A matrix or an operator, real or complex.
        b: The targets. A matrix of several has the Frobenius norm as its residual's.
        sigma: The residual that is allowed. If it is 0, the result's is at most `tol * norm(b)`.
        penalty: The norm: `L1`, `GroupL2` or `SparseGroup`. By default `L1(1)`.
        tol: Stop once `sigma` is met, and `gap <= tol * objective`.

    The other arguments are those of `solve`. The result's `objective` is the norm, and its `gap` bounds the
    excess of that over the least. A run that is stopped before it has met `sigma` has no gap.

    Raises:
        ValueError: If no `x` meets `sigma`. The message gives the least residual.
    """
    with joined(comm, "basis_pursuit") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, callback, progress, checkpoint)
        ranks.agree(sigma=(sigma := checks.number("sigma", sigma)))
        if penalty is not None and type(penalty) not in (L1, GroupL2, SparseGroup):
            raise TypeError(
                f"penalty must be a norm (L1, GroupL2 or SparseGroup) or None, not {type(penalty).__name__}"
            )
        data = checked(A, b, "squared", False, None, threads, ranks, shard, None, real)
        # Each strength is only a step on the way, and not worth an exact answer.
        data = data._replace(plan=Plan({"exact_warm_start": False}))
        compare_columns(A, penalty, bounds, x0)
        data.rows.ranks.agree(x0=(start := data.start(x0)))
        model = pose(data, penalty if penalty and lam_of(penalty) else shape_of(penalty), bounds, False)
        problem = Pursuit(model, sigma, controls.tol, partial(_check_reach, model, sigma, controls))
        result = shown(data, run(problem, DEFAULT, start, showing(data, controls)))
    warn_unless_converged(result.status, result.gap)
    return result


def _check_reach(model: LinearModel, sigma: float, controls: Controls, start: Point, limit: float) -> None:
    """Collective: raises if least squares proves that no residual is within `limit`."""
    fit = controls.silent()
    fit.callback, fit.any_callback = lambda state: 2 * state.objective <= limit**2, True
    fit.tol, fit.max_iter = _REACH_TOL, max(DEFAULT.max_iter, math.ceil(model.passes()))
    found = run(model.at_strength(0.0), DEFAULT, model.solution(start)[0], fit)
    if found.gap is not None and 2 * (found.objective - found.gap) > limit**2:
        least = math.sqrt(2 * found.objective)
        raise ValueError(f"sigma={sigma:g} cannot be met: the least residual, norm(A x - b), is {least:.7g}")
