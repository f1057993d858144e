"""The losses by their names, and the check of a caller's choice."""

from typing import Any

from .._base import checks
from .logistic import Logistic
from .loss import Loss
from .squared import Squared
from .squared_hinge import SquaredHinge

LOSSES: dict[str, Loss] = {loss.name: loss for loss in (Squared(), Logistic(), SquaredHinge())}


def as_loss(name: Any) -> Loss:
    return LOSSES[checks.choice("loss", name, LOSSES)]
