"""What methods and the driver need of a problem: `min F(x) + sum_i g_i(x_i)`, with `x_i` in `X_i`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Floats, Indices, Mask
from .._parallel.ranks import Ranks

#: The relative rounding error allowed for in an objective, and added to every gap.
ROUNDING = 8 * float(np.finfo(float).eps)


class DualPoint(NamedTuple):
    """`scale * slope()`, where the slope has an entry for each of this rank's predictions."""

    slope: Callable[[], Floats]
    scale: float


class Certificate(NamedTuple):
    """How far a point is from a solution. The same on all ranks."""

    #: A proven bound on objective - optimum.
    gap: float | None
    stationarity: float
    #: If `Problem.refine` has more to say: roughly the gap that it would prove.
    estimated_gap: float | None = None
    no_minimiser: bool = False
    #: The point on which the gap rests, for screening's KKT check.
    dual: DualPoint | None = None
    #: The part of the gap that no iteration can remove, though `Problem.exact` would.
    allowance: float = 0.0


#: Stands in where a method has chosen not to pay for a certificate.
UNEXAMINED = Certificate(None, math.inf, math.inf)


@dataclass(slots=True, eq=False)
class Point:
    #: This rank's entries, in the problem's own order. Never changed in place.
    x: Floats
    objective: float
    #: The change of the objective in the move that led here, accurate even below the objective's rounding.
    change: float = 0.0
    #: What the problem has computed at `x`.
    cache: Any = None
    certificate: Certificate | None = None
    #: Whether the iteration went to a stronger penalty's problem, and so need not have made progress here.
    is_stage: bool = False

    def is_unexamined(self) -> bool:
        return self.certificate is not None and self.certificate.stationarity == math.inf


class Move(NamedTuple):
    """New values for some of this rank's entries: those at an array of indices, or a slice."""

    entries: Any
    values: Floats
    #: What the problem already knows of the point that the whole move leads to.
    cache: Any = None

    @classmethod
    def between(cls, x: Floats, z: Floats) -> "Move":
        entries = np.flatnonzero(z != x)
        return cls(entries, z[entries])

    def only(self, chosen: Mask | Indices) -> "Move":
        return Move(self.entries[chosen], self.values[chosen])

    def damped(self, x: Floats, gamma: float) -> "Move":
        """The move from `x` that goes `gamma` of the way."""
        if gamma == 1:
            return self
        start = x[self.entries]
        return Move(self.entries, start + gamma * (self.values - start))


class Choices(NamedTuple):
    """How the blocks are to respond; `methods.FPA` describes each."""

    surrogate: str
    blocks: Any
    scaling: Any
    accuracy: tuple[float, float] | None


class Responder(ABC):
    """A problem's blocks, set up for one set of `Choices`."""

    #: A typical curvature of `F`, in units of the scalings `Q_i`.
    curvature: float = 1.0
    #: The block of each of this rank's entries; None if each is its own.
    block_of: Indices | None = None
    #: The least eigenvalue of each block's `Q_i`, or of all.
    least_scaling: Any = 1.0

    @abstractmethod
    def respond(self, point: Point, tau: Any, gamma: float) -> Move:
        """Collective: every block's response, for one `tau` or one for each. `gamma` sets their accuracy."""

    def descend(self, point: Point) -> Move:
        """Collective: a proximal-gradient step of a fixed length."""
        raise NotImplementedError

    def per_block(self, name: str, values: Floats) -> Floats:
        """This rank's part of one value for each block, in the blocks' own order."""
        raise NotImplementedError

    def secant(self, start: Point, end: Point) -> float:
        """The mean curvature of `F` between two points."""
        raise NotImplementedError


