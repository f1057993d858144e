"""Fast, certified minimisation of a smooth function plus a block-separable convex one."""

import importlib
from typing import TYPE_CHECKING, Any

from . import datasets, losses, methods
from ._base import pickles as _pickles
from ._calls.basis_pursuit import basis_pursuit
from ._calls.cross_validate import cross_validate
from ._calls.grid import lam_max
from ._calls.minimize import minimize
from ._calls.namesakes import enet_path, lasso_path
from ._calls.path import path
from ._calls.solve import solve
from ._driver.path_result import Path
from ._driver.result import History, Result, State
from ._driver.validation_result import CrossValidation
from ._driver.warning import ConvergenceWarning
from ._matrices.conversion import hstack
from ._matrices.packed import Genotypes
from ._matrices.stacked import Stacked
from ._native import __version__
from ._penalties.concave import MCP, SCAD
from ._penalties.penalty import L1, L1L2, GroupL2, SparseGroup

if TYPE_CHECKING:
    from . import estimators as estimators
    from . import matrix
    from ._files.dataset import Dataset
    from ._files.loading import load
    from ._models.fitting import fit
    from ._models.model import Model, load_model

__all__ = [
    "L1",
    "L1L2",
    "MCP",
    "SCAD",
    "ConvergenceWarning",
    "CrossValidation",
    "Dataset",
    "Genotypes",
    "GroupL2",
    "History",
    "Model",
    "Path",
    "Result",
    "SparseGroup",
    "Stacked",
    "State",
    "__version__",
    "basis_pursuit",
    "cross_validate",
    "datasets",
    "enet_path",
    "fit",
    "hstack",
    "lam_max",
    "lasso_path",
    "load",
    "load_model",
    "losses",
    "matrix",
    "methods",
    "minimize",
    "path",
    "solve",
]
_LATE = {
    "Dataset": "_files.dataset",
    "load": "_files.loading",
    "fit": "_models.fitting",
    "Model": "_models.model",
    "load_model": "_models.model",
}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Loads the parts that need SciPy or scikit-learn only when they are asked for."""
    if name in ("estimators", "matrix"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in _LATE:
        return getattr(importlib.import_module(f"{__name__}.{_LATE[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


_pickles.answer_to_old_names()
