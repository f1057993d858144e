"""All folds of a cross-validation: one after another, or side by side on threads or on ranks."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from .. import _native
from .._driver.progress import Progress
from .._matrices.matrix import has_entries, mapped_bytes
from .._matrices.stacked import Stacked
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._parallel.side_by_side import lanes_for, on_threads, waves
from .._parallel.threads import team_of
from .._penalties.terms import joined_terms
from .._problems.linear.data import Data
from .fold_paths import Outcome, Validation, outcome_of, reduced_outcomes
from .votes import Votes, votes_of

#: Ranks form crews, each with a copy of `A`, only while a rank's own columns are fewer bytes than this. Past
#: that, passes outweigh exchanges, and all ranks do as well on one fold.
_CREW_BYTES = 32e6


def held_out(data: Data, task: Validation, n_jobs: Any) -> Votes:
    """Collective."""
    ranks, count, lanes = data.ranks, len(task.folds), _lanes(data, task, n_jobs)
    data = data._replace(lanes=lanes if ranks.size == 1 else 1)
    done, points = itertools.count(1), count * len(task.lams)

    def tick(folds: int = 1) -> None:
        """Any thread has solved a point, of as many `folds`."""
        solved = max(itertools.islice(done, folds))
        if progress.is_due(task.controls.elapsed()):
            progress.show(solved / points, f"{count} folds of {len(task.lams)} lams")

    def job(number: int, team: _native.Team) -> Outcome:
        # Threads must not share a communicator.
        layout, rows = Layout(Ranks(), data.layout.count), Layout(Ranks(), data.rows.count)
        return outcome_of(data._replace(layout=layout, rows=rows, team=team), task, number, tick)

    with Progress(task.controls.progress) as progress:
        outcomes = reduced_outcomes(data, task, tick) or []
        if not outcomes and ranks.size == 1:
            outcomes = on_threads(job, count, lanes, data.team, task.controls.cancelled)
        for wave in () if outcomes else waves(count, lanes):
            outcomes += _on_crews(data, task, wave, partial(tick, len(wave)))
    return votes_of(outcomes, task.measures[0])


def _lanes(data: Data, task: Validation, n_jobs: Any) -> int:
    """Collective.

    A checkpoint needs the main thread, and lanes would each read a streamed file for themselves.
    """
    ranks = data.ranks
    if not has_entries(data.A):  # An operator may be safe neither to call from two threads nor to send.
        return 1
    size, working, mapped = map(sum, ranks.share(data.A.nbytes, data.working_bytes, mapped_bytes(data.A)))
    if ranks.size == 1:
        entries = size / 8 if mapped <= ranks.spare_memory(mapped) else 0
        lanes = lanes_for(n_jobs, data.team.thread_count, entries, ranks, working + size / 4)
    else:
        entries = math.inf if size < _CREW_BYTES * ranks.size else 0
        lanes = lanes_for(n_jobs, data.layout.ranks.size, entries, ranks, (working + 3 * size) / ranks.size)
    return 1 if task.controls.checkpoint is not None else max(1, min(lanes, len(task.folds)))


def _on_crews(data: Data, task: Validation, wave: range, tick: Callable[[], None]) -> list[Outcome]:
    """Collective: each fold of the `wave` on its own run of the ranks, with a copy of all columns."""
    ranks = data.layout.ranks
    if len(wave) == 1:
        return [outcome_of(data, task, wave[0], tick)]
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
        outcome = outcome_of(own, task._replace(terms=terms), number, tick)
    outcomes = ranks.objects(outcome)
    return [outcomes[members.start] for members in crews]


def _runs(count: int, parts: int) -> list[range]:
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
