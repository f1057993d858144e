"""Data files, as `load` reads them."""

from .dataset import Dataset
from .load import load

__all__ = ["Dataset", "load"]
