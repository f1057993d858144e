"""What a run on complex data shows its caller. The solvers and checkpoints have only real numbers."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._driver.controls import Controls
from .._driver.path_result import Path, SparseRows
from .._driver.result import Result, State
from .._problems.linear.complex import as_given
from .._problems.linear.data import Data

Shown = TypeVar("Shown", State, Result)


def shown(data: Data, found: Shown) -> Shown:
    if not data.is_complex:
        return found
    x, intercept = as_given(data, found.x, found.intercept)
    return replace(found, x=x, intercept=intercept)


def showing(data: Data, controls: Controls) -> Controls:
    """With a callback that is shown its states so."""
    callback = controls.callback
    if callback is None or not data.is_complex:
        return controls
    return controls.with_callback(lambda state: callback(shown(data, state)))


def shown_path(data: Data, path: Path) -> Path:
    if not data.is_complex:
        return path
    count, parts = data.loss.outputs // 2, path.sparse_x
    column, output = np.divmod(parts.indices, 2 * count)
    units = np.where(output < count, 1, 1j)
    x = type(parts)(
        (
            parts.data if data.has_real_x else parts.data * units,
            column * count + output % count,
            parts.indptr,
        ),
        (len(path.lams), parts.shape[1] // 2),
    )
    x.sum_duplicates()
    shape = (len(path.lams), x.shape[1] // count, *[count] * (count > 1))
    intercepts = np.array([as_given(data, np.empty(0), own)[1] for own in path.intercepts])
    rows: Any = SparseRows(x.data, x.indices, x.indptr, shape)
    return replace(path, x=rows, intercepts=intercepts)
