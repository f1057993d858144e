"""The built-in penalties, their groups and bounds, and the form in which the kernels take them."""

from .penalty import L1, L1L2, GroupL2, SparseGroup

#: The pickles of release 0.1 look for these here.
__all__ = ["L1", "L1L2", "GroupL2", "SparseGroup"]
