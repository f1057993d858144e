"""What the matrix calls share: their options, the checks of their data, and the run."""

import math
import os
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypedDict

import numpy as np

from .._base import checks, memory
from .._base.types import Floats
from .._driver.controls import Controls
from .._driver.loop import run
from .._driver.result import Report, Result, State
from .._driver.warning import warn_unless_converged
from .._matrices import frames
from .._matrices.sparse import check_indices, is_sparse
from .._parallel.ranks import Ranks
from .._parallel.threads import blas_within, count_for, team_of
from .._problems.contract import Problem, Stepper


class Options(TypedDict, total=False):
    tol: float
    max_iter: int | None
    max_time: float | None
    callback: Callable[[State], object] | None
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None


def controls_of(options: Options, tol: float = 1e-6) -> Controls:
    defaults: dict[str, Any] = dict.fromkeys(Options.__annotations__) | {"tol": tol}
    if unknown := options.keys() - defaults.keys():
        raise TypeError(f"unknown option {min(unknown)!r}: the options are {', '.join(defaults)}")
    defaults.update(options)
    return Controls(Ranks(), **defaults)


def solved(problem: Problem, method: Stepper, controls: Controls) -> Result:
    with blas_within(count_for(problem.ranks, None)):
        result = run(problem, method, None, controls)
    warn_unless_converged(result.status, result.gap)
    return result


def report(result: Result) -> dict[str, Any]:
    """The fields that every kind of result has."""
    return {field.name: getattr(result, field.name) for field in fields(Report)}


def dense(name: str, value: Any, copies: float, *, missing: bool = False, tensor: bool = False) -> Floats:
    """A checked array in double precision and row-major order, which may be the caller's own.

    The solver will need the memory of so many more `copies` of it.
    """
    if missing and is_sparse(value):
        raise TypeError(f"{name} must be dense, with NaN where an entry is missing")
    if missing and np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    if frames.is_frame(value):
        value = frames.matrix_of(name, value, missing=missing)
    if is_sparse(value):
        check_indices(value, team_of(Ranks(), 1), name)
        copies += 1
    else:
        value = checks.real(name, value)
        copies += not (value.dtype == float and value.flags.c_contiguous)
    memory.require(8 * copies * math.prod(value.shape), f"a problem on {name} of shape {value.shape}")
    if is_sparse(value):  # Duplicates are summed on the way, which must not overflow.
        value = checks.real(name, value.astype(np.result_type(value.dtype, float)).toarray())
    array = np.asarray(value, float, order="C")
    if array.ndim < 2 or (array.ndim > 2 and not tensor) or array.size == 0:
        raise ValueError(
            f"{name} must be a {'tensor' if tensor else 'matrix'} with entries, but has shape {array.shape}"
        )
    checks.moderate(
        name, checks.finite(name, np.nan_to_num(array, posinf=np.inf, neginf=np.inf) if missing else array)
    )
    return array
