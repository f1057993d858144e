"""What the estimators share: scikit-learn's checks and scaling around one solve for each target."""

import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import sklearn.exceptions
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from .. import _native
from .._base import categories, checks, memory
from .._base.pickles import Versioned
from .._base.types import Floats
from .._base.warnings import warn
from .._calls.solve import fit
from .._driver import warning
from .._driver.controls import Controls
from .._driver.model import warn_of_no_offset
from .._driver.result import Result
from .._matrices import frames
from .._matrices.conversion import as_matrix, conversion_bytes
from .._matrices.dense import KINDS
from .._matrices.matrix import Matrix, unwrapped
from .._matrices.sparse import check_indices
from .._methods.named import DEFAULT
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._parallel.side_by_side import lanes_for, on_threads
from .._parallel.threads import team_of
from .._penalties.penalty import L1L2, Penalty, at_lam, lam_of
from .._problems.linear.data import Data, checked, checked_weights, compare_rows

#: Rounding hides a gap below this share of the objective, so a lesser `tol` holds for the steps alone.
_LEAST_GAP = 1e-13
R = TypeVar("R")


class ConvergenceWarning(warning.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):  # type: ignore[misc]
    """Caught by a filter on either library's warning."""


def warn_unless_converged(status: str, gap: float | None, where: str = "") -> None:
    if message := warning.failure(status, gap, where):
        # Programs look for scikit-learn's words.
        theirs = ". Objective did not converge. You might want to increase the number of iterations."
        warn(message + theirs * (status == "max_iter"), ConvergenceWarning)


