"""MCP and SCAD: the l1 norm, less a smooth convex term that levels it off."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import Argument, Refusal
from .._base.pickles import public
from .._base.types import Floats
from .._parallel.layout import Layout
from .penalty import L1, Penalty
from .terms import Bend, Terms

PER_ROW = Argument("per_row", True, "rows=, the number of rows")


@dataclass(frozen=True, eq=False)
class Concave(Penalty):
    lam: float
    gamma: float
    weights: Any = None
    _: KW_ONLY
    rows: float = 1.0

    _STRENGTHS = ("lam",)
    #: In units of lam, the size up to which it is the l1 norm.
    _KNEE = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("rows", self.rows, positive=True)
        if not checks.number("gamma", self.gamma) > self._KNEE:
            raise Refusal(
                f"gamma must be above {self._KNEE:g}, but is {self.gamma}. For the units of a mean loss, "
                "as in ncvreg and skglm, give their gamma, and ",
                PER_ROW,
            )

    def _terms(self, layout: Layout) -> Terms:
        layout.ranks.agree(gamma=self.gamma, rows=self.rows)
        bend = Bend(self.lam / self.rows, self._KNEE, self.gamma - self._KNEE) if self.lam else None
        return replace(L1(self.lam, self.weights)._terms(layout), concave=bend)

    def prox(self, v: "ArrayLike", step: float) -> Floats:
        """A minimiser of `step * value(x) + |x - v|^2 / 2`: the best of those on each smooth piece."""
        v, step = checks.vector("v", v, None, "column"), checks.number("step", step, positive=True)
        terms, size = self._arranged(len(v)).terms, np.abs(v)
        unit = self.lam / self.rows
        knee, end, pull = self._KNEE * unit, self.gamma * unit, step * np.asarray(terms.l1)
        bend = pull / (end - knee or 1.0)
        middle = (size - pull - bend * knee) / np.where(bend < 1, 1 - bend, np.inf)
        tried = np.array([(size - pull).clip(0, knee), middle.clip(knee, end), np.maximum(size, end)])
        level = np.minimum(tried, end)
        costs = pull * level - bend * np.maximum(level - knee, 0) ** 2 / 2 + (tried - size) ** 2 / 2
        return np.clip(np.sign(v) * costs.argmin(axis=0).choose(tried), terms.lower, terms.upper)


@public()
@dataclass(frozen=True, eq=False)
class MCP(Concave):
    """`sum_j w_j p(|x_j|)`, where `p(t)` is `lam t - t^2 / (2 gamma)`, and constant past `gamma lam`.

    With `rows=m`, it is `m` times the penalty at `lam / m`. So `gamma` is in the units of a mean loss over
    `m` rows, as in ncvreg and skglm.
    """

    gamma: float = 3.0


@public()
@dataclass(frozen=True, eq=False)
class SCAD(Concave):
    """`sum_j w_j p(|x_j|)`, where the slope of `p` is `lam` up to `lam`, and falls to zero at `gamma lam`.

    With `rows=m`, those sizes are `lam / m` and `gamma lam / m`: the units of a mean loss over `m` rows, as
    in ncvreg and skglm. Unless the columns have unit norm, that is what you want.
    """

    gamma: float = 3.7

    _KNEE = 1.0


def convex_part(penalty: Penalty) -> Penalty:
    return L1(penalty.lam, penalty.weights) if isinstance(penalty, Concave) else penalty
