"""scikit-learn estimators. Each linear one minimises the mean loss plus `alpha` times its penalty."""

from .._base.extras import require

require("sklearn", "sklearn", "fpa_rs.estimators")

from .._calls.namesakes import enet_path as enet_path  # noqa: E402
from .._calls.namesakes import lasso_path as lasso_path  # noqa: E402
from ._classifiers import SparseLogisticRegression, SparseLogisticRegressionCV, SparseSVC, SparseSVCCV  # noqa: E402
from ._concave import MCPRegression, MCPRegressionCV  # noqa: E402
from ._covariance import GraphicalLasso, GraphicalLassoCV  # noqa: E402
from ._glm import SparseGLM, SparseGLMCV  # noqa: E402
from ._low_rank import NMF, SoftImputer  # noqa: E402
from ._multitask import MultiTaskElasticNet, MultiTaskElasticNetCV, MultiTaskLasso, MultiTaskLassoCV  # noqa: E402
from ._regressors import ElasticNet, ElasticNetCV, GroupLasso, GroupLassoCV, Lasso, LassoCV  # noqa: E402
from ._survival import SparseCox, SparseCoxCV  # noqa: E402

__all__ = [
    "NMF",
    "ElasticNet",
    "ElasticNetCV",
    "GraphicalLasso",
    "GraphicalLassoCV",
    "GroupLasso",
    "GroupLassoCV",
    "Lasso",
    "LassoCV",
    "MCPRegression",
    "MCPRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "SoftImputer",
    "SparseCox",
    "SparseCoxCV",
    "SparseGLM",
    "SparseGLMCV",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
    "SparseSVC",
    "SparseSVCCV",
]


def __dir__() -> list[str]:
    return __all__
