"""Fast, certified minimisation of a smooth function plus a block-separable convex one."""

import importlib
from typing import TYPE_CHECKING, Any

from . import datasets, methods
from ._cross_validate import CrossValidation, cross_validate
from ._grid import lam_max
from ._minimize import minimize
from ._native import __version__
from ._path import Path, path
from ._penalties import L1, L1L2, GroupL2, SparseGroup
from ._run import ConvergenceWarning, History, Result, State
from ._solve import solve

if TYPE_CHECKING:
    from . import estimators as estimators
    from . import matrix
    from ._io import Dataset, load

__all__ = [
    "L1",
    "L1L2",
    "ConvergenceWarning",
    "CrossValidation",
    "Dataset",
    "GroupL2",
    "History",
    "Path",
    "Result",
    "SparseGroup",
    "State",
    "__version__",
    "cross_validate",
    "datasets",
    "lam_max",
    "load",
    "matrix",
    "methods",
    "minimize",
    "path",
    "solve",
]


def __getattr__(name: str) -> Any:
    """Loads the parts that need SciPy or scikit-learn only when they are asked for."""
    if name in ("estimators", "matrix"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in ("Dataset", "load"):
        return getattr(importlib.import_module(f"{__name__}._io"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
