"""The built-in penalties. A weight of 0 frees a column or group, and an infinite one holds it at zero."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._parallel import Layout, Ranks
from ._partition import partition
from ._terms import Arranged, Terms
from ._types import Floats


class Penalty:
    """What the built-in penalties share."""

    def _terms(self, layout: Layout) -> Terms:
        """Collective."""
        raise NotImplementedError

    def _unit(self) -> "Penalty":
        """The penalty of the same shape that a path multiplies by each lam."""
        raise NotImplementedError

    def _strengths(self) -> tuple[float, ...]:
        raise NotImplementedError

    def value(self, x: ArrayLike) -> float:
        """The penalty at `x`."""
        x = _checks.vector("x", x, None, "column")
        arranged = self._arranged(len(x))
        x = arranged.arrange(x)
        return arranged.native.value(x) if (arranged.clip(x) == x).all() else np.inf

    def prox(self, v: ArrayLike, step: float) -> Floats:
        """The minimiser of `step * value(x) + |x - v|^2 / 2`."""
        v = _checks.vector("v", v, None, "column")
        arranged, steps = self._arranged(len(v)), np.full(len(v), _checks.number("step", step, positive=True))
        return arranged.restore(arranged.native.prox(arranged.arrange(v), steps))

    def _arranged(self, count: int) -> Arranged:
        layout = Layout(Ranks(), count)
        return Arranged(self._terms(layout), layout)


def _check(penalty: Penalty, *strengths: str) -> None:
    for name in strengths:
        object.__setattr__(penalty, name, _checks.number(name, getattr(penalty, name)))
    if (weights := getattr(penalty, "weights", None)) is not None:
        weights = _checks.weights("weights", weights, None, "column or group", infinite=True)
        object.__setattr__(penalty, "weights", weights)


@dataclass(frozen=True, eq=False)
class L1(Penalty):
    """`lam * sum_j w_j |x_j|`."""

    lam: float
    weights: Any = None

    def __post_init__(self) -> None:
        _check(self, "lam")

    def _terms(self, layout: Layout) -> Terms:
        return _elastic(self.lam, 0.0, self.weights, layout)

    def _unit(self) -> Penalty:
        return replace(self, lam=1.0)

    def _strengths(self) -> tuple[float, ...]:
        return (self.lam,)


@dataclass(frozen=True, eq=False)
class L1L2(Penalty):
    """`sum_j w_j (l1 |x_j| + l2 x_j^2 / 2)`: the elastic net."""

    l1: float
    l2: float
    weights: Any = None

    def __post_init__(self) -> None:
        _check(self, "l1", "l2")

    def _terms(self, layout: Layout) -> Terms:
        return _elastic(self.l1, self.l2, self.weights, layout)

    def _unit(self) -> Penalty:
        if self.l1 == 0:
            return replace(self, l2=1.0) if self.l2 else replace(self, l1=1.0)
        return replace(self, l1=1.0, l2=self.l2 / self.l1)

    def _strengths(self) -> tuple[float, ...]:
        return self.l1, self.l2


@dataclass(frozen=True, eq=False)
class GroupL2(Penalty):
    """`lam * sum_g w_g |x_g|`. `groups` is a size, one label for each column, or a list of index lists."""

    lam: float
    groups: Any
    weights: Any = None

    def __post_init__(self) -> None:
        _check(self, "lam")

    def _terms(self, layout: Layout) -> Terms:
        return _grouped(0.0, self.lam, self.groups, self.weights, layout)

    def _unit(self) -> Penalty:
        return replace(self, lam=1.0)

    def _strengths(self) -> tuple[float, ...]:
        return (self.lam,)


@dataclass(frozen=True, eq=False)
class SparseGroup(Penalty):
    """`L1(l1)` plus `GroupL2(lam, groups, weights)`."""

    l1: float
    lam: float
    groups: Any
    weights: Any = None

    def __post_init__(self) -> None:
        _check(self, "l1", "lam")

    def _terms(self, layout: Layout) -> Terms:
        return _grouped(self.l1, self.lam, self.groups, self.weights, layout)

    def _unit(self) -> Penalty:
        if self.lam == 0:
            return replace(self, l1=1.0) if self.l1 else replace(self, lam=1.0)
        return replace(self, l1=self.l1 / self.lam, lam=1.0)

    def _strengths(self) -> tuple[float, ...]:
        return self.l1, self.lam


def _elastic(l1: float, l2: float, weights: Floats | None, layout: Layout) -> Terms:
    if weights is None:
        return Terms(l1, l2)
    weights = layout.own("weights", weights)
    finite = np.where(np.isinf(weights), 0.0, weights)
    return Terms(l1 * finite, l2 * finite).excluding(np.isinf(weights))


def _grouped(l1: float, lam: float, groups: Any, weights: Floats | None, layout: Layout) -> Terms:
    parts = partition("groups", groups, layout)
    weights = np.ones(len(parts.places)) if weights is None else parts.own("weights", weights)
    strengths = lam * np.where(np.isinf(weights), 0.0, weights)
    return Terms(l1, groups=parts, strengths=strengths).excluding(np.isinf(weights)[parts.group_of])


def as_penalty(penalty: Any) -> Penalty:
    if isinstance(penalty, Penalty):
        return penalty
    if penalty is None or isinstance(penalty, numbers.Real) or np.shape(penalty) == () == getattr(penalty, "shape", None):
        return L1(0.0 if penalty is None else penalty)
    raise TypeError(
        f"penalty must be a number (lam), None, L1, L1L2, GroupL2 or SparseGroup, not {type(penalty).__name__}"
    )


def arranged(penalty: Penalty, bounds: Any, layout: Layout) -> Arranged:
    """Collective."""
    layout.ranks.agree(penalty=(type(penalty).__name__, penalty._strengths()))
    return Arranged(penalty._terms(layout).within(bounds, layout), layout)
