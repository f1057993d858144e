"""`max(0, 1 - b z)^2`."""

from .binary import BinaryLoss


class SquaredHinge(BinaryLoss):
    name = "squared_hinge"
