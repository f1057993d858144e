"""Follows a path from the greatest strength down, several points to each read of `A` where it can."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.types import Floats
from .._driver.checkpoint import Checkpoint
from .._driver.controls import Controls
from .._driver.loop import Trajectory, drive, vote
from .._driver.path_result import Path
from .._driver.progress import Progress
from .._driver.result import SOLVED
from .._problems.contract import Point, Stepper
from .._problems.linear.problem import LinearProblem
from .._problems.linear.scope import Scope
from .._problems.linear.trail import Trail
from .points import Points

#: The status, gap and place to report of a path that has not converged throughout.
Failure = tuple[str, None, str]
#: After these, a path goes no further.
_STOPS = ("max_time", "callback", "terminated")


def first_failure(result: Path) -> Failure | None:
    if result.converged.all():
        return None
    failed = np.flatnonzero(~result.converged)
    where = f" at {len(failed)} of {len(result.lams)} lams, such as {result.lams[failed[0]]:.4g}"
    return str(result.statuses[failed[0]]), None, where


def follow(
    problem: LinearProblem,
    lams: Floats,
    method: Stepper,
    x0: Floats | None,
    controls: Controls,
    observe: Callable[[Point], None] | None = None,
) -> Path:
    """Collective: the path of a problem whose penalty has unit strength. Each point is shown to `observe`."""
    order, points = np.argsort(-lams, kind="stable"), Points()
    with (
        Checkpoint(controls.checkpoint, problem, "path", lams) as checkpoint,
        Progress(controls.progress) as progress,
    ):
        x0 = x0 if checkpoint.start is None else checkpoint.start
        if checkpoint.saved is not None:
            points.load(*checkpoint.saved, controls.tol)
            x0 = checkpoint.saved[1]["x"]
        for columns, values in zip(points.columns, points.values, strict=True):
            if observe is not None:
                observe(problem.point(np.bincount(columns, values, problem.data.layout.total).astype(float)))
        _Follower(
            problem,
            lams[order],
            method,
            controls,
            checkpoint,
            progress,
            points,
            observe,
            Trajectory(problem.point(x0)),
            Trail(problem),
        ).run()
    return points.path(lams, order, problem, controls.elapsed())


@dataclass
class _Follower:
    """Every method is collective."""

    problem: LinearProblem
    #: In falling order.
    lams: Floats
    method: Stepper
    controls: Controls
    checkpoint: Checkpoint
    progress: Progress
    points: Points
    observe: Callable[[Point], None] | None
    #: That of the last strength tried.
    trajectory: Trajectory
    trail: Trail
    #: The status that has stopped the path, if any has.
    stop: str | None = None

    def run(self) -> None:
        points, lams = self.points, self.lams
        # A callback is shown each gap at once, so none can wait to be confirmed.
        scope = Scope(self.problem) if self.method.is_selective and not self.controls.any_callback else None
        while len(points) < len(lams):
            status = self._solve(float(lams[len(points)]))
            self._accept(self.trajectory, status)
            while (
                scope
                and scope.is_worthwhile
                and status in SOLVED
                and not self.stop
                and self._solve_within(scope)
            ):
                pass

    def _solve_within(self, scope: Scope) -> bool:
        """Solves the next few points in a scope. Returns whether there were any, and all were confirmed."""
        ahead = self.lams[len(self.points) :]
        if not (count := scope.narrow_for(self.trajectory.point, self.lams[len(self.points) - 1], ahead)):
            return False
        solved: list[tuple[Trajectory, str]] = []
        wanted = "gap" if self.problem.is_convex else "stationarity"
        for lam in ahead[:count].tolist():
            if (
                self.stop
                or (status := self._solve(lam)) != wanted
                or self.trajectory.certificate.witness is None
            ):
                break
            solved.append((self.trajectory, status))
        confirmed = scope.widen(
            [(lam, one.certificate) for lam, (one, _) in zip(ahead, solved, strict=False)]
        )
        for trajectory, status in solved[:confirmed]:
            self._accept(trajectory, status)
        if confirmed < len(solved):
            point = solved[confirmed][0].point
            self.trajectory = Trajectory(
                self.problem.valued(point.x, fit=point.cache.loss), self.trajectory.notes
            )
        return confirmed == count

    def _solve(self, lam: float) -> str:
        problem, controls, trail, last = self.problem, self.controls, self.trail, self.trajectory.point
        start = problem.with_strength(lam, last) if self.stop else trail.start(lam, last)
        self.trajectory = trajectory = Trajectory(start, self.trajectory.notes)
        if self.stop:
            trajectory.certificate = problem.examine(trajectory.point)
            return self.stop
        # A guess lacks the blocks that enter, and a line through points that took no step leads nowhere.
        status = drive(
            problem, self.method, trajectory, controls, self.checkpoint, self._watch, must_step=trail.is_begun
        )
        if status in SOLVED:
            trail.add(trajectory.point)
        self.stop = (
            status
            if status in _STOPS
            else trajectory.ending or vote(problem.ranks, controls, self.checkpoint)
        )
        return status

    def _accept(self, trajectory: Trajectory, status: str) -> None:
        self.points.add(self.problem, trajectory, status)
        if self.observe is not None:
            self.observe(trajectory.point)
        self._watch()

    def _watch(self) -> None:
        points, count = self.points, len(self.points)
        if self.checkpoint.path is not None:
            points.gather(self.problem.column_ranks)
            x = self.problem.solution(self.trajectory.point)[0]
            self.checkpoint.note(partial(points.saved, count, x, self.controls.tol))
        if self.progress.is_due(self.controls.elapsed()):
            self.progress.show(count / len(self.lams), f"{count} of {len(self.lams)} lams")
