"""`r^2 / 2` of the residual up to `delta`, and then `delta |r| - delta^2 / 2`."""

from dataclasses import dataclass

from .loss import Loss


@dataclass(frozen=True, eq=False)
class HuberLoss(Loss):
    delta: float
    name = "huber"
    is_piecewise_quadratic = True

    def settings(self) -> list[float]:
        return [self.delta]
