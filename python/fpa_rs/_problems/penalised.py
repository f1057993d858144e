"""What paths and the default method need of a problem, beyond `Problem`. Every method is collective.

They ask for nothing else, so a new kind of problem gets both by providing this.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from .._base.types import Floats, Indices
from .._parallel.ranks import Ranks
from .contract import Certificate, Move, Point, Problem
from .plan import Plan, Shape


class Penalised(Problem):
    """A problem whose penalty is `strength` times a fixed one. This is enough for a path."""

    strength: float
    shape: Shape
    plan: Plan
    #: The ranks that have other entries of `x`.
    column_ranks: Ranks

    @property
    def is_convex(self) -> bool:
        return not self.shape.has_concave_penalty or self.strength == 0

    @abstractmethod
    def at_strength(self, lam: float) -> Self:
        """The problem at another strength, sharing this one's data and all that it has read."""

    @abstractmethod
    def revalued(self, point: Point) -> Point:
        """A point of this problem, from one of the same problem at any strength."""

    @abstractmethod
    def extended(self, x: Floats, move: Move, length: float) -> Move:
        """A move from `x` of a greater `length`, but for coefficients that meet zero or a bound first."""

    @abstractmethod
    def nonzeros(self, point: Point) -> tuple[Indices, Floats]:
        """Not collective: this rank's nonzeros, as places in the caller's flattened `x` and values."""

    def intercepts(self, point: Point) -> list[float]:
        """Not collective: one for each output."""
        return [0.0] * self.shape.outputs

    def screening(self) -> "Screening | None":
        """Nothing if there is none, or it would not pay."""
        return None


class Screening(ABC):
    """Keeps a problem's passes to the blocks that may matter for the next few strengths of a path."""

    @abstractmethod
    def restrict(self, point: Point, lam: float, ahead: Floats) -> int:
        """From the solution at `lam`, discards blocks for some strengths `ahead`. Returns how many."""

    @abstractmethod
    def check(self, found: Sequence[tuple[float, Certificate]]) -> int:
        """Ends that with the KKT check of the certificates `found`, each at its strength.

        Returns how many in a row hold for the whole problem.
        """


@dataclass(slots=True)
class Candidates:
    """What a pass says of the blocks. All but the last two fields are the same on all ranks."""

    #: `min(1, strength / greatest slope)`, in the penalty's dual norm. It is 1 at a solution.
    scale: float
    #: How many blocks are away from zero; and how many at zero violate their optimality condition.
    support: float
    violators: float
    #: How many blocks each rank lists.
    listed: Sequence[float]
    #: This rank's list, in rising order: the support, the violators, and blocks that nearly are.
    blocks: Indices
    #: For each of those, its violation over its norm; infinite in the support.
    scores: Floats


class Standing(NamedTuple):
    """Where a run stands, which tells how finely its next subproblem is to be solved."""

    #: The duality gap at which it ends, and the present one if that is known.
    wanted_gap: float = 0.0
    gap: float | None = None
    #: Whether the line search shortened the last step.
    was_shortened: bool = False


class Subproblem(ABC):
    """The solver of a working set, with all that it keeps from one iteration and one strength to the next."""

    @abstractmethod
    def respond(self, problem: Any, point: Point, blocks: Indices, standing: Standing) -> Move:
        """Roughly the minimiser over `blocks` of the loss's model at `point`, plus the `problem`'s penalty.

        The last pass must have been at that point.
        """

    @abstractmethod
    def restart(self) -> None:
        """To be called when the strength has changed."""


class Selective(Penalised):
    """Its blocks can be ranked by a pass, and solved for together. This is enough for `WorkingSet`."""

    @abstractmethod
    def pass_at(self, point: Point) -> Candidates: ...

    @abstractmethod
    def subproblem(self) -> Subproblem: ...

    @abstractmethod
    def linear_gain(self, start: Point, end: Point) -> float:
        """Not collective: the objective's fall from `start` to `end`, had the loss been linear."""
