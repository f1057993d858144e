"""Losses whose targets are the labels of classes."""

import datetime
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base import categories, checks
from .._base.types import Array, Floats
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .loss import Loss

ONE_CLASS = "only one class to train on"


class BinaryLoss(Loss):
    """Its targets become -1 for the lesser class, and +1 for the greater."""

    classifies = True
    is_linearised = True
    measures = ("accuracy", "auc")

    def reading(self, b: Any, rows: Layout, weights: Floats | None, intercept: bool) -> tuple[Self, Floats]:
        labels, classes = classes_of(b, rows, weights)
        if len(classes) != 2:
            hint = ', so needs loss="multinomial"' * (labels.dtype.kind != "f" and 2 < len(classes) <= 20)
            raise ValueError(
                f"b must hold exactly two classes for this loss, but has {described(classes, weights)}{hint}"
            )
        loss = replace(self, classes=classes, is_revised=bool(classes[0] > classes[1]))
        return loss, np.where(labels == classes[1], 1.0, -1.0)

    def objection(self, b: Floats, weights: Floats, ranks: Ranks, intercept: bool) -> str | None:
        has_both = all(map(any, ranks.share(*((b[weights > 0] == side).any() for side in (-1, 1)))))
        return None if has_both else ONE_CLASS


def classes_of(b: Any, rows: Layout, weights: Floats | None) -> tuple[Array, Array]:
    """Collective: the labels in `b`; and the distinct ones among the rows of any weight.

    Those are in the order that `b` declares, if it does, and otherwise sorted.
    """
    labels = checks.flat("b", checks.labels("b", b), rows.count, "row of A")
    if labels.dtype.kind == "c":
        raise TypeError("b must be real, but has complex entries")
    try:
        found = rows.ranks.objects(np.unique(labels if weights is None else labels[weights > 0]))
        classes = np.unique(np.concatenate([theirs for theirs in found if len(theirs)]))
    except TypeError:
        raise TypeError("b must hold classes, but has labels of mixed kinds") from None
    # Each rank's categories may be just those that it has.
    orders = [order for order in rows.ranks.objects(categories.declared_order(b)) if order is not None]
    if orders and (ranked := _ranked(classes, orders)) is not None:
        classes = classes[ranked]
    return labels, classes


def _as_time(label: Any) -> Any:
    """As NumPy takes it: without a time zone, in UTC."""
    if getattr(label, "tzinfo", None) is not None:
        label = label.astimezone(datetime.UTC).replace(tzinfo=None)
    return getattr(label, "asm8", label)


def _ranked(classes: Array, orders: list[list[Any]]) -> Array | None:
    """The positions of the `classes` in the first of the `orders` that has them all, if any has."""
    for order in orders:
        if classes.dtype.kind in "mM":  # NumPy 1 hashes its times unlike equal ones of pandas and Python.
            order = list(np.array([*map(_as_time, order)], classes.dtype))
        places = {label: place for place, label in enumerate(order)}
        if all(label in places for label in classes):
            return np.argsort([places[label] for label in classes])
    return None


def described(classes: Array, weights: Floats | None) -> str:
    count = f"only one class ({classes[0]})" if len(classes) == 1 else f"{len(classes)} distinct values"
    return count + ("" if weights is None else " among the rows of positive sample_weight")
