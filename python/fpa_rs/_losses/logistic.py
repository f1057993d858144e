"""`log(1 + exp(-b z))`."""

from .binary import BinaryLoss


class Logistic(BinaryLoss):
    name = "logistic"
    never_flat = True
