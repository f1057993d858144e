"""Independent jobs, such as folds or classes, each on its own part of the threads."""

import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from .. import _native
from .._base import checks
from .ranks import Ranks
from .threads import blas_within, team_of

T = TypeVar("T")

#: Jobs on fewer entries than this are mostly Python, which threads cannot share.
_LEAST_ENTRIES = 200_000


def lanes_for(n_jobs: Any, workers: int, entries: float, ranks: Ranks, each: float) -> int:
    """Collective: how many jobs are to run at once, when `each` takes so many bytes on every rank.

    `n_jobs` counts as in joblib, but None leaves it to the number of `entries` in a job.
    """
    if n_jobs is None:
        n_jobs = workers if entries >= _LEAST_ENTRIES else 1
    if checks.count("n_jobs", n_jobs, least=-sys.maxsize) == 0:
        raise ValueError("n_jobs must not be 0")
    lanes = min(workers, n_jobs if n_jobs > 0 else workers + 1 + n_jobs)
    return max(1, round(ranks.spare_memory(lanes * each) / each - 0.49)) if lanes > 1 else 1


def waves(count: int, lanes: int) -> list[range]:
    """The jobs that run together. Those of a short last wave get more workers each."""
    return [range(start, min(start + lanes, count)) for start in range(0, count, lanes)]


def on_threads(
    job: Callable[[int, _native.Team], T],
    count: int,
    lanes: int,
    team: _native.Team,
    cancelled: threading.Event,
) -> list[T]:
    """`job(number, its_team)` for each number. An exception sets `cancelled`, for the others to stop."""
    results: list[T] = []
    for wave in waves(count, lanes):
        if len(wave) == 1:
            results.append(job(wave[0], team))
            continue
        from concurrent.futures import ThreadPoolExecutor, as_completed

        with ThreadPoolExecutor(len(wave), "fpa_rs") as pool, blas_within(team.thread_count // len(wave)):
            try:
                shares = ((team.thread_count + place) // len(wave) for place in range(len(wave)))
                futures = [
                    pool.submit(_with_team, job, number, share)
                    for number, share in zip(wave, shares, strict=True)
                ]
                for future in as_completed(futures):
                    future.result()
            except BaseException:
                cancelled.set()
                raise
        results += [future.result() for future in futures]
    return results


def _with_team(job: Callable[[int, _native.Team], T], number: int, threads: int) -> T:
    # Each calling thread has its own helpers, so the team must be made here.
    return job(number, team_of(Ranks(), threads))
