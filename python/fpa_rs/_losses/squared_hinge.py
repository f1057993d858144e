"""`max(0, 1 - b z)^2`."""

from .classes import BinaryLoss


class SquaredHinge(BinaryLoss):
    name = "squared_hinge"
    is_piecewise_quadratic = True
