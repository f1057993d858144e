"""Transformers that factorise a table."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Self

import numpy as np
from scipy import optimize
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, check_non_negative, validate_data

from .. import matrix
from .._base import checks
from .._base.pickles import Versioned, public
from .._base.types import Floats
from ._base import quietly, warn_unless_converged


@public("estimators")
@dataclass(eq=False, repr=False)
class NMF(Versioned, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Minimises `|X - W components_|^2 / 2` over nonnegative factors, with no penalty.

    `init` and `solver` are accepted for scikit-learn's sake: the start is always from singular vectors.
    """

    n_components: int | str | None = "auto"
    _: KW_ONLY
    init: str | None = None
    solver: str = "cd"
    beta_loss: str | float = "frobenius"
    tol: float = 1e-4
    max_iter: int = 200
    random_state: Any = None
    verbose: int = 0
    threads: int | None = None

    def _checked(self, X: Any, reset: bool) -> Any:
        X = validate_data(self, X, accept_sparse=("csr", "csc"), dtype=[float, np.float32], reset=reset)
        check_non_negative(X, "NMF (input X)")
        return X

    def fit(self, X: Any, y: Any = None) -> Self:
        if self.beta_loss not in ("frobenius", 2) or self.init == "custom":
            raise ValueError('NMF has only beta_loss="frobenius", and takes no custom start')
        X, seed = self._checked(X, True), int(check_random_state(self.random_state).randint(2**31 - 1))
        rank = (
            X.shape[1]
            if self.n_components in (None, "auto")
            else checks.count("n_components", self.n_components)
        )
        options = {"tol": self.tol, "max_iter": self.max_iter, "threads": self.threads}
        result = quietly(matrix.nmf, X, rank, seed=seed, progress=bool(self.verbose), **options)
        warn_unless_converged(result.status, result.gap)
        self.components_, self.n_iter_ = result.H.astype(X.dtype), result.iterations
        self.n_components_ = self._n_features_out = rank
        self.reconstruction_err_ = math.sqrt(2 * max(result.objective, 0.0))
        return self

    def transform(self, X: Any) -> Floats:
        """Each row's exact `W`. With `components_' = Q R`, that is the nonnegative fit of `R w` to `Q' x`."""
        check_is_fitted(self)
        X, (Q, R) = self._checked(X, False), np.linalg.qr(self.components_.T.astype(float))
        return np.array([optimize.nnls(R, row, maxiter=100 * R.shape[1])[0] for row in X @ Q], X.dtype)

    def inverse_transform(self, X: Any) -> Floats:
        check_is_fitted(self)
        return check_array(X, accept_sparse=True) @ self.components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@public("estimators")
@dataclass(eq=False, repr=False)
class SoftImputer(Versioned, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills in each NaN by `matrix.complete`, which describes the arguments, and leaves the other entries.

    A new row gets the ridge fit to `components_` that a row of the fit has. Columns should be on one scale.
    """

    lam: float | Literal["cv"] = "cv"
    _: KW_ONLY
    offsets: bool = True
    tol: float = 1e-6
    max_iter: int | None = None
    threads: int | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        X = validate_data(
            self, X, dtype=float, ensure_all_finite="allow-nan", ensure_min_samples=2, ensure_min_features=2
        )
        options = {"tol": self.tol, "max_iter": self.max_iter, "threads": self.threads}
        result = quietly(matrix.complete, X, self.lam, self.offsets, **options)
        warn_unless_converged(result.status, result.gap)
        self.components_, self.offsets_ = (
            np.sqrt(result.s)[:, None] * result.Vt,
            result.intercept + result.column_offsets,
        )
        self.lam_, self.n_iter_, self.dual_gap_ = result.lam, max(result.iterations, 1), result.gap
        return self

    def transform(self, X: Any) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", reset=False, copy=True)
        basis = np.vstack([np.full(X.shape[1], float(self.offsets)), self.components_])
        ridge = np.diag(np.append(0.0, np.full(len(self.components_), self.lam_)))
        for row in X:
            if (is_gap := np.isnan(row)).any():
                seen = basis[:, ~is_gap]
                code = np.linalg.lstsq(
                    seen @ seen.T + ridge, seen @ (row - self.offsets_)[~is_gap], rcond=None
                )[0]
                row[is_gap] = self.offsets_[is_gap] + code @ basis[:, is_gap]
        return X

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
