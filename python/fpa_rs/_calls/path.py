"""`path`: a penalty of one shape at many strengths."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.pickles import Versioned, public
from .._base.types import Array, Floats, Mask
from .._driver.checkpoint import Checkpoint, Saved
from .._driver.controls import Controls
from .._driver.loop import Trajectory, drive, vote
from .._driver.progress import Progress
from .._driver.result import SOLVED, State
from .._driver.warning import warn_unless_converged
from .._methods.method import Method
from .._methods.named import stepper_of
from .._parallel.joining import joined
from .._parallel.ranks import Ranks
from .._penalties.penalty import Penalty
from .._problems.contract import Stepper
from .._problems.linear.data import checked, compare_columns
from .._problems.linear.posing import pose
from .._problems.linear.problem import LinearProblem
from .grid import grid, shape_of

#: The status, gap and place to report of a path that has not converged throughout.
Failure = tuple[str, None, str]
#: After these, a path goes no further.
_STOPS = ("max_time", "callback", "terminated")


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Path(Versioned):
    """Solutions along a path. Every array has one entry, or one row, for each lam."""

    lams: Floats
    x: Floats
    intercepts: Floats
    objectives: Floats
    #: Proven bounds on `objective - optimum`; NaN where there is none.
    gaps: Floats
    statuses: Array
    iterations: Array
    seconds: float
    #: How many times `A` was read to find gradients, over the whole path.
    passes: float

    @property
    def converged(self) -> Mask:
        return np.isin(self.statuses, SOLVED)

    def plot(self, ax: Any = None, names: Any = None) -> Any:
        """Draws the coefficients against lam, the leading ones by their `names`. Returns the axes."""
        from .._driver.plots import coefficients

        return coefficients(self.lams, self.x, names, ax)

    def __repr__(self) -> str:
        nonzeros = np.count_nonzero(self.x[[0, -1]], axis=1)
        return (
            f"Path(lams={self.lams[0]:.4g} to {self.lams[-1]:.4g}, nonzeros={nonzeros[0]} to {nonzeros[1]}, "
            f"converged={self.converged.sum()}/{len(self.lams)}, seconds={self.seconds:.3g})"
        )


def path(
    A: Any,
    b: ArrayLike,
    penalty: Penalty | None = None,
    *,
    lams: ArrayLike | None = None,
    n_lams: int = 100,
    lam_ratio: float | None = None,
    loss: str = "squared",
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    standardize: bool = False,
    x0: ArrayLike | None = None,
    method: Method | str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    comm: Any = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Path:
    """Solves at many strengths in one computation, from the greatest down, and certifies each.

    Args:
        penalty: The penalty's shape; by default `L1`. Each lam takes the place of its `lam` (for `L1L2`, its
            `l1`), and a second strength keeps its ratio to that one.
        lams: The strengths, in the order in which the result has them. By default, `n_lams` of them, evenly
            spaced in the logarithm from `lam_max` down to `lam_ratio` times that.
        lam_ratio: By default 0.01 if there are more columns than rows, and otherwise 0.001.
        max_iter: A limit for each lam, whereas `max_time` is for them all.

    The other arguments are those of `solve`. If the path is stopped, the lams that it did not reach have the
    last solution that it did, and the gap of that solution at their own strength.
    """
    with joined(comm, "path") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, callback, progress, checkpoint)
        stepper = stepper_of(method, ranks)
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks)
        compare_columns(A, penalty, bounds, x0)
        start = None if x0 is None else checks.vector("x0", x0, None, "column")
        problem = pose(data, shape_of(penalty), bounds, standardize)
        stepper.check(problem)
        lams, first = grid(problem, lams, n_lams, lam_ratio)
        result = follow(problem, lams, stepper, start if first is None else first, controls)
    if failure := first_failure(result):
        warn_unless_converged(*failure)
    return result


def first_failure(result: Path) -> Failure | None:
    if result.converged.all():
        return None
    failed = np.flatnonzero(~result.converged)
    where = f" at {len(failed)} of {len(result.lams)} lams, such as {result.lams[failed[0]]:.4g}"
    return str(result.statuses[failed[0]]), None, where


class _Points:
    """The points solved so far, held by their nonzeros, from the greatest lam down."""

    def __init__(self) -> None:
        self.columns: list[Array] = []
        self.values: list[Floats] = []
        #: For each point: intercept, objective, gap and iterations.
        self.numbers: list[tuple[float, ...]] = []
        self.statuses: list[str] = []
        #: This rank's nonzeros at the last points, which `columns` and `values` do not have yet.
        self._own: list[tuple[Array, Floats]] = []

    def add(self, problem: LinearProblem, trajectory: Trajectory, status: str) -> None:
        self._own.append(problem.nonzeros(trajectory.point))
        gap = math.nan if trajectory.certificate.gap is None else trajectory.certificate.gap
        self.numbers.append(
            (trajectory.point.cache.loss.intercept, trajectory.point.objective, gap, len(trajectory.log))
        )
        self.statuses.append(status)

    def gather(self, ranks: Ranks) -> None:
        """Collective: completes `columns` and `values`."""
        if not self._own:
            return
        sizes = [len(columns) for columns, _ in self._own]
        own = np.repeat(np.arange(len(sizes)), sizes), *map(np.concatenate, zip(*self._own, strict=True))
        table = ranks.concatenate(np.column_stack(own))
        table = table[table[:, 0].argsort(kind="stable")]
        ends = table[:, 0].searchsorted(np.arange(1, len(sizes)))
        self.columns += np.split(table[:, 1].astype(np.int64), ends)
        self.values += np.split(table[:, 2], ends)
        self._own = []

    def saved(self, count: int, x: Floats, tol: float) -> Saved:
        """A checkpoint of the first `count` points, and of the next one's `x` so far."""
        return {"statuses": self.statuses[:count], "tol": tol}, {
            "x": x,
            "sizes": np.array([len(columns) for columns in self.columns[:count]], np.int64),
            "columns": np.concatenate([np.empty(0, np.int64), *self.columns[:count]]),
            "values": np.concatenate([np.empty(0), *self.values[:count]]),
            "numbers": np.reshape(self.numbers[:count], (-1, 4)),
        }

    def load(self, facts: dict[str, Any], arrays: dict[str, Array], tol: float) -> None:
        """Takes over the leading points that met a tolerance as tight as `tol`."""
        statuses = facts["statuses"] if facts["tol"] <= tol else []
        count = next((i for i, status in enumerate(statuses) if status not in SOLVED), len(statuses))
        ends = arrays["sizes"].cumsum()
        self.columns, self.values = (np.split(arrays[name], ends)[:count] for name in ("columns", "values"))
        self.numbers, self.statuses = list(map(tuple, arrays["numbers"][:count].tolist())), statuses[:count]


