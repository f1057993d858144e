"""Data files, as `load` reads them."""

from .dataset import Dataset
from .loading import load

__all__ = ["Dataset", "load"]
