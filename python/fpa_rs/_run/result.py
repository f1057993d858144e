"""What a run reports, on the way and at its end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats

#: The statuses that mean `tol` was met.
SOLVED = ("gap", "stationarity")


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each iteration. `gap` is NaN where none was known."""

    objective: Floats
    seconds: Floats
    gap: Floats
    stationarity: Floats


@dataclass(frozen=True, eq=False)
class State:
    """What a callback is given. `x` is whole, and the callback's own to keep."""

    x: Floats
    intercept: float
    objective: float
    gap: float | None
    stationarity: float
    iteration: int
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """How a run went, whatever it solved for."""

    objective: float
    #: A proven upper bound on `objective - optimum`, or None where there is none.
    gap: float | None
    #: The length of a proximal-gradient step from the solution.
    stationarity: float
    #: Which test ended the run: "gap" or "stationarity" if it converged; otherwise "max_iter", "max_time",
    #: "callback", "terminated", "stalled", "diverged" or "no_minimiser".
    status: str
    iterations: int
    seconds: float
    history: History

    @property
    def converged(self) -> bool:
        return self.status in SOLVED

    def plot(self, ax: Any = None) -> Any:
        """Draws the gap, or else the stationarity, against time. Returns the matplotlib axes."""
        from .._plots import convergence

        return convergence(self.history, ax)

    def _contents(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.2g}"
        return (
            f"{type(self).__name__}(converged={self.converged}, status={self.status!r}, "
            f"objective={self.objective:.10g}, gap={gap}, {self._contents()}, "
            f"iterations={self.iterations}, seconds={self.seconds:.3g})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Result(Report):
    #: The solution, with exact zeros: whole, and the same on every rank.
    x: Floats
    intercept: float
    #: How many times `A` was read to find gradients, or `fun` was called.
    passes: float

    def _contents(self) -> str:
        return f"nonzeros={np.count_nonzero(self.x)}/{self.x.size}"
