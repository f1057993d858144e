"""The list of the losses."""

from dataclasses import Field, fields
from typing import Any

from .._base import checks
from .cox import Cox
from .huber import Huber
from .logistic import Logistic
from .loss import Loss, Settings, loss_of
from .multinomial import Multinomial
from .squared import Squared
from .squared_hinge import SquaredHinge
from .tweedie import Tweedie, TweedieLoss

Given = str | Settings
#: What each name stands for: a loss, or the class of its settings.
_LISTED: dict[str, Any] = {
    "squared": Squared(),
    "logistic": Logistic(),
    "squared_hinge": SquaredHinge(),
    "multinomial": Multinomial(),
    "poisson": TweedieLoss(1.0),
    "gamma": TweedieLoss(2.0),
    "tweedie": Tweedie,
    "huber": Huber,
    "cox": Cox,
}
SETTINGS: dict[str, Any] = {name: kind for name, kind in _LISTED.items() if isinstance(kind, type)}
LOSSES: dict[str, Loss] = _LISTED | {name: loss_of(kind()) for name, kind in SETTINGS.items()}
#: The settings that are numbers with a flag of the command, each with its loss's name.
FLAGGED: list[tuple[str, Field[Any]]] = [
    (name, field) for name, kind in SETTINGS.items() for field in fields(kind) if "flag" in field.metadata
]


def as_loss(given: Any) -> Loss:
    return loss_of(given) if isinstance(given, Settings) else LOSSES[checks.choice("loss", given, LOSSES)]
