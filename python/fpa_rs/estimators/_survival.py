"""Cox's model of survival times."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from .._base.pickles import public
from .._base.types import Floats
from .._base.warnings import warn
from .._driver.result import Result
from .._losses.cox import Cox, as_columns
from .._losses.named import as_loss
from .._losses.risk_sets import concordance
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._problems.linear.data import checked_weights
from ._base import LinearEstimator, Task
from ._validated import Validated


@dataclass(eq=False, repr=False, kw_only=True)
class _Survival(LinearEstimator):
    ties: str = "efron"
    l1_ratio: Any = 1.0
    weights: Any = None

    _loss = "cox"
    _had_strata = False
    # With metadata routing on, a search passes these on without being asked.
    __metadata_request__fit = __metadata_request__score = {"offset": True, "strata": True}  # noqa: RUF012
    __metadata_request__predict = {"offset": True}  # noqa: RUF012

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
        self._had_strata = strata is not None
        return self._fit_task(task, self._routed(sample_weight, params))

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The logarithm of the relative hazard. A model that was fitted with an offset warns without one."""
        return self._linear(X, offset)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None, offset: Any = None
    ) -> float:
        """Harrell's concordance, within the `strata`."""
        if strata is None and self._had_strata:
            warn("the model was fitted within strata, but is scored across them: give strata")
        risk = self.predict(X) if offset is None else self.predict(X, offset)
        rows = Layout(Ranks(), len(risk))
        weights = checked_weights(sample_weight, rows, "X")
        b = as_loss(self._loss_of(strata)).reading(y, rows, weights, False)[1]
        return concordance(b, risk, np.ones(len(b)) if weights is None else weights)


@public("estimators")
@dataclass(eq=False, repr=False)
class SparseCox(_Survival):
    """Minimises minus the partial log-likelihood over the number of rows, plus `SparseGLM`'s penalty."""

    alpha: float = 0.01
    _: KW_ONLY
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class SparseCoxCV(_Survival, Validated):  # type: ignore[misc]
    """`SparseCox`, with `alpha` chosen by what the held-out rows add to the partial likelihood."""
