"""What every loss tells the coordinator."""

from dataclasses import dataclass
from typing import Any, ClassVar

from .. import _native
from .._base import checks
from .._base.types import Floats
from .._parallel.ranks import Ranks


@dataclass(frozen=True)
class Loss:
    """A loss's fields are its settings, which the kernels get in their order."""

    name: ClassVar[str]
    classifies: ClassVar[bool] = False
    is_quadratic: ClassVar[bool] = False
    #: Whether it falls for ever as the margin grows, so that separable classes have no minimiser.
    never_flat: ClassVar[bool] = False

    def targets(self, b: Any, rows: int, weights: Floats | None, row_ranks: Ranks) -> Floats:
        """Collective: a caller's `b`, checked against the loss's domain, as the kernels take it."""
        return checks.moderate("b", checks.vector("b", b, rows, "row of A"))

    def datafit(
        self, b: Floats, weights: Floats | None, intercept: bool, team: _native.Team
    ) -> _native.Datafit:
        return _native.Datafit((self.name, list(vars(self).values())), b, weights, intercept, team)
