"""Losses of a margin, for two classes."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Array, Floats
from .._parallel.ranks import Ranks
from .loss import Loss


class BinaryLoss(Loss):
    classifies = True

    def targets(self, b: Any, rows: int, weights: Floats | None, row_ranks: Ranks) -> Floats:
        return two_classes(b, rows, weights, row_ranks)[1]


def two_classes(b: Any, rows: int, weights: Floats | None, row_ranks: Ranks) -> tuple[Array, Floats]:
    """Collective: the two values in `b`, in order; and -1 or +1 for each row of the lesser or greater."""
    labels = checks.flat("b", checks.labels("b", b), rows, "row of A")
    if labels.dtype.kind == "c":
        raise TypeError("b must be real, but has complex entries")
    try:
        found = row_ranks.objects(np.unique(labels if weights is None else labels[weights > 0]))
        classes = np.unique(np.concatenate([theirs for theirs in found if len(theirs)]))
    except TypeError:
        raise TypeError("b must hold two classes, but has labels of mixed kinds") from None
    if len(classes) != 2:
        count = f"only one class ({classes[0]})" if len(classes) == 1 else f"{len(classes)} distinct values"
        where = "" if weights is None else " among the rows of positive sample_weight"
        raise ValueError(f"b must hold exactly two classes for this loss, but has {count}{where}")
    return classes, np.where(labels == classes[1], 1.0, -1.0)
