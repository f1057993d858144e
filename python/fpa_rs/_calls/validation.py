"""The held-out losses of a path on each fold: one after another, or side by side.

A fold is the whole matrix, with no weight on the rows that it holds out.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._base.types import Floats
from .._driver.controls import Controls
from .._driver.path_result import nonzeros_of
from .._driver.progress import Progress
from .._losses.measures import measured
from .._matrices.matrix import mapped_bytes
from .._matrices.stacked import Stacked
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._parallel.side_by_side import lanes_for, on_threads, waves
from .._parallel.threads import team_of
from .._penalties.terms import Terms, joined_terms
from .._problems.contract import Point, Stepper
from .._problems.linear.data import Data
from .._problems.linear.posing import pose_terms
from .._problems.linear.problem import LinearProblem
from .._problems.linear.reduction import Moments, moments, reduced
from .folds import Fold, weights_of
from .follow import Failure, first_failure, follow
from .forms import may_reduce

#: A fold's measures and its nonzeros, each at every lam; and what to report, if its path has fallen short.
_Outcome = tuple[Floats, Failure | None]

#: Ranks form crews, each with a copy of `A`, only while a rank's own columns are fewer bytes than this. Past
#: that, passes outweigh exchanges, and all ranks do as well on one fold.
_CREW_BYTES = 32e6
#: The folds' Gram matrices and weights may take this much, or an eighth of `A`.
_GRAMS_BYTES = 64e6


class Validation(NamedTuple):
    """What all folds share."""

    terms: Terms
    standardize: bool
    lams: Floats
    folds: list[Fold]
    method: Stepper
    controls: Controls
    measures: tuple[str, ...] = ("loss",)


def held_out(data: Data, task: Validation, n_jobs: Any) -> tuple[Floats, Failure | None]:
    """Collective: each measure and then the nonzeros, by lam and by fold; and the first failure."""
    ranks, count, lanes = data.ranks, len(task.folds), _lanes(data, task, n_jobs)
    data = data._replace(lanes=lanes if ranks.size == 1 else 1)
    done, points = itertools.count(1), count * len(task.lams)

    def tick(folds: int = 1) -> None:
        """Any thread has solved a point, of as many `folds`."""
        solved = max(itertools.islice(done, folds))
        if progress.is_due(task.controls.elapsed()):
            progress.show(solved / points, f"{count} folds of {len(task.lams)} lams")

    def job(number: int, team: _native.Team) -> _Outcome:
        # Threads must not share a communicator.
        layout, rows = Layout(Ranks(), data.layout.count), Layout(Ranks(), data.rows.count)
        return _outcome(data._replace(layout=layout, rows=rows, team=team), task, number, tick)

    with Progress(task.controls.progress) as progress:
        if (outcomes := _reduced_outcomes(data, task, tick)) is not None:
            pass
        elif ranks.size == 1:
            outcomes = on_threads(job, count, lanes, data.team, task.controls.cancelled)
        else:
            outcomes = [
                one
                for wave in waves(count, lanes)
                for one in _on_crews(data, task, wave, partial(tick, len(wave)))
            ]
    shape = count, len(task.lams), len(task.measures) + 1
    scores = np.array([scores for scores, _ in outcomes]).reshape(shape).T
    return scores, next((failure for _, failure in outcomes if failure), None)


def _reduced_outcomes(data: Data, task: Validation, tick: Callable[[], None]) -> list[_Outcome] | None:
    """Collective: for tall data, from the Gram matrices of the test rows. None unless all points converge."""
    folds, size = task.folds, 8 * (data.A.shape[1] + data.loss.outputs) ** 2
    if not may_reduce(data, task.terms, len(task.lams), task.method, task.controls):
        return None
    if len(folds) * max(size, 8 * data.rows.total) > max(
        _GRAMS_BYTES, data.rows.ranks.total(data.A.nbytes) / 8
    ):
        return None
    weights = [[weights_of(rows, data) for rows in fold] for fold in folds]
    tested = sum(test for _, test in weights)
    is_partition = not data.rows.ranks.most(any((train + test != tested).any() for train, test in weights))
    tests, outcomes = moments(data, [test for _, test in weights]), []
    for number, ((train, test), own) in enumerate(zip(weights, tests, strict=True)):
        others = own._replace(gram=sum((other.gram for other in tests if other is not own), 0 * own.gram))
        if (part := reduced(data, others if is_partition else moments(data, [train])[0])) is None:
            return None

        def scores(
            problem: LinearProblem, point: Point, own: Moments = own, test: Floats = test
        ) -> list[float]:
            x, intercept = problem.solution(point)
            square = own.squares(x, intercept) / own.gram[-1, -1]
            known = {"loss": square / 2, "mse": square / data.loss.outputs}
            if "mae" in task.measures:
                z = data.A @ x + intercept + (0.0 if data.offset is None else data.by_row(data.offset))
                known["mae"] = measured("mae", data.loss, data.b, z, test, data.rows.ranks)
            return [known[name] for name in task.measures]

        outcomes.append(_followed(part, data, task, number, scores, tick))
        if outcomes[-1][1] is not None:
            return None
    return outcomes


def _lanes(data: Data, task: Validation, n_jobs: Any) -> int:
    """Collective.

    A checkpoint needs the main thread, and lanes would each read a streamed file for themselves.
    """
    ranks = data.ranks
    size, working, mapped = map(sum, ranks.share(data.A.nbytes, data.working_bytes, mapped_bytes(data.A)))
    if ranks.size == 1:
        entries = size / 8 if mapped <= ranks.spare_memory(mapped) else 0
        lanes = lanes_for(n_jobs, data.team.thread_count, entries, ranks, working + size / 4)
    else:
        entries = math.inf if size < _CREW_BYTES * ranks.size else 0
        lanes = lanes_for(n_jobs, data.layout.ranks.size, entries, ranks, (working + 3 * size) / ranks.size)
    return 1 if task.controls.checkpoint is not None else max(1, min(lanes, len(task.folds)))


def _on_crews(data: Data, task: Validation, wave: range, tick: Callable[[], None]) -> list[_Outcome]:
    """Collective: each fold of the `wave` on its own run of the ranks, with a copy of all columns."""
    ranks = data.layout.ranks
    if len(wave) == 1:
        return [_outcome(data, task, wave[0], tick)]
    crews = _runs(ranks.size, len(wave))
    number, members = next(pair for pair in zip(wave, crews, strict=True) if ranks.rank in pair[1])
    sources = _runs(ranks.size, len(members))[ranks.rank - members.start]
    received = (ranks.broadcast(root, (data.A, task.terms), root in sources) for root in range(ranks.size))
    shares = [share for share in received if share is not None]
    terms = joined_terms([(terms, A.shape[1] * data.loss.outputs) for A, terms in shares])
    A = Stacked([A for A, _ in shares])
    with ranks.crew(members) as crew:
        own = data._replace(
            A=A,
            layout=Layout(crew, A.shape[1] * data.loss.outputs),
            team=team_of(crew, data.team.thread_count),
        )
        outcome = _outcome(own, task._replace(terms=terms), number, tick)
    outcomes = ranks.objects(outcome)
    return [outcomes[members.start] for members in crews]


def _runs(count: int, parts: int) -> list[range]:
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _outcome(data: Data, task: Validation, number: int, tick: Callable[[], None]) -> _Outcome:
    """Collective."""
    train, test = (weights_of(rows, data) for rows in task.folds[number])
    held, ranks = np.flatnonzero(test), data.rows.ranks
    b, weights, weight = data.b[held], test[held], ranks.total(test.sum())
    fit = data.loss.datafit(b, weights, False, data.team)

    def scores(problem: LinearProblem, point: Point) -> list[float]:
        z = data.by_row(point.cache.loss.z())[held] + point.cache.loss.intercepts
        return [
            fit.evaluate(z.ravel("F")).value / weight
            if name == "loss"
            else measured(name, data.loss, b, z, weights, ranks)
            for name in task.measures
        ]

    return _followed(data.weighted(train), data, task, number, scores, tick)


def _followed(
    part: Data,
    whole: Data,
    task: Validation,
    number: int,
    scores: Callable[[LinearProblem, Point], list[float]],
    tick: Callable[[], None],
) -> _Outcome:
    """Collective: the path on a fold's training `part`, with the `scores` of each point."""
    controls, share, found = task.controls.silent(), part.total_weight / whole.total_weight, []
    if (file := task.controls.checkpoint) is not None:
        controls.checkpoint = file.with_name(f"{file.name}.fold{number + 1}")
    problem = pose_terms(part, task.terms.for_share(share), task.standardize)

    def observe(point: Point) -> None:
        found.append(scores(problem, point))
        tick()

    path = follow(problem, share * task.lams, task.method, None, controls, observe)
    back = np.argsort(np.argsort(-path.lams, kind="stable"))
    return np.column_stack([np.array(found)[back], nonzeros_of(path)]), first_failure(path)


def start_for(data: Data, task: Validation, lam: float) -> Floats | None:
    """Collective. A nonconvex problem's answer depends on the way there, so all rows go the way that folds
    did."""
    if task.terms.fold is None:
        return None
    lams, problem = np.sort(task.lams[task.lams >= lam]), pose_terms(data, task.terms, task.standardize)
    return follow(problem, lams, task.method, None, task.controls.silent()).sparse_x[[0]].toarray()[0]
