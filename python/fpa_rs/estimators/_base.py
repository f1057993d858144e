"""What the estimators share: scikit-learn's checks and scaling around one solve for each target."""

import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import sklearn.exceptions
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _checks
from .._linear.data import checked_weights
from .._penalties import L1L2, Penalty
from .._run import Result, warning
from .._solve import solve
from .._types import Floats

#: Data with no more entries than this are solved to rounding, which costs next to nothing.
_SMALL = 2_000


class ConvergenceWarning(warning.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):  # type: ignore[misc]
    """Caught by a filter on either library's warning."""


@contextmanager
def _warning_as_sklearn() -> Iterator[None]:
    token = warning.category.set(ConvergenceWarning)
    try:
        yield
    finally:
        warning.category.reset(token)


class Task(NamedTuple):
    X: Any
    y: Any
    #: The `b` of each solve: one for each target, or for each class against the rest.
    targets: list[Floats]
    #: The rows' total weight, which turns an alpha into a lam.
    weight: float
    #: The arguments that pose the problem, and those that steer its solution.
    posing: dict[str, Any]
    controls: dict[str, Any]


@dataclass(eq=False, repr=False, kw_only=True)
class LinearEstimator(BaseEstimator):  # type: ignore[misc]
    fit_intercept: bool = True
    positive: bool = False
    standardize: bool = False
    tol: float = 1e-4
    max_iter: int = 1000
    threads: int | None = None

    _loss = "squared"

    def _targets(self, y: Any, weights: Floats | None) -> tuple[list[Floats], Floats | None]:
        raise NotImplementedError

    def _store(self, results: list[Result], task: Task) -> None:
        raise NotImplementedError

    def _shapes(self) -> list[Penalty]:
        """The penalty at `alpha = 1`; for cross-validation, each that is to be tried."""
        ratios = np.ravel(getattr(self, "l1_ratio", 1.0)).tolist()
        return [
            L1L2(ratio, 1 - ratio) for ratio in (_checks.number("l1_ratio", r, at_most=1) for r in ratios)
        ]

    def _choose(self, task: Task) -> tuple[float, Penalty]:
        if np.ndim(getattr(self, "l1_ratio", 1.0)):
            raise TypeError("l1_ratio must be one number; the CV form of this estimator takes a list")
        return _checks.number("alpha", self.alpha), self._shapes()[0]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fits the model. `check_input` is accepted for scikit-learn's sake: input is always checked."""
        task = self._task(X, y, sample_weight)
        with _warning_as_sklearn():
            alpha, shape = self._choose(task)
            penalty = shape._at(alpha * task.weight * shape._leading())
            starts: Any = (
                np.atleast_2d(self.coef_)
                if getattr(self, "warm_start", False) and hasattr(self, "coef_")
                else ()
            )
            if np.shape(starts) != (len(task.targets), task.X.shape[1]):
                starts = [None] * len(task.targets)
            self._store(
                [_solve(task, b, penalty, x0) for b, x0 in zip(task.targets, starts, strict=True)], task
            )
        return self

    def _task(self, X: Any, y: Any, sample_weight: Any) -> Task:
        regresses = not is_classifier(self)
        X, y = validate_data(
            self,
            X,
            y,
            accept_sparse="csc",
            dtype=[np.float64, np.float32],
            multi_output=regresses,
            y_numeric=regresses,
        )
        if isinstance(sample_weight, numbers.Real):
            sample_weight = np.full(X.shape[0], sample_weight)
        weights = checked_weights(sample_weight, X.shape[0], "X")
        targets, weights = self._targets(y.toarray() if sparse.issparse(y) else y, weights)
        _checks.choice("selection", getattr(self, "selection", "cyclic"), ("cyclic", "random"))
        posing = {
            "loss": self._loss,
            "intercept": _checks.flag("fit_intercept", self.fit_intercept),
            "sample_weight": weights,
            "bounds": (0, None) if _checks.flag("positive", self.positive) else None,
            "standardize": self.standardize,
            "threads": self.threads,
        }
        controls = {
            "tol": self.tol,
            "max_iter": self.max_iter,
            "progress": bool(getattr(self, "verbose", False)),
        }
        return Task(X, y, targets, X.shape[0] if weights is None else float(weights.sum()), posing, controls)

    def _linear(self, X: Any) -> Floats:
        check_is_fitted(self)
        return (
            validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False) @ self.coef_.T
            + self.intercept_
        )

    @property
    def sparse_coef_(self) -> Any:
        return sparse.csr_matrix(np.atleast_2d(self.coef_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = self._loss == "squared"
        return tags


def _solve(task: Task, b: Floats, penalty: Penalty, x0: Any) -> Result:
    result = solve(task.X, b, penalty, x0=x0, **task.posing, **task.controls)
    if result.converged and task.X.size <= _SMALL:
        polished = solve(
            task.X,
            b,
            penalty,
            x0=result.x,
            tol=1e-13,
            callback=lambda state: state.iteration >= 8,
            **task.posing,
        )
        return replace(polished, iterations=result.iterations)
    return result
