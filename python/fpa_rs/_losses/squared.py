"""`(z - b)^2 / 2`, of one target or summed over several."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base import checks
from .._base.types import Floats
from .._parallel.layout import Layout
from .loss import Loss


class Squared(Loss):
    name = "squared"
    is_quadratic = is_piecewise_quadratic = True

    @property
    def is_linearised(self) -> bool:
        return self.outputs == 1

    def settings(self) -> list[float]:
        return [self.outputs] * (self.outputs > 1)

    def reading(self, b: Any, rows: Layout, weights: Floats | None, intercept: bool) -> tuple[Self, Floats]:
        b = checks.real("b", b)
        if b.ndim != 2 or b.shape[1] < 2:
            return super().reading(b, rows, weights, intercept)
        if len(b) != rows.count:
            raise ValueError(f"b must have one row for each row of A ({rows.count}), but has shape {b.shape}")
        return replace(self, outputs=b.shape[1]), checks.moderate("b", checks.finite("b", np.array(b, float)))

    def _encoded(self, b: Floats, weights: Floats) -> tuple[str, list[float], Floats]:
        return self.name, self.settings(), b.ravel("F")