def follow(
    problem: LinearProblem, lams: Floats, method: Stepper, x0: Floats | None, controls: Controls
) -> Path:
    """Collective: the path of a problem whose penalty has unit strength."""
    order, points, ranks = np.argsort(-lams, kind="stable"), _Points(), problem.ranks
    x = np.zeros((len(lams), problem.data.layout.total))  # If this cannot be had, better to know now.
    with (
        Checkpoint(controls.checkpoint, problem, "path", lams) as checkpoint,
        Progress(controls.progress) as progress,
    ):
        if checkpoint.saved is not None:
            points.load(*checkpoint.saved, controls.tol)
            x0 = checkpoint.saved[1]["x"]
        trajectory, status = Trajectory(problem.point(x0)), ""

        def watch() -> None:
            if checkpoint.path is not None:
                points.gather(ranks)
                checkpoint.note(
                    partial(
                        points.saved,
                        len(points.statuses),
                        problem.solution(trajectory.point)[0],
                        controls.tol,
                    )
                )
            if progress.is_due(controls.elapsed()):
                progress.show(len(points.statuses) / len(lams), f"{len(points.statuses)} of {len(lams)} lams")

        for lam in lams[order[len(points.statuses) :]].tolist():
            trajectory = Trajectory(problem.with_strength(lam, trajectory.point), trajectory.notes)
            if status in _STOPS:
                trajectory.certificate = problem.examine(trajectory.point)
            else:
                status = drive(problem, method, trajectory, controls, checkpoint, watch)
            points.add(problem, trajectory, status)
            watch()
            if status not in _STOPS:
                status = trajectory.ending or vote(ranks, controls, checkpoint) or status

    points.gather(ranks)
    for row, columns, values in zip(order, points.columns, points.values, strict=True):
        x[row, columns] = values
    back = np.argsort(order)
    intercepts, objectives, gaps, iterations = np.array(points.numbers)[back].T
    return Path(
        lams,
        x,
        intercepts,
        objectives,
        gaps,
        np.array(points.statuses)[back],
        iterations.astype(int),
        controls.elapsed(),
        problem.passes(),
    )
