"""`logsumexp(z) - z[b]`, with an output for each class."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.types import Floats, Mask
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .classes import ONE_CLASS, classes_of, described
from .loss import Loss


class Multinomial(Loss):
    name = "multinomial"
    classifies = True
    never_flat = True
    link = "logit"
    measures = ("accuracy",)

    def settings(self) -> list[float]:
        return [self.outputs]

    def reading(self, b: Any, rows: Layout, weights: Floats | None, intercept: bool) -> tuple[Self, Floats]:
        labels, classes = classes_of(b, rows, weights)
        if len(classes) < 2 or (len(classes) > max(rows.total / 2, 50) and labels.dtype.kind == "f"):
            raise ValueError(f"b must hold two or more classes, but has {described(classes, weights)}")
        labels = labels if weights is None else np.where(weights > 0, labels, classes[0])
        order = np.argsort(classes)
        loss = replace(self, outputs=len(classes), classes=classes, is_revised=bool(any(np.diff(order) < 0)))
        return loss, order[classes[order].searchsorted(labels)].astype(float)

    def objection(self, b: Floats, weights: Floats, ranks: Ranks, intercept: bool) -> str | None:
        return ONE_CLASS if self.outputs_in(b, weights, ranks).sum() < 2 else None

    def outputs_in(self, b: Floats, weights: Floats, ranks: Ranks) -> Mask:
        return ranks.sum(np.bincount(b.astype(int), weights, self.outputs).astype(float)) > 0

    def with_outputs(self, b: Floats, kept: Mask) -> tuple[Self, Floats]:
        loss = replace(self, outputs=int(kept.sum()), classes=np.asarray(self.classes)[kept])
        return loss, np.where(kept, kept.cumsum() - 1.0, -1.0)[b.astype(int)]

    def expected(self, z: Floats) -> Floats:
        odds = np.exp(z - z.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)
