"""What a run reports, on the way and at its end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.pickles import Versioned, public
from .._base.types import Array, Floats
from .model import Fitted, predictions

#: The statuses that mean `tol` was met.
SOLVED = ("gap", "stationarity")


@public()
@dataclass(frozen=True, eq=False)
class History(Versioned):
    """Each iteration's `objective`, `seconds`, `stationarity` and `gap`; NaN where there was no gap."""

    objective: Floats
    seconds: Floats
    gap: Floats
    stationarity: Floats


@public()
@dataclass(frozen=True, eq=False)
class State(Versioned):
    """What a callback is given: `x` and `intercept` after an `iteration`, and after so many `seconds`.

    `x` is whole, and the callback's own to keep. `objective`, `gap` and `stationarity` are as in a `Result`.
    """

    x: Floats
    intercept: Any
    objective: float
    gap: float | None
    stationarity: float
    iteration: int
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Report(Versioned):
    """How a run went, whatever it solved for. `Result` describes the fields."""

    objective: float
    gap: float | None
    stationarity: float
    status: str
    iterations: int
    seconds: float
    history: History

    @property
    def converged(self) -> bool:
        return self.status in SOLVED

    def plot(self, ax: Any = None) -> Any:
        """Draws the gap, or else the stationarity, against time. Returns the matplotlib axes."""
        from .plots import convergence

        return convergence(self.history, ax)


def summary(report: Report, contents: str) -> str:
    gap = "None" if report.gap is None else f"{report.gap:.2g}"
    return (
        f"{type(report).__name__}(converged={report.converged}, status={report.status!r}, "
        f"objective={report.objective:.10g}, gap={gap}, {contents}, "
        f"iterations={report.iterations}, seconds={report.seconds:.3g})"
    )


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Result(Report, Fitted):
    """A solution, and how the run went.

    Attributes:
        x: The solution, with exact zeros: whole, and the same on every rank. Several outputs have a column
            each.
        intercept: A number, or one for each output.
        objective: The value there.
        gap: A proven upper bound on `objective - optimum`, or None where there is none.
        stationarity: The length of a proximal-gradient step from the solution.
        status: Which test ended the run: "gap" or "stationarity" if it converged; otherwise "max_iter",
            "max_time", "callback", "terminated", "stalled", "diverged" or "no_minimiser".
        iterations, seconds: What the run took.
        passes: How many times `A` was read to find gradients, or `fun` was called.
        counts: What ran, in whole numbers: "passes", rounded up; "products" with `A`, its transpose or some
            of its columns; and "exchanges" between ranks. The other keys name the routes taken, and may
            change.
        history: The course of the run.
        loss, classes: The loss's name, and a classifier's labels in order.
        names, spreads: A frame's column names; the columns' standard deviations (about zero, with no
            intercept).
        has_offset: Whether it was fitted with an offset, which `predict` then needs too.
    """

    x: Floats
    intercept: Any
    passes: float

    def predict(self, A: Any, *, offset: Any = None, kind: str = "target") -> Array:
        """For each row, the expected "target" or its class; or the "linear" prediction; or the "probability".

        A data frame's columns are matched by name. For the Cox loss, the target is the log of the relative
        hazard.
        """
        return predictions(self, A, [(self.x, self.intercept)], len(self.x), offset, kind)[0]

    def __repr__(self) -> str:
        return summary(self, f"nonzeros={np.count_nonzero(self.x)}/{self.x.size}")
