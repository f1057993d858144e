"""Half of Tweedie's deviance with the log link, from Poisson's at power 1 to Gamma's at 2."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._base import checks
from .._base.errors import BadRow
from .._base.pickles import public
from .._base.types import Floats, Mask
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .loss import Loss, Settings


@dataclass(frozen=True, eq=False)
class TweedieLoss(Loss):
    power: float
    #: The curvature at the mean target, which `reading` finds.
    typical: float = 1.0
    never_flat = True
    is_lipschitz = False
    link = "log"
    ratio = "rate"

    @property
    def name(self) -> str:  # type: ignore[override]
        return {1.0: "poisson", 2.0: "gamma"}.get(self.power, "tweedie")

    def settings(self) -> list[float]:
        return [self.power]

    def reading(self, b: Any, rows: Layout, weights: Floats | None, intercept: bool) -> tuple[Self, Floats]:
        b, weights = (
            super().reading(b, rows, weights, intercept)[1],
            np.ones(rows.count) if weights is None else weights,
        )
        b = np.where(weights > 0, b, 1.0)
        if (outside := (b <= 0) if self.power == 2 else (b < 0)).any():
            row = outside.argmax()
            rule = "be positive" if self.power == 2 else "not be negative"
            must = f"must {rule} for the {self.name.title()} loss"
            raise BadRow(
                f"b {must}, but has {b[row]:g} at index {row}", row, "target", f"it {must}, but is {b[row]:g}"
            )
        total, weight = map(sum, rows.ranks.share((b * weights).sum(), weights.sum()))
        if total == 0 and intercept:
            raise ValueError("there is no minimiser: all of b is zero, so the intercept falls for ever")
        return replace(self, typical=(total / weight or 1.0) ** (2 - self.power)), b

    def objection(self, b: Floats, weights: Floats, ranks: Ranks, intercept: bool) -> str | None:
        return "only targets of zero to train on" if intercept and not ranks.most(b @ weights > 0) else None

    def events_of(self, b: Floats) -> Mask | None:
        return b > 0

    def _encoded(self, b: Floats, weights: Floats) -> tuple[str, list[float], Floats]:
        return "tweedie", [self.power, self.typical], b

    def expected(self, z: Floats) -> Floats:
        return np.exp(np.minimum(z, 700.0))


@public("losses")
@dataclass(frozen=True)
class Tweedie(Settings):
    """Half the deviance with the log link, for a `power` from 1 (Poisson) to 2 (Gamma)."""

    power: float = field(default=1.5, metadata={"flag": "from 1 to 2"})

    def __post_init__(self) -> None:
        if not 1 <= checks.number("power", self.power) <= 2:
            raise ValueError(f"power must be from 1 to 2, where the loss is convex, but is {self.power}")

    def _loss(self) -> Loss:
        return TweedieLoss(float(self.power))
