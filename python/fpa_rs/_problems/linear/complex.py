"""Complex least squares as a real problem.

`K` complex targets are `2 K` outputs: the real parts, and then the imaginary ones. So each column has `2 K`
coefficients too. A real matrix acts on each output by itself, and a complex one mixes them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.types import Floats
from ..._losses.squared import Squared
from ..._matrices.complex import Complex, joined
from ..._parallel.layout import Layout
from .data import Data


def doubled(data: Data) -> Data:
    """Collective: with a stored complex matrix as the real one of twice the size, whose `x` is the same.

    That has one intercept for the real and the imaginary rows, so a fit that needs both goes by products.
    """
    if not isinstance(data.A, Complex) or data.intercept:
        return data
    count = data.loss.outputs // 2
    b, offset = (
        None if part is None else part.reshape(-1, count)
        for part in (data.b, None if data.offset is None else data.by_row(data.offset))
    )
    assert b is not None
    return data._replace(
        A=data.A.doubled,
        b=b if count > 1 else b[:, 0],
        loss=replace(Squared(), outputs=count),
        weights=None if data.weights is None else data.weights.repeat(2),
        offset=None if offset is None else offset.ravel("F"),
        rows=Layout(data.rows.ranks, 2 * data.rows.count),
        weighted_rows=2 * data.weighted_rows,
    )


def as_given(data: Data, x: Floats, intercepts: Any) -> tuple[Any, Any]:
    """A solution of complex `data` as the caller has it, from that of either real form."""
    count = data.loss.outputs // 2
    x, intercept = joined(x, count), joined(intercepts if data.intercept else np.zeros(2 * count), count)
    return x.real.copy() if data.has_real_x else x, complex(intercept[0]) if count == 1 else intercept[0]
