"""Losses of a linear model's predictions, plus a built-in penalty."""

from .data import Data, checked, compare_columns
from .posing import pose
from .problem import LinearProblem

__all__ = ["Data", "LinearProblem", "checked", "compare_columns", "pose"]
