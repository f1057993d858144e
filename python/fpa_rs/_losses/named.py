"""The losses as callers give them: by name, or as an object with settings."""

from dataclasses import dataclass
from typing import Any

from .._base import checks
from .._base.pickles import Versioned, public
from .cox import CoxLoss
from .huber import HuberLoss
from .logistic import Logistic
from .loss import Loss
from .multinomial import Multinomial
from .squared import Squared
from .squared_hinge import SquaredHinge
from .tweedie import TweedieLoss


@public("losses")
@dataclass(frozen=True)
class Tweedie(Versioned):
    """Half the deviance with the log link, for a `power` from 1 (Poisson) to 2 (Gamma)."""

    power: float = 1.5

    def __post_init__(self) -> None:
        if not 1 <= checks.number("power", self.power) <= 2:
            raise ValueError(f"power must be from 1 to 2, where the loss is convex, but is {self.power}")


@public("losses")
@dataclass(frozen=True)
class Huber(Versioned):
    """`r^2 / 2` of the residual up to `delta`, and then `delta |r| - delta^2 / 2`."""

    delta: float = 1.35

    def __post_init__(self) -> None:
        checks.number("delta", self.delta, positive=True)


@public("losses")
@dataclass(frozen=True, eq=False)
class Cox(Versioned):
    """Minus the partial log-likelihood, less its infimum. `b` has time and event, or entry, time and event.

    Args:
        ties: "efron" or "breslow".
        strata: A label for each row. Each stratum has its own baseline hazard.
    """

    ties: str = "efron"
    strata: Any = None

    def __post_init__(self) -> None:
        checks.choice("ties", self.ties, ("efron", "breslow"))
        if self.strata is not None:
            object.__setattr__(self, "strata", checks.labels("strata", self.strata).copy())


Given = str | Tweedie | Huber | Cox
#: The names of the losses whose predictions are log-odds, and of those whose predictions are logarithms.
OF_ODDS, OF_LOGARITHMS = ("logistic", "multinomial"), ("poisson", "gamma", "tweedie")
LOSSES: dict[str, Loss] = {
    **{loss.name: loss for loss in (Squared(), Logistic(), SquaredHinge(), Multinomial())},
    "poisson": TweedieLoss(1.0),
    "gamma": TweedieLoss(2.0),
    "tweedie": TweedieLoss(Tweedie.power),
    "huber": HuberLoss(Huber.delta),
    "cox": CoxLoss(True),
}


def as_loss(given: Any) -> Loss:
    if isinstance(given, Tweedie):
        return TweedieLoss(float(given.power))
    if isinstance(given, Huber):
        return HuberLoss(float(given.delta))
    if isinstance(given, Cox):
        return CoxLoss(given.ties == "efron", given.strata)
    return LOSSES[checks.choice("loss", given, LOSSES)]
