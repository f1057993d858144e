"""`log(1 + exp(-b z))`."""

import numpy as np

from .._base.types import Floats
from .classes import BinaryLoss


class Logistic(BinaryLoss):
    name = "logistic"
    never_flat = True
    link = "logit"
    ratio = "odds"

    def expected(self, z: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, -z))
