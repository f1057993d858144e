"""The one loop around every method's iterations."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._parallel import Ranks
from .._parallel.ranks import digest
from .._problem import UNEXAMINED, Certificate, Point, Problem
from .._types import Floats
from .checkpoint import Checkpoint, Saved
from .controls import Controls
from .progress import Progress
from .result import SOLVED, History, Result, State
from .stopping import Judge


class Stepper(Protocol):
    """The part of `methods.Method` that the driver uses."""

    _max_iter: int
    _patience: int

    def _iterate(self, problem: Any, point: Point, memory: dict[str, Any], tol: float) -> Iterator[Point]: ...
    def _settings(self) -> Any: ...
    def _finish(self, problem: Any, point: Point, memory: dict[str, Any]) -> Point: ...


@dataclass
class Course:
    """A run so far."""

    point: Point
    #: The method's own notes. Numbers go into checkpoints; the rest is rebuilt.
    memory: dict[str, Any] = field(default_factory=dict)
    #: For each iteration: objective, seconds, gap and stationarity.
    log: list[tuple[float, float, float, float]] = field(default_factory=list)
    certificate: Certificate = UNEXAMINED
    yardstick: float | None = None
    #: The seconds spent by the calls that this one resumes.
    earlier: float = 0.0
    #: What the last vote called for, even if the run converged at the same time.
    ending: str | None = None

    def record(self, certificate: Certificate, seconds: float) -> None:
        self.certificate = certificate
        gap = math.nan if certificate.gap is None else certificate.gap
        self.log.append((self.point.objective, self.earlier + seconds, gap, certificate.stationarity))


def drive(
    problem: Problem,
    method: Stepper,
    course: Course,
    controls: Controls,
    checkpoint: Checkpoint,
    watch: Callable[[], None],
) -> str:
    """Collective: advances `course` until a test ends it, and returns the status.

    `watch()` is called on all ranks after each iteration.
    """
    judge = Judge(problem, course.point, controls, method._patience, course.yardstick)
    steps = method._iterate(problem, course.point, course.memory, controls.tol)
    limit = len(course.log) + (method._max_iter if controls.max_iter is None else controls.max_iter)
    status = judge.verdict(course.point)
    while status is None and len(course.log) < limit:
        point = next(steps)
        if (status := judge.verdict(point)) == "diverged":
            break
        course.point, course.yardstick = point, judge.yardstick
        if status in SOLVED:
            status = _finish(problem, method, course, judge)
        course.record(judge.certificate, controls.elapsed())
        stop = controls.any_callback and _call_back(problem, course, controls)
        watch()
        ending = vote(problem.ranks, controls, checkpoint, stop)
        status, course.ending = status or ending, ending
    if status not in (*SOLVED, "no_minimiser") or course.point.is_unexamined():
        judge.settle(course.point, hurry=True)
        if status in ("stalled", None) and judge.is_closed(course.point):
            status = "gap"
    course.certificate = judge.certificate
    return status or "max_iter"


def vote(ranks: Ranks, controls: Controls, checkpoint: Checkpoint, stop: bool = False) -> str | None:
    """Collective: acts on what only some ranks know. Returns the status if any has cause to end the run."""
    late = controls.elapsed() >= controls.max_time
    terminating, stopping, timed_out = map(any, ranks.share(checkpoint.terminating, stop, late))
    return "terminated" if terminating else "callback" if stopping else "max_time" if timed_out else None


def _finish(problem: Problem, method: Stepper, course: Course, judge: Judge) -> str | None:
    """Takes the method's finishing step if the point that it leads to passes the test as well."""
    last = method._finish(problem, course.point, course.memory)
    if last is not course.point and (status := judge.verdict(last)) in SOLVED:
        course.point = last
        return status
    return judge.verdict(course.point)


def _call_back(problem: Problem, course: Course, controls: Controls) -> bool:
    x, intercept = problem.solution(course.point)
    objective, seconds, _, stationarity = course.log[-1]
    state = State(x, intercept, objective, course.certificate.gap, stationarity, len(course.log), seconds)
    return controls.callback is not None and bool(controls.callback(state))


def run(problem: Problem, method: Stepper, x0: Floats | None, controls: Controls) -> Result:
    """Collective: one whole solve, resumed from its checkpoint if there is one."""
    with Checkpoint(controls.checkpoint, problem) as checkpoint, Progress(controls.progress) as progress:
        course = Course(problem.point(x0))
        if checkpoint.path is not None:
            course.yardstick = problem.yardstick(course.point)
        if checkpoint.saved is not None:
            facts, arrays = checkpoint.saved
            memory = facts["memory"] if facts["method"] == digest(method._settings()) else {}
            course = Course(problem.point(arrays["x"]), memory, list(map(tuple, arrays["log"].tolist())))
            course.yardstick, course.earlier = facts["yardstick"], facts["seconds"]

        def watch() -> None:
            if checkpoint.path is not None:
                checkpoint.note(_state(problem, method, course, controls))
            if course.log and progress.is_due(controls.elapsed()):
                progress.show(*_how_far(course, controls.tol))

        status = drive(problem, method, course, controls, checkpoint, watch)
        watch()
    x, intercept = problem.solution(course.point)
    gap, stationarity = course.certificate[:2]
    history = History(*np.array(course.log).reshape(-1, 4).T.copy())
    seconds = course.earlier + controls.elapsed()
    return Result(
        course.point.objective,
        gap,
        stationarity,
        status,
        len(course.log),
        seconds,
        history,
        x,
        intercept,
        problem.passes(),
    )


def _state(problem: Problem, method: Stepper, course: Course, controls: Controls) -> Callable[[], Saved]:
    """Collective: what a checkpoint would hold now. The dear parts are left until it is written."""
    x, log, count = problem.solution(course.point)[0], course.log, len(course.log)
    facts = {
        "memory": {name: note for name, note in course.memory.items() if isinstance(note, (int, float))},
        "yardstick": course.yardstick,
        "seconds": course.earlier + controls.elapsed(),
    }
    return lambda: (
        facts | {"method": digest(method._settings())},
        {"x": x, "log": np.reshape(log[:count], (-1, 4))},
    )


def _how_far(course: Course, tol: float) -> tuple[float, str]:
    """The share of the digits wanted that have been found, and a description."""
    objective, _, gap, stationarity = course.log[-1]
    name, error, whole = "gap", gap, abs(objective)
    if math.isnan(gap):
        name, error, whole = "stationarity", stationarity, course.yardstick or course.log[0][3]
    error = max(error / whole if whole else 0.0, 1e-300)
    digits = math.log(error) / math.log(min(max(tol, 1e-16), 0.5))
    return digits, f"iteration {len(course.log)}, relative {name} {error:.1e}"
