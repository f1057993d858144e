"""Least squares for several targets that keep or drop each column together."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._base.pickles import public
from .._base.types import Floats
from .._driver.result import Result
from .._penalties.penalty import GroupElastic, Penalty
from ._base import Task
from ._regressors import Namesake
from ._validated import Validated


class _MultiTask(Namesake):
    def _targets(self, y: Any, weights: Floats | None) -> tuple[list[Floats], Floats | None]:
        if y.ndim == 1:
            raise ValueError(f"For mono-task outputs, use {type(self).__name__.removeprefix('MultiTask')}")
        return [y], weights

    def _shapes(self, task: Task) -> list[Penalty]:
        return [GroupElastic(ratio, 1 - ratio) for ratio in self._ratios()]

    def _store(self, results: list[Result], task: Task) -> None:
        super()._store(results, task)
        self.coef_, self.intercept_ = np.atleast_2d(np.transpose(self.coef_)), self.intercept_.ravel()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags


@public("estimators")
@dataclass(eq=False, repr=False)
class MultiTaskLasso(_MultiTask):
    """Minimises `|Y - X W'|^2 / 2n + alpha sum_j |W_j|`, where `W_j` has a feature's coefficients."""

    alpha: float = 1.0
    _: KW_ONLY
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False)
class MultiTaskElasticNet(_MultiTask):
    """`MultiTaskLasso` with `l1_ratio` of its penalty, plus `alpha (1 - l1_ratio) |W|^2 / 2`."""

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class MultiTaskLassoCV(Validated, _MultiTask):
    """`MultiTaskLasso`, with `alpha` chosen as by `LassoCV`."""

    verbose: Any = False


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class MultiTaskElasticNetCV(MultiTaskLassoCV):
    """`MultiTaskElasticNet`, with `alpha` chosen as by `LassoCV`, and `l1_ratio` too if it is a list."""

    l1_ratio: Any = 0.5
