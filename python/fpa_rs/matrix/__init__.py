"""The paper's matrix problems, under the same driver as `solve`.

Each function also takes `tol`, `max_iter`, `max_time`, `threads`, `comm`, `callback`, `progress` and
`checkpoint`, as `solve` does. A callback's `x` is the unknown matrix, or for a factorisation or a sparse `M`
all the factors, flattened.
"""

from ._complete import Completion, complete
from ._graphical_lasso import Precision, graphical_lasso
from ._nmf import MatrixFactors, nmf
from ._ntf import TensorFactors, cp, ntf
from ._robust_pca import Decomposition, robust_pca

__all__ = [
    "Completion",
    "Decomposition",
    "MatrixFactors",
    "Precision",
    "TensorFactors",
    "complete",
    "cp",
    "graphical_lasso",
    "nmf",
    "ntf",
    "robust_pca",
]


def __dir__() -> list[str]:
    return __all__
