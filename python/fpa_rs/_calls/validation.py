"""The held-out losses of a path on each fold: one after another, or side by side.

A fold is the whole matrix, with no weight on the rows that it holds out.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._base.types import Floats
from .._driver.controls import Controls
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
from .folds import Fold, weights_of
from .follow import Failure, first_failure, follow

#: A fold's mean held-out loss at each lam; and what to report, if its path has fallen short.
_Outcome = tuple[Floats, Failure | None]

#: Ranks form crews, each with a copy of `A`, only while a rank's own columns are fewer bytes than this. Past
#: that, passes outweigh exchanges, and all ranks do as well on one fold.
_CREW_BYTES = 32e6


class Validation(NamedTuple):
    """What all folds share."""

    terms: Terms
    standardize: bool
    lams: Floats
    folds: list[Fold]
    method: Stepper
    controls: Controls


def held_out(data: Data, task: Validation, n_jobs: Any) -> tuple[Floats, Failure | None]:
    """Collective: the mean held-out loss at each lam in each fold, and the first failure."""
    ranks, count, lanes = data.ranks, len(task.folds), _lanes(data, task, n_jobs)
    if ranks.size == 1:
        # Threads must not share a communicator.
        layout, rows = Layout(Ranks(), data.layout.count), Layout(Ranks(), data.rows.count)

        def job(number: int, team: _native.Team) -> _Outcome:
            return _outcome(
                data._replace(layout=layout, rows=rows, team=team), task, number, is_quiet=number % lanes > 0
            )

        outcomes = on_threads(job, count, lanes, data.team, task.controls.cancelled)
    else:
        outcomes = [outcome for wave in waves(count, lanes) for outcome in _on_crews(data, task, wave)]
    scores = np.array([scores for scores, _ in outcomes]).reshape(count, len(task.lams)).T
    return scores, next((failure for _, failure in outcomes if failure), None)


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


def _on_crews(data: Data, task: Validation, wave: range) -> list[_Outcome]:
    """Collective: each fold of the `wave` on its own run of the ranks, with a copy of all columns."""
    ranks = data.layout.ranks
    if len(wave) == 1:
        return [_outcome(data, task, wave[0])]
    crews = _runs(ranks.size, len(wave))
    number, members = next(pair for pair in zip(wave, crews, strict=True) if ranks.rank in pair[1])
    sources = _runs(ranks.size, len(members))[ranks.rank - members.start]
    received = (ranks.broadcast(root, (data.A, task.terms), root in sources) for root in range(ranks.size))
    shares = [share for share in received if share is not None]
    terms = joined_terms([(terms, A.shape[1]) for A, terms in shares])
    A = Stacked([A for A, _ in shares])
    with ranks.crew(members) as crew:
        own = data._replace(A=A, layout=Layout(crew, A.shape[1]), team=team_of(crew, data.team.thread_count))
        outcome = _outcome(own, task._replace(terms=terms), number)
    outcomes = ranks.objects(outcome)
    return [outcomes[members.start] for members in crews]


def _runs(count: int, parts: int) -> list[range]:
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _outcome(data: Data, task: Validation, number: int, is_quiet: bool = False) -> _Outcome:
    """Collective."""
    (train, test), controls = task.folds[number], copy.copy(task.controls)
    if is_quiet:
        controls.progress = False
    if controls.checkpoint is not None:
        controls.checkpoint = controls.checkpoint.with_name(f"{controls.checkpoint.name}.fold{number + 1}")
    part, tested = data.weighted(weights_of(train, data)), weights_of(test, data)
    held, losses = np.flatnonzero(tested), []
    fit = data.loss.datafit(data.b[held], tested[held], False, data.team)

    def observe(point: Point) -> None:
        losses.append(fit.evaluate(point.cache.loss.z()[held] + point.cache.loss.intercept).value)

    lams = task.lams * (part.total_weight / data.total_weight)
    path = follow(pose_terms(part, task.terms, task.standardize), lams, task.method, None, controls, observe)
    back = np.argsort(np.argsort(-lams, kind="stable"))
    return np.array(losses)[back] / data.rows.ranks.total(tested.sum()), first_failure(path)