def quietly(solver: Callable[..., R], *arguments: Any, **options: Any) -> R:
    """A public call, without its own warning of no convergence."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", warning.ConvergenceWarning)
        return solver(*arguments, **options)


class Task(NamedTuple):
    X: Any
    y: Any
    #: The data of each solve: one for each target, or for each class against the rest.
    targets: list[Data]
    #: The rows' total weight, which turns an alpha into a lam.
    weight: float
    bounds: Any

    def mean_gap(self, result: Result) -> float:
        """In the estimators' units. No objective is negative, so a perfect fit's is its own bound."""
        return (result.objective if result.gap is None else result.gap) / self.weight


class _PenaltyName:
    """Tells `SelectFromModel` to keep the nonzeros, as for a Lasso. A subclass may overwrite it."""

    def __get__(self, estimator: Any, kind: Any = None) -> str:
        ratio = getattr(estimator, "l1_ratio_", getattr(estimator, "l1_ratio", 1.0))
        return "l1" if np.all(np.equal(ratio, 1)) else "elasticnet"


@dataclass(eq=False, repr=False, kw_only=True)
class LinearEstimator(Versioned, BaseEstimator):  # type: ignore[misc]
    fit_intercept: bool = True
    positive: bool = False
    standardize: bool = False
    tol: float = 1e-4
    max_iter: int = 1000
    threads: int | None = None

    penalty = _PenaltyName()
    #: Whether it was fitted with an offset.
    _had_offset = False
    _takes_columns: ClassVar[bool] = True
    #: The loss, as `solve` takes it.
    _loss: ClassVar[Any] = "squared"

    def _targets(self, y: Any, weights: Floats | None) -> tuple[list[Floats], Floats | None]:
        raise NotImplementedError

    def _store(self, results: list[Result], task: Task) -> None:
        raise NotImplementedError

    def _loss_of(self, strata: Any) -> Any:
        return self._loss

    def _shapes(self, task: Task) -> list[Penalty]:
        """The penalty at `alpha = 1`; for cross-validation, each that is to be tried."""
        return [L1L2(ratio, 1 - ratio, getattr(self, "weights", None)) for ratio in self._ratios()]

    def _ratios(self) -> list[float]:
        ratios = np.ravel(getattr(self, "l1_ratio", 1.0)).tolist()
        return [checks.number("l1_ratio", ratio, at_most=1) for ratio in ratios]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fits the model. `check_input` is accepted for scikit-learn's sake: input is always checked."""
        return self._fit_task(self._task(X, y, sample_weight), {})

    def _routed(self, sample_weight: Any, params: dict[str, Any]) -> Any:
        """The arguments of a splitter."""
        if params:
            raise TypeError(f"fit got an unexpected keyword argument {min(params)!r}")
        return {}

    def _fit_task(self, task: Task, routed: Any) -> Self:
        if np.ndim(getattr(self, "l1_ratio", 1.0)):
            raise TypeError("l1_ratio must be one number; the CV form of this estimator takes a list")
        return self._fit(task, checks.number("alpha", self.alpha), self._shapes(task)[0])

    def _fit(self, task: Task, alpha: float, shape: Penalty, start: Floats | None = None) -> Self:
        penalty, first = at_lam(shape, alpha * task.weight * lam_of(shape)), task.targets[0]
        is_warm = getattr(self, "warm_start", False) and hasattr(self, "coef_")
        starts = np.atleast_2d(self.coef_) if is_warm else np.empty(0)
        # scikit-learn's `tol` bounds a coordinate step as well as the gap.
        controls, count = self._controls(step_tol=self.tol), len(task.targets)
        entries, each = first.A.nbytes / 8, first.working_bytes + first.A.nbytes / 4
        lanes = lanes_for(
            getattr(self, "n_jobs", None), min(first.team.thread_count, count), entries, Ranks(), each
        )

        def solve(number: int, team: _native.Team) -> Result:
            x0, outputs = start, first.loss.outputs
            if starts.shape == (count * outputs, task.X.shape[1]):
                x0 = checks.vector(
                    "coef_", starts.T.ravel() if outputs > 1 else starts[number], None, "feature"
                )
            return fit(
                task.targets[number]._replace(team=team, lanes=lanes),
                penalty,
                task.bounds,
                self.standardize,
                DEFAULT,
                x0,
                controls,
            )[0]

        results = on_threads(solve, count, lanes, first.team, controls.cancelled)
        for result in results:
            warn_unless_converged(result.status, result.gap)
        self._store(results, task)
        self._had_offset = first.has_offset
        return self

    def _controls(self, step_tol: float | None = None) -> Controls:
        tol, progress = checks.number("tol", self.tol), bool(getattr(self, "verbose", False))
        return Controls(
            Ranks(), tol and max(tol, _LEAST_GAP), self.max_iter, None, None, progress, None, step_tol
        )

    def _task(self, X: Any, y: Any, sample_weight: Any, offset: Any = None, strata: Any = None) -> Task:
        """Our checks and conversions come first, and then scikit-learn's, for the errors that it promises."""
        regresses, team, given = not is_classifier(self), team_of(Ranks(), self.threads), X
        compare_rows(("X", "y"), X, y, sample_weight, offset)
        memory.require(conversion_bytes(X), "a converted copy of X")
        X = unwrapped(as_matrix(X, team, "X")) if sparse.issparse(X := _features(X)) else X
        if not regresses and (order := categories.declared_order(y)) and not _is_sorted(order, y):
            warn(
                f"y declares the order {order}, but scikit-learn's scorers need classes_ to be sorted: "
                "coef_ and the probabilities follow that. fpa_rs.solve keeps the declared order"
            )
        if y is not None and not sparse.issparse(y):
            if not regresses:
                checks.labels("y", y)
            y = checks.unmasked("y", y)
        options = {
            "multi_output": regresses and self._takes_columns,
            "y_numeric": regresses,
            "estimator": self,
        }
        if isinstance(X, Matrix):
            y = check_X_y(np.zeros((X.shape[0], 1)), y, **options)[1]
        else:
            X, y = check_X_y(X, y, True, dtype=list(KINDS), **options)
        validate_data(self, given if frames.is_frame(given) else X, y, skip_check_array=True)
        if isinstance(sample_weight, numbers.Real):
            sample_weight = np.full(X.shape[0], sample_weight)
        weights = checked_weights(sample_weight, Layout(Ranks(), X.shape[0]), "X")
        targets, weights = self._targets(y.toarray() if sparse.issparse(y) else y, weights)
        checks.choice("selection", getattr(self, "selection", "cyclic"), ("cyclic", "random"))
        A, intercept = as_matrix(X, team, "X"), checks.flag("fit_intercept", self.fit_intercept)
        data = [
            checked(A, b, self._loss_of(strata), intercept, weights, self.threads, Ranks(), offset=offset)
            for b in targets
        ]
        bounds = (0, None) if checks.flag("positive", self.positive) else None
        return Task(unwrapped(A), y, data, data[0].total_weight, bounds)

    def _linear(self, X: Any, offset: Any = None) -> Floats:
        check_is_fitted(self)
        if isinstance(X, Matrix):
            validate_data(self, X, skip_check_array=True, reset=False)
        elif frames.is_frame(X):
            validate_data(self, X, skip_check_array=True, reset=False)
            X = check_array(_features(X), True, estimator=self)
        else:
            if sparse.issparse(X := _features(X)):
                check_indices(X, team_of(Ranks(), 1), "X")
            X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        z = X @ self.coef_.T + self.intercept_
        if offset is None:
            if self._had_offset:
                warn_of_no_offset()
            return z
        offset = np.full(len(z), offset) if np.ndim(offset) == 0 else offset
        return z + checks.vector("offset", offset, len(z), "row")

    @property
    def sparse_coef_(self) -> Any:
        return sparse.csr_matrix(np.atleast_2d(self.coef_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = self._loss == "squared" and self._takes_columns
        return tags


def _is_sorted(order: list[Any], y: Any) -> bool:
    present = set(np.ravel(checks.labels("y", y)))
    used = [label for label in order if label in present]
    return used == sorted(used)


def _features(X: Any) -> Any:
    """Without what scikit-learn's own conversion gets wrong, or takes long over."""
    return frames.matrix_of("X", X, digits=True) if frames.is_frame(X) else checks.unmasked("X", X)
