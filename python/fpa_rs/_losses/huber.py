"""`r^2 / 2` of the residual up to `delta`, and then `delta |r| - delta^2 / 2`."""

from dataclasses import dataclass, field

from .._base import checks
from .._base.pickles import public
from .loss import Loss, Settings


@dataclass(frozen=True, eq=False)
class HuberLoss(Loss):
    delta: float
    name = "huber"
    is_piecewise_quadratic = True

    def settings(self) -> list[float]:
        return [self.delta]


@public("losses")
@dataclass(frozen=True)
class Huber(Settings):
    """`r^2 / 2` of the residual up to `delta`, and then `delta |r| - delta^2 / 2`."""

    delta: float = field(default=1.35, metadata={"flag": "where it turns linear"})

    def __post_init__(self) -> None:
        checks.number("delta", self.delta, positive=True)

    def _loss(self) -> Loss:
        return HuberLoss(float(self.delta))
