"""What methods and the driver need of a problem: `min F(x) + sum_i g_i(x_i)`, with `x_i` in `X_i`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._parallel import Ranks
from ._types import Floats, Indices

#: The relative rounding error allowed for in an objective, and added to every gap.
ROUNDING = 8 * float(np.finfo(float).eps)


class Certificate(NamedTuple):
    """How far a point is from a solution. The same on all ranks."""

    #: A proven bound on objective - optimum.
    gap: float | None
    stationarity: float
    #: If `Problem.settle` has more to say: roughly the gap that it would prove.
    prospect: float | None = None
    no_minimiser: bool = False


@dataclass(slots=True, eq=False)
class Point:
    #: This rank's entries, in the problem's own order. Never changed in place.
    x: Floats
    objective: float
    #: The change of the objective in the move that led here, accurate even below the objective's rounding.
    change: float = 0.0
    #: What the problem has computed at `x`.
    state: Any = None
    certificate: Certificate | None = None


class Move(NamedTuple):
    """New values for some of this rank's entries, which are in rising order."""

    entries: Indices
    values: Floats

    @classmethod
    def between(cls, x: Floats, z: Floats) -> "Move":
        entries = np.flatnonzero(z != x)
        return cls(entries, z[entries])

    def only(self, chosen: Any) -> "Move":
        return Move(self.entries[chosen], self.values[chosen])

    def damped(self, x: Floats, gamma: float) -> "Move":
        """The move from `x` that goes `gamma` of the way."""
        if gamma == 1:
            return self
        start = x[self.entries]
        return Move(self.entries, start + gamma * (self.values - start))


class Responder(NamedTuple):
    """The blocks of Algorithm 1, as a problem has set them up for one choice of approximation."""

    #: Collective: `respond(point, tau, accuracy)` solves every block's subproblem. `tau` is a number or one
    #: for each block; `accuracy` maps the norms of the blocks' gradients to the errors allowed.
    respond: Callable[[Point, Any, Callable[[Floats], Floats] | None], Move]
    #: Collective: a proximal-gradient step of the given length in every entry.
    descend: Callable[[Point, float], Move]
    #: The block of each of this rank's entries; None if each is its own.
    block_of: Indices | None
    #: A typical curvature of `F` along one entry, and a lower bound on each `Q_i`.
    curvature: float
    least_scaling: Any = 1.0


class Problem(ABC):
    """Every method is collective."""

    ranks: Ranks

    @abstractmethod
    def point(self, x: Floats | None) -> Point:
        """The feasible point nearest to a whole `x` in the caller's order, or the default start."""

    @abstractmethod
    def move(self, point: Point, move: Move) -> Point: ...

    @abstractmethod
    def examine(self, point: Point) -> Certificate:
        """The point's certificate, computed once."""

    @abstractmethod
    def solution(self, point: Point) -> tuple[Floats, float]:
        """A copy of the whole `x` in the caller's order, and the intercept."""

    @abstractmethod
    def fingerprint(self) -> tuple[str, Floats]:
        """What tells this problem from others: a hash, and numbers that are equal up to rounding."""

    def settle(self, point: Point, hurry: bool) -> Certificate:
        """A better certificate at a greater cost, for a point whose own has a `prospect`."""
        return self.examine(point)

    def yardstick(self, start: Point) -> float:
        """The stationarity of which `tol` is a fraction."""
        return self.examine(start).stationarity

    def passes(self) -> float:
        """How many times the data have been read to find gradients."""
        return 0.0


def reached(start: Point, x: Floats, objective: float, change: float, state: Any) -> Point:
    """The point after a move, with an objective that does not rise by rounding alone."""
    if change <= 0 and start.objective < objective <= start.objective + 1e-11 * abs(start.objective):
        objective = start.objective
    return Point(x, objective, change, state)
