"""`minimize`: Algorithm 1 on a function of the user's own."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.types import Floats
from .._driver.controls import Controls
from .._driver.loop import run
from .._driver.result import Result, State
from .._driver.warning import warn_unless_converged
from .._methods.fpa import FPA, Spectral
from .._methods.method import as_stepper
from .._methods.steps import LineSearch
from .._parallel.joining import joined
from .._problems.function import FunctionProblem
from .._problems.regulariser import Regulariser

#: The bytes that a run takes for each variable, apart from what `fun` does.
_VARIABLE_BYTES = 130
_NAMED = {"auto": Spectral(rho=0.0, surrogate="linear", step=LineSearch()), "fpa": FPA()}


def minimize(
    fun: Callable[[Floats], tuple[float, ArrayLike]],
    x0: ArrayLike,
    *,
    penalty: Any = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    blocks: Any = None,
    projection: Callable[[Floats, int], ArrayLike] | None = None,
    response: Callable[[Floats, int, float], ArrayLike] | None = None,
    method: FPA | str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    comm: Any = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Finds a stationary point of `fun(x) + penalty(x)`. `fun` is smooth, and need not be convex.

    Args:
        fun: Returns `(value, gradient)`. An infinite value marks a point outside its domain.
        x0: The start, which is moved to the nearest feasible point.
        penalty: As for `solve`, or any convex one with methods `value(x)` and `prox(v, step)`.
        bounds: `(lower, upper)`, each None, a number or one value for each entry.
        blocks: A size, one label for each entry, or index lists. By default, the penalty's groups or single
            entries; but all of `x`, if there is a penalty or a projection of your own.
        projection: `projection(v, i)` is the point of block `i`'s convex set that is nearest to `v`.
        response: `response(x, i, tau)` minimises, over block `i`, a convex approximation of `fun` at `x`,
            plus the penalty, plus `tau / 2` times the squared distance from `x`. Without it, `fun` is
            linearised, whatever the method's `surrogate`.
        method: "auto" (all blocks, a line search, and tau from secants), "fpa", or an `FPA` object.
        tol: Stop once the stationarity has fallen by this factor from that of `x0`, or is down to
            rounding. Where `fun` has become flatter than at `x0`, its step is longer in proportion.
        threads: Checked only: the work is in `fun`, which runs on the calling thread.
        comm: Every rank runs the whole problem, so `fun` may use the communicator itself, and must return
            the same on all. Limits, checkpoints and errors outside `fun` are then collective.

    The other arguments are those of `solve`. The result has no `gap`.
    """
    with joined(comm, "minimize") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, callback, progress, checkpoint)
        method = _NAMED[checks.choice("method", method, _NAMED)] if isinstance(method, str) else method
        if not isinstance(method, FPA):
            raise TypeError(f"method must be 'auto', 'fpa' or an FPA object for minimize, not {method!r}")
        for name, given in {"fun": fun, "projection": projection, "response": response}.items():
            if not callable(given) and (given is not None or name == "fun"):
                raise TypeError(f"{name} must be callable, not {type(given).__name__}")
        if threads is not None:
            checks.count("threads", threads)
        if blocks is not None and method.blocks is not None:
            raise ValueError("give blocks to minimize or to its method, not to both")
        start = checks.vector("x0", np.atleast_1d(x0), None, "variable")
        if len(start) == 0:
            raise ValueError("x0 must not be empty")
        stepper = as_stepper(method)
        ranks.agree(x0=start, method=stepper.settings)
        ranks.reserve(_VARIABLE_BYTES * len(start), f"a problem in {len(start):,} variables")
        blocks = method.blocks if blocks is None else blocks
        rest = Regulariser(len(start), penalty, bounds, blocks, method.scaling, projection)
        problem = FunctionProblem(fun, start, rest, response, ranks)
        stepper.check(problem)
        result = run(problem, stepper, None, controls)
    warn_unless_converged(result.status, None)
    return result
