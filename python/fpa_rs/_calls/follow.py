"""Follows a path from the greatest strength down, several points to each read of `A` where it can."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Floats
from .._driver.checkpoint import Checkpoint
from .._driver.controls import Controls
from .._driver.loop import Trajectory, drive, vote
from .._driver.path_result import Path
from .._driver.progress import Progress
from .._driver.result import SOLVED
from .._problems.contract import Point, Stepper
from .._problems.extrapolation import Extrapolation
from .._problems.penalised import Penalised, Screening
from .deferred import Deferred
from .points import Points

#: Is shown each point of a path, with the problem that it is of.
Observer = Callable[[Any, Point], None]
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
    problem: Penalised,
    lams: Floats,
    method: Stepper,
    x0: Floats | None,
    controls: Controls,
    observe: Observer | None = None,
) -> Path:
    """Collective: the path of a problem whose penalty has unit strength."""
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
                observe(
                    problem, problem.point(np.bincount(columns, values, problem.shape.columns).astype(float))
                )
        start = Trajectory(problem, problem.point(x0))
        follower = _Follower(lams[order], method, controls, checkpoint, progress, points, observe, start)
        follower.run()
    return points.path(lams, order, follower.trajectory.problem, controls.elapsed())


@dataclass
class _Follower:
    """Every method is collective."""

    #: In falling order.
    lams: Floats
    method: Stepper
    controls: Controls
    checkpoint: Checkpoint
    progress: Progress
    points: Points
    observe: Observer | None
    #: That of the last strength tried.
    trajectory: Trajectory
    extrapolation: Extrapolation = field(default_factory=Extrapolation)
    #: The status that has stopped the path, if any has.
    stop: str | None = None

    def run(self) -> None:
        screening = self.trajectory.problem.screening() if self.method.is_selective else None
        while len(self.points) < len(self.lams):
            status = self._solve(float(self.lams[len(self.points)]), self.controls)
            self._accept(self.trajectory, status)
            while screening and status in SOLVED and not self.stop and self._solve_screened(screening):
                pass

    def _solve_screened(self, screening: Screening) -> bool:
        """Solves the next few points on the blocks that are kept. Returns whether all were confirmed."""
        done = len(self.points)
        if not (count := screening.restrict(self.trajectory.point, self.lams[done - 1], self.lams[done:])):
            return False
        solved: list[tuple[Trajectory, Deferred]] = []
        status = "gap" if self.trajectory.problem.is_convex else "stationarity"
        for lam in self.lams[done : done + count].tolist():
            controls = self.controls.with_callback(deferred := Deferred())
            if self.stop or self._solve(lam, controls) != status or self.trajectory.certificate.dual is None:
                break
            solved.append((self.trajectory, deferred))
        confirmed = screening.check([(one.problem.strength, one.certificate) for one, _ in solved])
        for trajectory, deferred in solved[:confirmed]:
            if (last := self._show(trajectory, deferred)) is not None:
                self.trajectory, self.stop = last, "callback"
                self._accept(last, status if last is trajectory else "callback")
                return False
            self._accept(trajectory, status)
        if confirmed < len(solved):
            self.trajectory = solved[confirmed][0]
        return confirmed == count

    def _show(self, trajectory: Trajectory, deferred: Deferred) -> Trajectory | None:
        """Calls back for a confirmed point's iterations. If that asks to stop: the trajectory up to there."""
        problem, callback = trajectory.problem, self.controls.callback
        for state in deferred.states(trajectory):
            x = state.x.copy()
            if problem.ranks.most(callback is not None and bool(callback(state))):
                if state.iteration == len(trajectory.log):
                    return trajectory
                point = problem.point(x)
                return Trajectory(
                    problem, point, {}, trajectory.log[: state.iteration], problem.examine(point)
                )
        return None

    def _solve(self, lam: float, controls: Controls) -> str:
        last, problem = self.trajectory, self.trajectory.problem.at_strength(lam)
        if self.stop:
            point = problem.revalued(last.point)
            self.trajectory = Trajectory(problem, point, certificate=problem.examine(point))
            return self.stop
        self.trajectory = new = Trajectory(problem, self.extrapolation.start(problem, last.point), last.notes)
        # A guessed start must be followed by a step: it lacks the blocks that enter.
        status = drive(self.method, new, controls, self.checkpoint, self._watch, self.extrapolation.is_begun)
        if status in SOLVED:
            self.extrapolation.add(new.problem, new.point)
        self.stop = (
            status if status in _STOPS else new.ending or vote(problem.ranks, controls, self.checkpoint)
        )
        return status

    def _accept(self, trajectory: Trajectory, status: str) -> None:
        self.points.add(trajectory, status)
        if self.observe is not None:
            self.observe(trajectory.problem, trajectory.point)
        self._watch()

    def _watch(self) -> None:
        points, count, problem = self.points, len(self.points), self.trajectory.problem
        if self.checkpoint.path is not None:
            points.gather(problem.column_ranks)
            x = problem.solution(self.trajectory.point)[0]
            self.checkpoint.note(partial(points.saved, count, x, self.controls.tol))
        if self.progress.is_due(self.controls.elapsed()):
            self.progress.show(count / len(self.lams), f"{count} of {len(self.lams)} lams")
