"""scikit-learn estimators. Each minimises the mean loss plus `alpha` times its penalty."""

from .._base.extras import require

require("sklearn", "sklearn", "fpa_rs.estimators")

from ._classifiers import SparseLogisticRegression, SparseLogisticRegressionCV, SparseSVC, SparseSVCCV  # noqa: E402
from ._regressors import ElasticNet, ElasticNetCV, GroupLasso, GroupLassoCV, Lasso, LassoCV  # noqa: E402

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "GroupLassoCV",
    "Lasso",
    "LassoCV",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
    "SparseSVC",
    "SparseSVCCV",
]
