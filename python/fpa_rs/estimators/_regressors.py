"""Least squares with the Lasso, elastic-net and group penalties.

`precompute`, `copy_X`, `selection` and `random_state` are accepted as scikit-learn names them, and
change nothing: the solver chooses its own Gram matrices, never writes to `X`, and is deterministic.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Result
from .._penalties.penalty import GroupL2, Penalty
from ._base import LinearEstimator, Task
from ._validated import Validated


class Regressor(RegressorMixin, LinearEstimator):  # type: ignore[misc]
    def _targets(self, y: Any, weights: Floats | None) -> tuple[list[Floats], Floats | None]:
        return list(y.reshape(len(y), -1).T), weights

    def _store(self, results: list[Result], task: Task) -> None:
        kind = np.float32 if getattr(task.X, "dtype", None) == np.float32 else float
        coefs, intercepts = (
            np.array([r.x for r in results], kind),
            np.array([r.intercept for r in results], kind),
        )
        gaps = np.array([task.mean_gap(r) for r in results])
        iterations = [r.iterations for r in results]
        self.coef_, self.dual_gap_, self.n_iter_ = (
            each if len(results) > 1 else each[0] for each in (coefs, gaps, iterations)
        )
        self.intercept_ = intercepts if task.y.ndim > 1 else intercepts[0]

    def predict(self, X: Any) -> Floats:
        return self._linear(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R2 of `predict`."""
        return super().score(X, checks.unmasked("y", y), checks.unmasked("sample_weight", sample_weight))


@dataclass(eq=False, repr=False, kw_only=True)
class Namesake(Regressor):
    precompute: Any = False
    copy_X: bool = True
    random_state: Any = None
    selection: str = "cyclic"


@dataclass(eq=False, repr=False, kw_only=True)
class _Grouped(Regressor):
    weights: Any = None

    def _shapes(self, task: Task) -> list[Penalty]:
        return [GroupL2(1.0, 1 if self.groups is None else self.groups, self.weights)]


@public("estimators")
@dataclass(eq=False, repr=False)
class Lasso(Namesake):
    """Minimises `|y - X w|^2 / 2n + alpha |w|_1`."""

    alpha: float = 1.0
    _: KW_ONLY
    warm_start: bool = False

    l1_ratio = 1.0


@public("estimators")
@dataclass(eq=False, repr=False)
class ElasticNet(Namesake):
    """Minimises `|y - X w|^2 / 2n + alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)`."""

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False)
class GroupLasso(_Grouped):
    """Minimises `|y - X w|^2 / 2n + alpha sum_g weights_g |w_g|`. By default each column is a group."""

    alpha: float = 1.0
    _: KW_ONLY
    groups: Any = None
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class LassoCV(Validated, Namesake):
    """`Lasso`, with `alpha` chosen from `alphas`: a list, or a count down to `eps` times the greatest."""

    precompute: Any = "auto"
    verbose: Any = False


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class ElasticNetCV(LassoCV):
    """`ElasticNet`, with `alpha` chosen as by `LassoCV`, and `l1_ratio` too if it is a list."""

    l1_ratio: Any = 0.5


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class GroupLassoCV(Validated, _Grouped):
    """`GroupLasso`, with `alpha` chosen as by `LassoCV`."""

    groups: Any = None
