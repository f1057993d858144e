"""Generalised linear models, survival times and the minimax concave penalty."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Result
from .._losses.cox import as_columns
from .._losses.named import Cox, as_loss
from .._losses.risk_sets import concordance
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._penalties.folded import MCP
from .._penalties.penalty import Penalty
from .._problems.linear.data import checked_weights
from ._base import LinearEstimator, Task
from ._regressors import Regressor
from ._validated import Validated


@dataclass(eq=False, repr=False, kw_only=True)
class _Glm(Regressor):
    loss: Any = "squared"
    l1_ratio: Any = 1.0
    weights: Any = None

    _takes_columns = False

    def _loss_of(self, strata: Any) -> Any:
        if (loss := as_loss(self.loss)).classifies or loss.joins_rows:
            raise ValueError(f"loss must be one for numbers: use a classifier or SparseCox for {self.loss!r}")
        return self.loss

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, **params: Any) -> Self:  # type: ignore[override]
        """`offset` is added to each row's linear prediction: the logarithm of an exposure, say."""
        return self._fit_task(self._task(X, y, sample_weight, offset), self._routed(sample_weight, params))

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The expected target."""
        z = self._linear(X)
        return as_loss(self.loss).expected(
            z if offset is None else z + checks.vector("offset", offset, len(z), "row")
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in ("poisson", "gamma", "tweedie") or hasattr(
            self.loss, "power"
        )
        return tags


@dataclass(eq=False, repr=False, kw_only=True)
class _Survival(LinearEstimator):
    ties: str = "efron"
    l1_ratio: Any = 1.0
    weights: Any = None

    _loss = "cox"

    def _loss_of(self, strata: Any) -> Any:
        return Cox(self.ties, strata)

    def _targets(self, y: Any, weights: Floats | None) -> tuple[list[Floats], Floats | None]:
        return [y], weights

    def _store(self, results: list[Result], task: Task) -> None:
        (result,) = results
        self.coef_, self.intercept_ = result.x, 0.0
        self.dual_gap_, self.n_iter_ = task.mean_gap(result), result.iterations

    def fit(  # type: ignore[override]
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None, **params: Any
    ) -> Self:
        """`y` has time and event; or entry, time and event; or scikit-survival's records."""
        task = self._task(X, as_columns(y), sample_weight, offset, strata)
        return self._fit_task(task, self._routed(sample_weight, params))

    def predict(self, X: Any) -> Floats:
        """The logarithm of the relative hazard."""
        return self._linear(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None) -> float:
        """Harrell's concordance."""
        rows = Layout(Ranks(), len(risk := self.predict(X)))
        weights = checked_weights(sample_weight, rows, "X")
        b = as_loss(self._loss_of(strata)).reading(y, rows, weights, False)[1]
        return concordance(b, risk, np.ones(len(b)) if weights is None else weights)


@dataclass(eq=False, repr=False, kw_only=True)
class _Concave(Regressor):
    weights: Any = None

    _takes_columns = False

    def _shapes(self, task: Task) -> list[Penalty]:
        return [MCP(1.0, checks.number("gamma", self.gamma, positive=True) / task.weight, self.weights)]

    def _store(self, results: list[Result], task: Task) -> None:
        super()._store(results, task)
        # The iterations that led to its start count for one.
        self.dual_gap_, self.n_iter_ = None, max(self.n_iter_, 1)


@public("estimators")
@dataclass(eq=False, repr=False)
class SparseGLM(_Glm):
    """Minimises the mean `loss` plus `alpha sum_j weights_j (l1_ratio |w_j| + (1 - l1_ratio) w_j^2 / 2)`.

    `loss` is "squared", "poisson", "gamma", or `Tweedie` or `Huber` from `fpa_rs.losses`.
    """

    alpha: float = 0.01
    _: KW_ONLY
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False)
class SparseCox(_Survival):
    """Minimises minus the partial log-likelihood over the number of rows, plus `SparseGLM`'s penalty."""

    alpha: float = 0.01
    _: KW_ONLY
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False)
class MCPRegression(_Concave):
    """A stationary point of `|y - X w|^2 / 2n` plus `MCP(alpha, gamma, weights)`."""

    alpha: float = 1.0
    gamma: float = 3.0
    _: KW_ONLY
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class SparseGLMCV(_Glm, Validated):  # type: ignore[misc]
    """`SparseGLM`, with `alpha` chosen by the held-out loss, and `l1_ratio` too if it is a list."""


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class SparseCoxCV(_Survival, Validated):  # type: ignore[misc]
    """`SparseCox`, with `alpha` chosen by the partial likelihood among the held-out rows."""


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class MCPRegressionCV(Validated, _Concave):
    """`MCPRegression`, with `alpha` chosen as by `LassoCV`."""

    gamma: float = 3.0
