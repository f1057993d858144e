"""What the coordinator knows of each loss; `rust/kernels/src/loss/` has their formulas."""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._types import Array, Floats


class Loss(NamedTuple):
    name: str
    classifies: bool = False
    is_quadratic: bool = False
    #: Whether it falls for ever as the margin grows, so that separable classes have no minimiser.
    never_flat: bool = False


LOSSES = {
    loss.name: loss
    for loss in (
        Loss("squared", is_quadratic=True),
        Loss("logistic", classifies=True, never_flat=True),
        Loss("squared_hinge", classifies=True),
    )
}


def as_loss(name: Any) -> Loss:
    return LOSSES[_checks.choice("loss", name, LOSSES)]


def two_classes(b: Any, rows: int, weights: Floats | None = None) -> tuple[Array, Floats]:
    """The two values in `b`, in order; and -1 for each row of the lesser, +1 for each of the greater."""
    labels = _checks.flat("b", _checks.labels("b", b), rows, "row of A")
    if labels.dtype.kind == "c":
        raise TypeError("b must be real, but has complex entries")
    try:
        classes = np.unique(labels if weights is None else labels[weights > 0])
    except TypeError:
        raise TypeError("b must hold two classes, but has labels of mixed kinds") from None
    if len(classes) != 2:
        found = f"only one class ({classes[0]})" if len(classes) == 1 else f"{len(classes)} distinct values"
        where = "" if weights is None else " among the rows of positive sample_weight"
        raise ValueError(f"b must hold exactly two classes for this loss, but has {found}{where}")
    return classes, np.where(labels == classes[1], 1.0, -1.0)
