"""The built-in penalties. A weight of 0 frees a column or group, and an infinite one holds it at zero."""

import numbers
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.pickles import Versioned, public
from .._base.types import Floats
from .._matrices import frames
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .partition import partition
from .terms import Arranged, Terms


@dataclass(frozen=True, eq=False)
class Penalty(Versioned):
    """What the built-in penalties share."""

    #: The names of its strengths. A path's lam stands for the first that is not zero.
    _STRENGTHS: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for name in self._STRENGTHS:
            object.__setattr__(self, name, checks.number(name, getattr(self, name)))
        if (weights := getattr(self, "weights", None)) is not None:
            if (labels := frames.labels_of(weights)) is not None:
                object.__setattr__(self, "_labels", labels)
            weights = checks.weights("weights", weights, None, "column or group", infinite=True)
            object.__setattr__(self, "weights", weights)

    def _terms(self, layout: Layout) -> Terms:
        """Collective."""
        raise NotImplementedError

    def value(self, x: "ArrayLike") -> float:
        """The penalty at `x`."""
        x = checks.vector("x", x, None, "column")
        arranged = self._arranged(len(x))
        x = arranged.arrange(x)
        return arranged.native.value(x) if (arranged.clip(x) == x).all() else np.inf

    def prox(self, v: "ArrayLike", step: float) -> Floats:
        """The minimiser of `step * value(x) + |x - v|^2 / 2`."""
        v = checks.vector("v", v, None, "column")
        arranged, steps = self._arranged(len(v)), np.full(len(v), checks.number("step", step, positive=True))
        return arranged.restore(arranged.native.prox(arranged.arrange(v), steps))

    def _arranged(self, count: int) -> Arranged:
        layout = Layout(Ranks(), count)
        return Arranged(self._terms(layout), layout)


@public()
@dataclass(frozen=True, eq=False)
class L1(Penalty):
    """`lam * sum_j w_j |x_j|`."""

    lam: float
    weights: Any = None

    _STRENGTHS = ("lam",)

    def _terms(self, layout: Layout) -> Terms:
        return _elastic(self.lam, 0.0, self.weights, layout)


@public()
@dataclass(frozen=True, eq=False)
class L1L2(Penalty):
    """`sum_j w_j (l1 |x_j| + l2 x_j^2 / 2)`: the elastic net."""

    l1: float
    l2: float
    weights: Any = None

    _STRENGTHS = ("l1", "l2")

    def _terms(self, layout: Layout) -> Terms:
        return _elastic(self.l1, self.l2, self.weights, layout)


@public()
@dataclass(frozen=True, eq=False)
class GroupL2(Penalty):
    """`lam * sum_g w_g |x_g|`. `groups` is a size, one label for each column, or a list of index lists."""

    lam: float
    groups: Any
    weights: Any = None

    _STRENGTHS = ("lam",)

    def _terms(self, layout: Layout) -> Terms:
        return _grouped(0.0, self.lam, self.groups, self.weights, layout)


@public()
@dataclass(frozen=True, eq=False)
class SparseGroup(Penalty):
    """`L1(l1)` plus `GroupL2(lam, groups, weights)`."""

    l1: float
    lam: float
    groups: Any
    weights: Any = None

    _STRENGTHS = ("lam", "l1")

    def _terms(self, layout: Layout) -> Terms:
        return _grouped(self.l1, self.lam, self.groups, self.weights, layout)


@dataclass(frozen=True, eq=False)
class GroupElastic(Penalty):
    """`GroupL2(lam, 1)` plus `l2 |x|^2 / 2`, for the estimators of several targets."""

    lam: float
    l2: float

    _STRENGTHS = ("lam", "l2")

    def _terms(self, layout: Layout) -> Terms:
        return replace(_grouped(0.0, self.lam, 1, None, layout), l2=self.l2)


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


def terms_of(penalty: Penalty, bounds: Any, layout: Layout, outputs: int = 1) -> Terms:
    """Collective. The `layout` counts each column once for each of the `outputs`."""
    layout.ranks.agree(penalty=[type(penalty).__name__, *_strengths(penalty).values()])
    columns = layout if outputs == 1 else Layout(layout.ranks, layout.count // outputs)
    return penalty._terms(columns).repeated(outputs).within(bounds, layout, outputs)


def _strengths(penalty: Penalty) -> dict[str, float]:
    return {name: getattr(penalty, name) for name in penalty._STRENGTHS}


def lam_of(penalty: Penalty) -> float:
    """The strength for which a path's lam stands."""
    return next(filter(None, _strengths(penalty).values()), 0.0)


def at_lam(penalty: Penalty, lam: float) -> Penalty:
    """The penalty of the same shape, but of another strength."""
    if not (own := lam_of(penalty)):
        return replace(penalty, **{penalty._STRENGTHS[0]: lam})
    return replace(penalty, **{name: lam * (value / own) for name, value in _strengths(penalty).items()})


def weight_labels(penalty: Any) -> Any:
    """The pandas index that its weights came with, if any."""
    return getattr(penalty, "_labels", None)


def as_penalty(penalty: Any) -> Penalty:
    if isinstance(penalty, Penalty):
        return penalty
    if (
        penalty is None
        or isinstance(penalty, numbers.Real)
        or np.shape(penalty) == () == getattr(penalty, "shape", None)
    ):
        return L1(0.0 if penalty is None else penalty)
    raise TypeError(
        f"penalty must be a number, None, or an object such as L1 or GroupL2, not {type(penalty).__name__}"
    )
