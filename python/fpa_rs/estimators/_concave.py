"""Least squares with the minimax concave penalty."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._base import checks
from .._base.pickles import public
from .._driver.result import Result
from .._penalties.concave import MCP
from .._penalties.penalty import Penalty
from ._base import Task
from ._regressors import Regressor
from ._validated import Validated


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
class MCPRegression(_Concave):
    """A stationary point of `|y - X w|^2 / 2n` plus `MCP(alpha, gamma, weights)`."""

    alpha: float = 1.0
    gamma: float = 3.0
    _: KW_ONLY
    warm_start: bool = False


@public("estimators")
@dataclass(eq=False, repr=False, kw_only=True)
class MCPRegressionCV(Validated, _Concave):
    """`MCPRegression`, with `alpha` chosen as by `LassoCV`."""

    gamma: float = 3.0
