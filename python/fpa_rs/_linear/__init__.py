"""Losses of a linear model's predictions, plus a built-in penalty."""

from .data import Data, checked
from .posing import pose
from .problem import LinearProblem

__all__ = ["Data", "LinearProblem", "checked", "pose"]
