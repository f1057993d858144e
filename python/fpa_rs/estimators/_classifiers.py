"""Sparse linear classifiers. By default, more than two classes are fitted one against the rest."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._base import checks
from .._base.pickles import public
from .._base.types import Array, Floats
from .._driver.result import Result
from ._base import LinearEstimator, Task
from ._validated import Validated


@dataclass(eq=False, repr=False, kw_only=True)
class _Classifier(ClassifierMixin, LinearEstimator):  # type: ignore[misc]
    l1_ratio: Any = 1.0
    class_weight: Any = None

    def _targets(self, y: Any, weights: Floats | None) -> tuple[list[Floats], Floats | None]:
        check_classification_targets(y)
        self.classes_, numbers = np.unique(y, return_inverse=True)
        totals = np.bincount(numbers, weights)
        if self.class_weight is not None:
            if isinstance(self.class_weight, str) and self.class_weight == "balanced":
                factors = totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
            else:
                factors = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
            weights = factors[numbers] * (1.0 if weights is None else weights)
        present = np.bincount(numbers, weights) > 0
        if present.sum() < 2:
            raise ValueError("y must have two classes or more, but has only one class of positive weight")
        # A class of no weight is never predicted, and needs no solve.
        self._present = present if len(present) > 2 else np.array([False, True])
        if self._is_joint():
            return [self.classes_[numbers]], weights
        return [(numbers == number).astype(float) for number in np.flatnonzero(self._present)], weights

    def _is_multinomial(self) -> bool:
        way = checks.choice("multi_class", getattr(self, "multi_class", "ovr"), ("ovr", "multinomial"))
        return way == "multinomial" and len(self.classes_) > 2

    def _is_joint(self) -> bool:
        """Whether one solve gives all classes. If only two have weight, each against the other is that."""
        return self._is_multinomial() and self._present.sum() > 2

    def _loss_of(self, strata: Any) -> Any:
        return "multinomial" if self._is_joint() else self._loss

    def _store(self, results: list[Result], task: Task) -> None:
        rows = self._present if len(self._present) > 2 else np.array([True])
        self.coef_, self.intercept_ = np.zeros((len(rows), task.X.shape[1])), np.full(len(rows), -1e30)
        self.n_iter_, self.dual_gap_ = np.zeros(len(rows), int), np.zeros(len(rows))
        for row, result in zip([rows] if self._is_joint() else np.flatnonzero(rows), results, strict=True):
            self.coef_[row], self.intercept_[row], self.n_iter_[row] = (
                result.x.T,
                result.intercept,
                result.iterations,
            )
            self.dual_gap_[row] = task.mean_gap(result)
        if self._is_multinomial() and not self._is_joint():  # Each has the whole log-odds.
            self.coef_[rows] /= 2
            self.intercept_[rows] /= 2

    def decision_function(self, X: Any) -> Floats:
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy of `predict`."""
        checks.labels("y", y)
        return super().score(X, y, checks.unmasked("sample_weight", sample_weight))


@dataclass(eq=False, repr=False, kw_only=True)
class _Logistic(_Classifier):
    #: "ovr" fits each class against the rest, and "multinomial" all together.
    multi_class: str = "ovr"

    _loss = "logistic"

    def predict_log_proba(self, X: Any) -> Floats:
        scores = self.decision_function(X)
        both = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
        return log_softmax(both if self._is_multinomial() else log_expit(both), axis=1)

    def predict_proba(self, X: Any) -> Floats:
        return np.exp(self.predict_log_proba(X))


class _Hinge(_Classifier):
    _loss = "squared_hinge"


@public("estimators")
@dataclass(eq=False, repr=False)
class SparseLogisticRegression(_Logistic):
    """Minimises the mean of `log(1 + exp(-y X w))` plus `alpha |w|_1`; an elastic net if `l1_ratio < 1`."""

    alpha: float = 0.01
    _: KW_ONLY
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False)
class SparseSVC(_Hinge):
    """Minimises the mean of `max(0, 1 - y X w)^2` plus `alpha |w|_1`; an elastic net if `l1_ratio < 1`."""

    alpha: float = 0.01
    _: KW_ONLY
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class SparseLogisticRegressionCV(Validated, _Logistic):
    """`SparseLogisticRegression`, with `alpha` chosen by the held-out loss over stratified folds."""


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class SparseSVCCV(Validated, _Hinge):
    """`SparseSVC`, with `alpha` chosen by the held-out loss over stratified folds."""
