"""The one loop around every method's iterations."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.types import Floats
from .._parallel.ranks import Ranks, digest
from .._problems.contract import UNEXAMINED, Certificate, Point, Problem, Stepper
from .checkpoint import Checkpoint, Saved
from .controls import Controls
from .progress import Progress
from .result import SOLVED, History, Result, State
from .stopping import StoppingRule

_MOST_WAITS = 20


@dataclass
class Trajectory:
    """A run so far."""

    #: Its `exact` one takes over, if this stalls.
    problem: Any
    point: Point
    #: The method's own notes. Numbers go into checkpoints; the rest is rebuilt.
    notes: dict[str, Any] = field(default_factory=dict)
    #: For each iteration: objective, seconds, gap and stationarity.
    log: list[tuple[float, float, float, float]] = field(default_factory=list)
    certificate: Certificate = UNEXAMINED
    initial_stationarity: float | None = None
    #: The seconds spent by the calls that this one resumes.
    earlier: float = 0.0
    #: What the last vote called for, even if the run converged at the same time.
    ending: str | None = None

    def record(self, certificate: Certificate, seconds: float) -> None:
        self.certificate = certificate
        gap = math.nan if certificate.gap is None else certificate.gap
        self.log.append((self.point.objective, self.earlier + seconds, gap, certificate.stationarity))


def drive(
    method: Stepper,
    trajectory: Trajectory,
    controls: Controls,
    checkpoint: Checkpoint,
    watch: Callable[[], None],
    must_step: bool = False,
) -> str:
    """Collective: advances `trajectory` until a test ends it, and returns the status.

    `watch()` is called on all ranks after each iteration. With `must_step`, only an exact start is accepted.
    """
    method = trajectory.problem.stepper(method)
    limit = len(trajectory.log) + (method.max_iter if controls.max_iter is None else controls.max_iter)
    status = _advance(method, trajectory, controls, checkpoint, watch, limit, must_step)
    if status == "stalled" and (exact := trajectory.problem.exact(trajectory.point)) is not None:
        (trajectory.problem, trajectory.point), trajectory.notes = exact, {}
        # A run that has been told to end gets only its certificate.
        limit = len(trajectory.log) if trajectory.ending else limit
        status = _advance(method, trajectory, controls, checkpoint, watch, limit, must_step=False)
        status = status if status in SOLVED else trajectory.ending or status
    return status


def _advance(
    method: Stepper,
    trajectory: Trajectory,
    controls: Controls,
    checkpoint: Checkpoint,
    watch: Callable[[], None],
    limit: int,
    must_step: bool,
) -> str:
    """Collective: `drive` on one problem, until the trajectory has `limit` iterations at most."""
    problem = trajectory.problem
    problem.is_late = controls.is_late
    rule = StoppingRule(problem, trajectory.point, controls, method.patience, trajectory.initial_stationarity)
    steps = method.iterate(problem, trajectory.point, trajectory.notes, controls.tol)
    status, waited = rule.status_at(trajectory.point), 0
    if must_step and status == "gap" and rule.certificate.stationarity > 0:
        status = None
    while status is None and len(trajectory.log) < limit:
        point = next(steps)
        if (status := rule.status_at(point)) == "diverged":
            break
        trajectory.point, trajectory.initial_stationarity = point, rule.initial_stationarity
        if status in SOLVED:
            waited += 1
            status = _finish(
                problem, method, trajectory, rule, waited < _MOST_WAITS and len(trajectory.log) + 1 < limit
            )
        trajectory.record(rule.certificate, controls.elapsed())
        stop = controls.any_callback and _call_back(problem, trajectory, controls)
        watch()
        ending = vote(problem.ranks, controls, checkpoint, stop)
        # A step that was cut short may seem to have stalled.
        status, trajectory.ending = (ending if status == "stalled" else None) or status or ending, ending
    if status not in (*SOLVED, "no_minimiser") or trajectory.point.is_unexamined():
        rule.refine(trajectory.point, is_final=True)
        if status in ("stalled", None) and rule.is_closed(trajectory.point):
            status = "gap"
    trajectory.certificate = rule.certificate
    if trajectory.log and trajectory.log[-1][3] == math.inf:  # The last point has been examined after all.
        trajectory.record(rule.certificate, trajectory.log.pop()[1] - trajectory.earlier)
    if status in SOLVED and problem.lacks_minimiser(rule.start):
        status, trajectory.certificate = "no_minimiser", rule.certificate._replace(gap=None)
    return status or "max_iter"


def vote(ranks: Ranks, controls: Controls, checkpoint: Checkpoint, stop: bool = False) -> str | None:
    """Collective: acts on what only some ranks know. Returns the status if any has cause to end the run."""
    if controls.cancelled.is_set():
        return "callback"
    if checkpoint.path is None and not controls.any_callback and controls.max_time == math.inf:
        return None
    late = controls.elapsed() >= controls.max_time
    terminating, stopping, timed_out = map(any, ranks.share(checkpoint.terminating, stop, late))
    return "terminated" if terminating else "callback" if stopping else "max_time" if timed_out else None


def _finish(
    problem: Problem, method: Stepper, trajectory: Trajectory, rule: StoppingRule, may_wait: bool
) -> str | None:
    """Takes the method's finishing step if the point that it leads to passes the test as well.

    If it does not, and there is no gap to show that the step is needless, the run may wait until it does.
    """
    last = method.finish(problem, trajectory.point, trajectory.notes)
    if last is not trajectory.point and (status := rule.status_at(last)) in SOLVED:
        trajectory.point = last
        return status
    status = rule.status_at(trajectory.point)
    return None if may_wait and status == "stationarity" and last is not trajectory.point else status


def _call_back(problem: Problem, trajectory: Trajectory, controls: Controls) -> bool:
    x, intercept = problem.solution(trajectory.point)
    objective, seconds, _, stationarity = trajectory.log[-1]
    state = State(
        x, intercept, objective, trajectory.certificate.gap, stationarity, len(trajectory.log), seconds
    )
    return controls.callback is not None and bool(controls.callback(state))


def run(problem: Problem, method: Stepper, x0: Floats | None, controls: Controls) -> Result:
    """Collective: one whole solve, resumed from its checkpoint if there is one."""
    with Checkpoint(controls.checkpoint, problem) as checkpoint, Progress(controls.progress) as progress:
        trajectory = Trajectory(problem, problem.point(x0))
        if checkpoint.path is not None:
            trajectory.initial_stationarity = problem.initial_stationarity(trajectory.point)
        if checkpoint.start is not None:
            trajectory.point = problem.point(checkpoint.start)
        if checkpoint.saved is not None:
            facts, arrays = checkpoint.saved
            notes = facts["memory"] if facts["method"] == digest(method.settings) else {}
            trajectory = Trajectory(
                problem, problem.point(arrays["x"]), notes, list(map(tuple, arrays["log"].tolist()))
            )
            trajectory.initial_stationarity, trajectory.earlier = facts["yardstick"], facts["seconds"]

        def watch() -> None:
            if checkpoint.path is not None:
                checkpoint.note(_state(method, trajectory, controls))
            if trajectory.log and progress.is_due(controls.elapsed()):
                progress.show(*_how_far(trajectory, controls.tol))

        status = drive(method, trajectory, controls, checkpoint, watch)
        watch()
    problem = trajectory.problem
    x, intercept = problem.solution(trajectory.point)
    gap, stationarity = trajectory.certificate[:2]
    history = History(*np.array(trajectory.log).reshape(-1, 4).T.copy())
    seconds = trajectory.earlier + controls.elapsed()
    return Result(
        trajectory.point.objective,
        gap,
        stationarity,
        status,
        len(trajectory.log),
        seconds,
        history,
        x,
        intercept,
        problem.passes(),
        counts=problem.counts(),
        **problem.about(),
    )


def _state(method: Stepper, trajectory: Trajectory, controls: Controls) -> Callable[[], Saved]:
    """Collective: what a checkpoint would hold now. The costly parts wait until it is written."""
    x, log, count = trajectory.problem.solution(trajectory.point)[0], trajectory.log, len(trajectory.log)
    facts = {
        "memory": {name: note for name, note in trajectory.notes.items() if isinstance(note, (int, float))},
        "yardstick": trajectory.initial_stationarity,
        "seconds": trajectory.earlier + controls.elapsed(),
    }
    return lambda: (
        facts | {"method": digest(method.settings)},
        {"x": x, "log": np.reshape(log[:count], (-1, 4))},
    )


def _how_far(trajectory: Trajectory, tol: float) -> tuple[float, str]:
    """The share of the digits wanted that have been found, and a description."""
    objective, _, gap, stationarity = trajectory.log[-1]
    name, error, whole = "gap", gap, abs(objective)
    if math.isnan(gap):
        name, error, whole = (
            "stationarity",
            stationarity,
            trajectory.initial_stationarity or trajectory.log[0][3],
        )
    error = max(error / whole if whole else 0.0, 1e-300)
    digits = math.log(error) / math.log(min(max(tol, 1e-16), 0.5))
    return digits, f"iteration {len(trajectory.log)}, relative {name} {error:.1e}"
