"""`lasso_path` and `enet_path`, with the arguments, units and results of scikit-learn's."""

import numbers
from typing import Any

import numpy as np

from .._base import checks
from .._penalties.penalty import L1L2, GroupElastic
from .grid import lam_max
from .path import path

#: Accepted as scikit-learn names them. They change nothing.
_IDLE = {"precompute", "Xy", "copy_X", "verbose", "check_input", "random_state", "selection"}


def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    coef_init: Any = None,
    return_n_iter: bool = False,
    positive: bool = False,
    tol: float = 1e-4,
    max_iter: int = 1000,
    sample_weight: Any = None,
    **others: Any,
) -> tuple[Any, ...]:
    """Minimises `|y - X w|^2 / 2n + alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)`, with no intercept.

    Several targets share their columns, as in `MultiTaskElasticNet`. Returns the alphas in falling order, the
    coefficients with the alphas on their last axis, the duality gaps, and if wanted the iterations.
    """
    if unknown := others.keys() - _IDLE:
        raise TypeError(f"unknown argument {min(unknown)!r}")
    ratio, y = checks.number("l1_ratio", l1_ratio, at_most=1), checks.real("y", y)
    shape = (GroupElastic if y.ndim == 2 and y.shape[1] > 1 else L1L2)(ratio, 1 - ratio)
    weight = (
        len(y) if sample_weight is None else checks.weights("sample_weight", sample_weight, None, "row").sum()
    )
    posed = {"bounds": (0, None) if positive else None, "sample_weight": sample_weight}
    if alphas is None or isinstance(alphas, numbers.Integral):
        top = lam_max(X, y, shape, **posed) / (weight * ratio) or np.finfo(float).resolution
        count = checks.count("n_alphas", n_alphas if alphas is None else alphas)
        alphas = top * np.geomspace(1, checks.number("eps", eps, positive=True, at_most=1), count)
    alphas = np.sort(checks.weights("alphas", alphas, None, "point of the path"))[::-1]
    start, lams = None if coef_init is None else np.transpose(coef_init), alphas * weight * (ratio or 1.0)
    found = path(X, y, shape, lams=lams, x0=start, tol=tol, max_iter=max_iter, **posed)
    coefs = found.x.T[None] if y.shape[1:] == (1,) else found.x.T
    results = alphas, coefs, np.where(np.isnan(found.gaps), found.objectives, found.gaps) / weight
    return (*results, found.iterations.tolist()) if return_n_iter else results


def lasso_path(X: Any, y: Any, **options: Any) -> tuple[Any, ...]:
    """`enet_path` with `l1_ratio=1`."""
    return enet_path(X, y, l1_ratio=1.0, **options)