class Problem(ABC):
    """Every method is collective."""

    #: All of them, however they share the problem.
    ranks: Ranks
    #: Set by the driver, for kernels that can run for long: whether this rank is out of time.
    is_late: Callable[[], bool] | None = None
    #: Whether its points are all feasible, so that an objective far above the start's shows divergence.
    is_descended = True

    @abstractmethod
    def point(self, x: Floats | None) -> Point:
        """The feasible point nearest to a whole `x` in the caller's order, or the default start."""

    def move(self, point: Point, move: Move) -> Point:
        """A problem that has its own `stepper` may do without this, and without `responder`."""
        raise NotImplementedError

    @abstractmethod
    def certify(self, point: Point) -> Certificate: ...

    def responder(self, choices: Choices) -> Responder:
        raise NotImplementedError

    @abstractmethod
    def solution(self, point: Point) -> tuple[Floats, Any]:
        """A copy of the whole `x` in the caller's order, and the intercept."""

    @abstractmethod
    def fingerprint(self) -> tuple[str, Floats]:
        """What tells this problem from others: a hash, and numbers that are equal up to rounding."""

    def former_fingerprint(self) -> tuple[str, Floats] | None:
        """The one that earlier releases gave it, if that differs. `point` then takes their `x` too."""
        return None

    def stepper(self, method: "Stepper") -> "Stepper":
        """What runs for the caller's `method`. A problem that the working set cannot solve has its own."""
        return method

    def is_revised(self) -> bool:
        """Whether release 0.2 may have posed another problem from the same call, wrongly."""
        return False

    def exact(self, point: Point) -> "tuple[Problem, Point] | None":
        """If this problem only stands in for another, up to rounding: that one, and the same point of it."""
        return None

    def examine(self, point: Point) -> Certificate:
        """The point's certificate, computed once."""
        if point.certificate is None:
            point.certificate = self.certify(point)
        return point.certificate

    def refine(self, point: Point, is_final: bool) -> Certificate:
        """A better certificate at a greater cost, for a point whose own has an `estimated_gap`."""
        raise NotImplementedError

    def lacks_minimiser(self, start: Point) -> bool:
        """Asked when a run has passed its test, as it can far along a ray on which `F` falls for ever."""
        return False

    def initial_stationarity(self, start: Point) -> float:
        """The stationarity of which `tol` is a fraction."""
        return self.examine(start).stationarity

    def can_do_without_gap(self, point: Point, start: Point, tol: float) -> bool:
        """Whether a small stationarity may end the run at a point that has no gap."""
        return True

    def total(self, own: float) -> float:
        """A sum over all entries of `x`, from the sum over those that this rank has."""
        return own

    def about(self) -> dict[str, Any]:
        """The fields of a result that describe a model, beyond its coefficients."""
        return {}

    def passes(self) -> float:
        """How many times the data have been read to find gradients."""
        return 0.0

    def counts(self) -> dict[str, int]:
        """What has run, as `Result.counts` has it: for each name, the most on any rank."""
        own = {"passes": math.ceil(self.passes()), "products": 0, "exchanges": self.ranks.exchanges}
        each = self.ranks.objects(own | self._own_counts())
        return {name: max(one.get(name, 0) for one in each) for names in each for name in names}

    def _own_counts(self) -> dict[str, int]:
        """Not collective: this rank's products, and the routes that it has taken."""
        return {}


class Stepper(NamedTuple):
    """A method as the driver sees it; `methods.Method` says what each part does."""

    iterate: Callable[[Any, Point, dict[str, Any], float], Iterator[Point]]
    finish: Callable[[Any, Point, dict[str, Any]], Point]
    check: Callable[[Any], None]
    settings: Any
    max_iter: int
    patience: int
    is_selective: bool
    forced: Mapping[str, bool]


def reached(start: Point, x: Floats, objective: float, change: float, cache: Any) -> Point:
    """The point after a move, with an objective that does not rise by rounding alone."""
    if change <= 0 and start.objective < objective <= start.objective + 1e-11 * abs(start.objective):
        objective = start.objective
    return Point(x, objective, change, cache)
