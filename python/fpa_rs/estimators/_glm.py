"""Generalised linear models, and Huber's."""

import contextlib
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from sklearn.metrics import r2_score

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._losses.named import as_loss
from ._regressors import Regressor
from ._validated import Validated


@dataclass(eq=False, repr=False, kw_only=True)
class _Glm(Regressor):
    loss: Any = "squared"
    l1_ratio: Any = 1.0
    weights: Any = None

    _takes_columns = False
    # With metadata routing on, a search passes the offset on without being asked.
    __metadata_request__fit = __metadata_request__predict = __metadata_request__score = {"offset": True}  # noqa: RUF012

    def _loss_of(self, strata: Any) -> Any:
        if (loss := as_loss(self.loss)).classifies or loss.joins_rows:
            raise ValueError(f"loss must be one for numbers: use a classifier or SparseCox for {self.loss!r}")
        return self.loss

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, **params: Any) -> Self:  # type: ignore[override]
        """`offset` is added to each row's linear prediction: the logarithm of an exposure, say."""
        return self._fit_task(self._task(X, y, sample_weight, offset), self._routed(sample_weight, params))

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The expected target. A model that was fitted with an offset warns unless it is given one."""
        return as_loss(self.loss).expected(self._linear(X, offset))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The R2 of `predict`."""
        if offset is None:
            return super().score(X, y, sample_weight)
        y, sample_weight = checks.unmasked("y", y), checks.unmasked("sample_weight", sample_weight)
        return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with contextlib.suppress(ValueError, TypeError):  # It is for `fit` to refuse a bad loss.
            tags.target_tags.positive_only = as_loss(self.loss).link == "log"
        return tags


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
@dataclass(eq=False, repr=False, kw_only=True)
class SparseGLMCV(_Glm, Validated):  # type: ignore[misc]
    """`SparseGLM`, with `alpha` chosen by the held-out loss, and `l1_ratio` too if it is a list."""
