"""What the estimators that choose their own alpha share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from .. import _checks
from .._cross_validate import cross_validate
from .._grid import lam_max
from .._penalties import Penalty
from .._types import Floats
from ._base import LinearEstimator, Task


@dataclass(eq=False, repr=False, kw_only=True)
class Validated(LinearEstimator):
    """Chooses one alpha for all targets, by their mean held-out loss."""

    eps: float = 1e-3
    alphas: Any = 100
    cv: Any = None

    def _choose(self, task: Task) -> tuple[float, Penalty]:
        folds = list(check_cv(self.cv, task.y, classifier=is_classifier(self)).split(task.X, task.y))
        shapes = self._shapes()
        alphas = np.array([self._grid(task, shape) for shape in shapes])
        options = {"cv": folds, "refit": False, **task.posing, **task.controls}
        losses = np.array(
            [
                np.mean(
                    [
                        cross_validate(
                            task.X, b, shape, lams=grid * task.weight * shape._leading(), **options
                        ).scores
                        for b in task.targets
                    ],
                    axis=0,
                )
                for shape, grid in zip(shapes, alphas, strict=True)
            ]
        )
        best, at = np.unravel_index(losses.mean(axis=2).argmin(), alphas.shape)
        self.alpha_ = float(alphas[best, at])
        self.alphas_ = alphas if len(shapes) > 1 and np.ndim(self.alphas) == 0 else alphas[0]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = np.ravel(self.l1_ratio)[best].item()
        losses = losses if len(shapes) > 1 else losses[0]
        if is_classifier(self):
            self.loss_path_ = losses
        else:
            self.mse_path_ = 2 * losses.squeeze()
        return self.alpha_, shapes[best]

    def _grid(self, task: Task, shape: Penalty) -> Floats:
        if np.ndim(self.alphas) > 0:
            return np.sort(_checks.weights("alphas", self.alphas, None, "point of the grid"))[::-1]
        if getattr(shape, "l1", None) == 0:
            raise ValueError("l1_ratio=0 has no greatest alpha from which to start a grid: give alphas")
        top = max(lam_max(task.X, b, shape, **task.posing) for b in task.targets) / (
            task.weight * shape._leading()
        )
        ratio = _checks.number("eps", self.eps, positive=True, at_most=1)
        return (top or 1.0) * np.geomspace(1.0, ratio, _checks.count("alphas", self.alphas))
