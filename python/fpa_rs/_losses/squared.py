"""`(z - b)^2 / 2`."""

from .loss import Loss


class Squared(Loss):
    name = "squared"
    is_quadratic = True
