"""How many threads a rank should run, in the kernels and in NumPy's BLAS."""

import collections
import contextlib
import functools
import math
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from .. import _native
from .._base import cgroups, checks
from . import launcher
from .ranks import Ranks, own_cores

_MOST = 1024
#: Variables that limit one process's threads: OpenMP's, which joblib sets in its workers, Slurm's and PBS's.
_OF_PROCESS = ("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "SLURM_CPUS_PER_TASK", "NCPUS")
#: Variables that count the job's cores on this node: of Slurm, Torque and Grid Engine.
_OF_NODE = ("SLURM_CPUS_ON_NODE", "PBS_NUM_PPN", "NSLOTS")


def team_of(ranks: Ranks, threads: int | None, by_rows: bool = False) -> _native.Team:
    """Collective: the kernels' team."""
    return _native.Team(
        count_for(ranks, threads), ranks.rank, ranks.size, by_rows, ranks if ranks.size > 1 else None
    )


def count_for(ranks: Ranks, threads: int | None) -> int:
    """Collective. All ranks get one count, so that their sums round alike."""
    neighbours = ranks.neighbours()
    if threads is not None:
        count = checks.count("threads", threads, most=_MOST)
    else:
        count = min(launcher.number("RAYON_NUM_THREADS") or fair_share(neighbours), _MOST)
    return int(min(ranks.share(count)[0]))


def fair_share(neighbours: dict[int, set[int]]) -> int:
    """This rank's cores, each divided among the `neighbours` that may run on it, within every limit."""
    cores = own_cores()
    share: float = len(cores)
    if len(neighbours) > 1:
        users = collections.Counter(core for theirs in neighbours.values() for core in theirs)
        share = sum(1 / max(users[core], 1) for core in cores)
    # The launcher also knows of ranks outside this communicator.
    on_node = max(len(neighbours), launcher.local_size())
    of_node = [cgroups.cores(), *_limits(_OF_NODE), _node_cores() if on_node > len(neighbours) else math.inf]
    return max(1, int(min([share, min(of_node) / on_node, *_limits(_OF_PROCESS)]) + 1e-6))


def _limits(names: tuple[str, ...]) -> list[int]:
    return [limit for name in names if name in os.environ and (limit := launcher.number(name))]


@functools.cache
def _node_cores() -> int:
    return os.cpu_count() or 1


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextlib.contextmanager
def blas_within(count: int) -> Iterator[None]:
    """Keeps BLAS, which knows nothing of other ranks or of quotas, to `count` threads for a while."""
    if count >= len(own_cores()):
        yield
        return
    with _blas_lock:
        libraries = _blas("scipy.linalg" in sys.modules)
        _blas_limits.append(
            libraries.limit(limits=min([count, *(i["num_threads"] for i in libraries.info())]))
        )
    try:
        yield
    finally:
        with _blas_lock:  # Calls on several threads may end in any order, and the last restores the first's.
            _blas_limits.pop().restore_original_limits()


@functools.cache
def _blas(has_scipys: bool) -> Any:
    """The libraries that are loaded, which are slow to find. SciPy brings its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
