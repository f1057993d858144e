"""What every loss tells the coordinator."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np

from .. import _native
from .._base import checks
from .._base.pickles import Versioned
from .._base.types import Array, Floats, Mask
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks


class Settings(Versioned):
    """A loss as a caller gives it, if it has settings. They are the fields of a public dataclass."""

    def _loss(self) -> "Loss":
        raise NotImplementedError


def loss_of(settings: Settings) -> "Loss":
    return settings._loss()


@dataclass(frozen=True, eq=False, kw_only=True)
class Loss:
    name: ClassVar[str]
    classifies: ClassVar[bool] = False
    is_quadratic: ClassVar[bool] = False
    is_piecewise_quadratic: ClassVar[bool] = False
    #: Whether it can fall for ever along some direction, so that a problem has no minimiser.
    never_flat: ClassVar[bool] = False
    is_lipschitz: ClassVar[bool] = True
    #: Whether it is the same after any shift of all predictions, and a row's depends on other rows.
    joins_rows: ClassVar[bool] = False
    #: What a prediction is: the mean target itself, its logarithm, or the log-odds of a class.
    link: ClassVar[Literal["identity", "log", "logit"]] = "identity"
    #: What a coefficient's exponential is the ratio of, if anything.
    ratio: ClassVar[str | None] = None
    #: The held-out measures that suit it, besides itself.
    measures: ClassVar[tuple[str, ...]] = ("mse", "mae")

    #: What `reading` finds: the predictions for each row, and a classifier's labels in order.
    outputs: int = 1
    classes: Array | None = field(default=None, repr=False)
    #: Whether it has read the targets otherwise than release 0.2 did.
    is_revised: bool = field(default=False, repr=False)

    @property
    def is_joint(self) -> bool:
        return self.joins_rows or self.outputs > 1

    @property
    def is_linearised(self) -> bool:
        """Whether a linear prediction of its slope is a good dual point."""
        return False

    def settings(self) -> list[float]:
        return []

    def reading(self, b: Any, rows: Layout, weights: Floats | None, intercept: bool) -> tuple[Self, Floats]:
        """Collective: this loss for a caller's `b`; and those targets, checked against its domain."""
        return self, checks.moderate("b", checks.vector("b", b, rows.count, "row of A"))

    def _encoded(self, b: Floats, weights: Floats) -> tuple[str, list[float], Floats]:
        """Its name, its settings and the targets, as the kernels take them."""
        return self.name, self.settings(), b

    def datafit(
        self, b: Floats, weights: Floats | None, intercept: bool, team: _native.Team
    ) -> _native.Datafit:
        weights = np.ones(len(b)) if weights is None else weights
        name, settings, targets = self._encoded(b, weights)
        return _native.Datafit((name, settings), targets, weights, intercept, team)

    def expected(self, z: Floats) -> Floats:
        """The mean target at the predictions `z`; for a classifier, the probabilities."""
        return z

    def objection(self, b: Floats, weights: Floats, ranks: Ranks, intercept: bool) -> str | None:
        """Collective: what the rows of a fold have, if that makes them useless to train on."""
        return None

    def outputs_in(self, b: Floats, weights: Floats, ranks: Ranks) -> Mask:
        """Collective: the outputs that it would have, had it read just the rows that have weight."""
        return np.ones(self.outputs, bool)

    def with_outputs(self, b: Floats, kept: Mask) -> tuple[Self, Floats]:
        """The loss with those alone, and its targets, which are negative where it cannot score a row."""
        return self, b

    def events_of(self, b: Floats) -> Mask | None:
        """Rows that may be rare, and of which every fold needs some."""
        return None

    def strata_of(self, b: Floats) -> Floats | None:
        """What each fold is to have its share of."""
        return b if self.classifies else None
