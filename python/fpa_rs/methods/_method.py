"""What every method provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from .._problem import Point


class Method(ABC):
    """A way of iterating. It holds settings only, so one object can serve many runs."""

    #: The default limit on iterations, and how many without any progress end a run.
    _max_iter = 100_000
    _patience = 2_000

    @abstractmethod
    def _iterate(self, problem: Any, point: Point, memory: dict[str, Any], tol: float) -> Iterator[Point]:
        """Collective: the points after `point`, without end. `memory` lasts along a path."""

    def _check(self, problem: Any) -> None:  # noqa: B027
        """Collective: refuses a problem that this method does not solve."""

    def _finish(self, problem: Any, point: Point, memory: dict[str, Any]) -> Point:
        """Collective: a point no higher than the last, tidied for the result."""
        return point
