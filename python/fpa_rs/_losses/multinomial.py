"""`logsumexp(z) - z[b]`, with an output for each class."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.types import Floats
from .._parallel.layout import Layout
from .classes import classes_of, described
from .loss import Loss


class Multinomial(Loss):
    name = "multinomial"
    classifies = True
    never_flat = True
    measures = ("accuracy",)

    def settings(self) -> list[float]:
        return [self.outputs]

    def reading(self, b: Any, rows: Layout, weights: Floats | None, intercept: bool) -> tuple[Self, Floats]:
        labels, classes = classes_of(b, rows, weights)
        if len(classes) < 2 or (len(classes) > max(rows.total / 2, 50) and labels.dtype.kind == "f"):
            raise ValueError(f"b must hold two or more classes, but has {described(classes, weights)}")
        labels = labels if weights is None else np.where(weights > 0, labels, classes[0])
        return replace(self, outputs=len(classes), classes=classes), classes.searchsorted(labels).astype(
            float
        )

    def expected(self, z: Floats) -> Floats:
        odds = np.exp(z - z.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)
