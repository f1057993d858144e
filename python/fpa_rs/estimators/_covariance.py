"""The graphical Lasso, as scikit-learn's estimators of a covariance."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.covariance import EmpiricalCovariance, empirical_covariance, log_likelihood
from sklearn.model_selection import check_cv
from sklearn.utils.validation import validate_data

from .. import matrix
from .._base import checks
from .._base.pickles import Versioned, public
from .._base.types import Floats
from ._base import quietly, warn_unless_converged

#: The least alpha of a grid, as a share of the one that leaves no edge.
_LEAST_RATIO = 0.01


@dataclass(eq=False, repr=False, kw_only=True)
class _Graphical(Versioned, EmpiricalCovariance):  # type: ignore[misc]
    """`mode`, `enet_tol` and `eps` are accepted for scikit-learn's sake, and have no effect."""

    tol: float = 1e-4
    max_iter: int = 100
    assume_centered: bool = False
    verbose: bool = False
    threads: int | None = None
    mode: str = "cd"
    enet_tol: float = 1e-4
    eps: float = float(np.finfo(float).eps)

    store_precision = True

    def _checked(self, X: Any) -> Floats:
        X = validate_data(self, X, ensure_min_features=2, ensure_min_samples=2, dtype=float)
        self.location_ = np.zeros(X.shape[1]) if self.assume_centered else X.mean(axis=0)
        return X

    def _covariance(self, X: Floats) -> Floats:
        return empirical_covariance(X, assume_centered=self.assume_centered)

    def _solved(self, S: Floats, alpha: float) -> matrix.Precision:
        """`tol` is for the gap itself, so it is divided by about the size of the objective."""
        size = len(S) + np.abs(np.log(np.maximum(S.diagonal(), 1e-300))).sum()
        tol = checks.number("tol", self.tol)
        options = {"tol": tol / size, "max_iter": self.max_iter, "threads": self.threads}
        result = quietly(matrix.graphical_lasso, S, alpha, progress=bool(self.verbose), **options)
        if result.gap is None or result.gap > tol:
            warn_unless_converged(result.status, result.gap)
        return result

    def _fit(self, S: Floats, alpha: float) -> Self:
        result = self._solved(S, alpha)
        self.precision_, self.covariance_ = result.precision, result.covariance
        self.n_iter_, self.dual_gap_ = result.iterations, result.gap
        self.costs_ = list(zip(result.history.objective.tolist(), result.history.gap.tolist(), strict=True))
        return self


@public("estimators")
@dataclass(eq=False, repr=False)
class GraphicalLasso(_Graphical):
    """Minimises `tr(S P) - log det P`, plus `alpha` times the l1 norm of `P` off its diagonal.

    With `covariance="precomputed"`, `X` is `S` itself.
    """

    alpha: float = 0.01
    _: KW_ONLY
    covariance: str | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        X, alpha = self._checked(X), checks.number("alpha", self.alpha)
        if self.covariance is None:
            return self._fit(self._covariance(X), alpha)
        checks.choice("covariance, if it is not None,", self.covariance, ["precomputed"])
        self.location_ = np.zeros(X.shape[1])
        return self._fit(X, alpha)


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class GraphicalLassoCV(_Graphical):
    """Chooses the `alpha_` with the greatest held-out likelihood.

    `alphas` is a list; or the size of a grid, which is refined around its best `n_refinements` times in all.
    `n_jobs` has no effect: each fit takes the `threads`.
    """

    alphas: Any = 4
    n_refinements: int = 4
    cv: Any = None
    n_jobs: int | None = None

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        X = self._checked(X)
        S, folds = self._covariance(X), list(check_cv(self.cv).split(X, y, groups))
        scores: dict[float, list[float]] = {}

        def attempt(alphas: Floats) -> None:
            for train, test in folds:
                known, held = self._covariance(X[train]), self._covariance(X[test])
                for alpha in alphas.tolist():
                    score = log_likelihood(held, self._solved(known, alpha).precision)
                    scores.setdefault(alpha, []).append(score)

        def ranked() -> tuple[list[float], int]:
            alphas = sorted(scores, reverse=True)
            return alphas, int(np.argmax([np.mean(scores[alpha]) for alpha in alphas]))

        if np.ndim(self.alphas):
            if not len(given := np.unique([checks.number("alphas", alpha) for alpha in self.alphas])):
                raise ValueError("alphas must not be empty")
            attempt(given)
        else:
            count, most = checks.count("alphas", self.alphas), np.abs(np.triu(S, 1)).max() or 1.0
            attempt(np.geomspace(most, _LEAST_RATIO * most, count))
            for _ in range(checks.count("n_refinements", self.n_refinements) - 1):
                alphas, best = ranked()
                around = [alphas[0], *alphas, _LEAST_RATIO * alphas[-1]]
                attempt(np.setdiff1d(np.geomspace(around[best], around[best + 2], count + 2)[1:-1], alphas))
        alphas, best = ranked()
        table = np.array([scores[alpha] for alpha in alphas])
        self.alpha_ = alphas[best]
        self.cv_results_ = {f"split{fold}_test_score": column for fold, column in enumerate(table.T)}
        self.cv_results_ |= {
            "alphas": np.array(alphas),
            "mean_test_score": table.mean(axis=1),
            "std_test_score": table.std(axis=1),
        }
        return self._fit(S, self.alpha_)
