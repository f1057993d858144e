"""What the estimators that choose their own alpha share."""

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import sklearn
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._base import checks
from .._base.types import Floats
from .._base.warnings import warn
from .._calls.fold_paths import Validation, start_for
from .._calls.folds import Fold, folds_of
from .._calls.grid import least_lam
from .._calls.validation import held_out
from .._calls.votes import unless_none_votes
from .._driver.validation_result import mean_of_votes
from .._methods.named import DEFAULT
from .._penalties.penalty import Penalty, at_lam, lam_of, terms_of
from .._problems.linear.data import Data
from .._problems.linear.posing import pose
from ._base import LinearEstimator, Task, warn_unless_converged


@dataclass(eq=False, repr=False, kw_only=True)
class Validated(LinearEstimator):
    """Chooses one alpha for all targets, by their mean held-out loss."""

    eps: float = 1e-3
    alphas: Any = 100
    cv: Any = None
    n_jobs: int | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True, **params: Any) -> Self:
        """Chooses `alpha_`, and fits the model there. `params`, such as `groups`, are routed to `cv`."""
        routed = self._routed(sample_weight, params)
        return self._fit_task(self._task(X, y, sample_weight), routed)

    def _fit_task(self, task: Task, routed: Any) -> Self:
        cv = 5 if self.cv is None else self.cv
        if not isinstance(cv, numbers.Integral):
            cv = check_cv(cv)
        elif int(cv) > (
            rows := task.targets[0].weighted_rows
        ):  # In scikit-learn's words, which programs look for.
            raise ValueError(f"cv has n_splits={cv}, greater than the number of samples: n_samples={rows}")
        folds = folds_of(cv, None, task.targets[0], y=task.y, routed=routed)
        return self._fit(task, *self._choose(task, folds))

    def _routed(self, sample_weight: Any, params: dict[str, Any]) -> Any:
        if sklearn.get_config()["enable_metadata_routing"]:
            return process_routing(self, "fit", sample_weight=sample_weight, **params).splitter.split
        if params:
            raise ValueError(
                f"giving {', '.join(params)} to {type(self).__name__}.fit is only supported if "
                "enable_metadata_routing=True: call sklearn.set_config(enable_metadata_routing=True)"
            )
        return {}

    def get_metadata_routing(self) -> Any:
        """Tells scikit-learn that `fit` passes metadata on to the splitter."""
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()  # Reading a generator would spend it.
        mapping = MethodMapping().add(caller="fit", callee="split")
        return (
            MetadataRouter(owner=self).add_self_request(self).add(splitter=splitter, method_mapping=mapping)
        )

    def _validation(
        self, task: Task, data: Data, shape: Penalty, alphas: Floats, folds: list[Fold]
    ) -> Validation:
        terms = terms_of(at_lam(shape, 1.0), task.bounds, data.layout, data.loss.outputs)
        lams, standardize = alphas * task.weight * lam_of(shape), checks.flag("standardize", self.standardize)
        return Validation(terms, standardize, lams, folds, DEFAULT, self._controls())

    def _losses(self, task: Task, shape: Penalty, alphas: Floats, folds: list[Fold]) -> Floats:
        """For each alpha and fold, the mean over the targets that the fold can train, or else NaN."""
        votes = [
            held_out(data, self._validation(task, data, shape, alphas, folds), self.n_jobs)
            for data in task.targets
        ]
        objections = [objection for vote in votes for objection in vote.objections]
        last = unless_none_votes(objections, "loss")
        for message in dict.fromkeys([message for vote in votes for message in vote.warnings] + last):
            warn(message)
        for failure in filter(None, (vote.failure for vote in votes)):
            warn_unless_converged(*failure)
        return mean_of_votes(np.array([vote.scores[0] for vote in votes]), axis=0)

    def _choose(self, task: Task, folds: list[Fold]) -> tuple[float, Penalty, Floats | None]:
        shapes = self._shapes(task)
        alphas = np.array([self._grid(task, shape) for shape in shapes])
        losses = np.array([self._losses(task, *pair, folds) for pair in zip(shapes, alphas, strict=True)])
        best, at = np.unravel_index(mean_of_votes(losses).argmin(), alphas.shape)
        self.alpha_ = float(alphas[best, at])
        self.alphas_ = alphas if len(shapes) > 1 and np.ndim(self.alphas) == 0 else alphas[0]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = np.ravel(self.l1_ratio)[best].item()
        losses = losses if len(shapes) > 1 else losses[0]
        data, shape = task.targets[0], shapes[best]
        if data.loss.is_quadratic:
            self.mse_path_ = 2 * losses.squeeze() / data.loss.outputs
        if not data.loss.is_quadratic or hasattr(self, "loss"):
            self.loss_path_ = losses
        validation = self._validation(task, data, shape, alphas[best], [])
        return self.alpha_, shape, start_for(data, validation, float(validation.lams[at]))

    def _grid(self, task: Task, shape: Penalty) -> Floats:
        if np.ndim(self.alphas) > 0:
            for index, alpha in enumerate(np.asarray(self.alphas, object).ravel()):
                check_scalar(alpha, f"alphas[{index}]", numbers.Real, min_val=0.0)
            if np.size(self.alphas) == 0:
                raise ValueError("alphas must have at least one value")
            return np.sort(checks.weights("alphas", self.alphas, None, "point of the grid"))[::-1]
        if (
            getattr(shape, "l1", getattr(shape, "lam", None)) == 0
        ):  # In scikit-learn's words, which programs look for.
            raise ValueError(
                "Automatic alpha grid generation is not supported for l1_ratio=0. Please supply a grid by "
                "providing your estimator with the appropriate `alphas=` argument."
            )
        ratio, count = (
            checks.number("eps", self.eps, positive=True, at_most=1),
            checks.count("alphas", self.alphas),
        )
        top = max(
            least_lam(pose(data, at_lam(shape, 1.0), task.bounds, self.standardize))[0]
            for data in task.targets
        )
        if top == 0:  # Zero is the solution at every alpha.
            return np.full(count, np.finfo(float).resolution)
        return top / (task.weight * lam_of(shape)) * np.geomspace(1.0, ratio, count)
