"""How many threads a rank should run."""

import collections
import functools
import math
import os
from pathlib import Path

from .. import _checks, _native
from .ranks import Ranks

_MOST = 1024


def team_of(ranks: Ranks, threads: int | None) -> _native.Team:
    """Collective: the kernels' team."""
    return _native.Team(count_for(ranks, threads), ranks.rank, ranks.size, ranks if ranks.size > 1 else None)


def count_for(ranks: Ranks, threads: int | None) -> int:
    """Collective. All ranks get one count, so that their sums round alike."""
    share = fair_share(ranks)
    if threads is not None:
        share = _checks.count("threads", threads, most=_MOST)
    elif (asked := os.environ.get("RAYON_NUM_THREADS", "")).isdigit() and int(asked) > 0:
        share = min(int(asked), _MOST)
    return int(min(ranks.share(share)[0]))


def fair_share(ranks: Ranks) -> int:
    """Collective: this rank's cores, each divided among the ranks of the node that may run on it."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(_node_cores()))
    neighbours = [theirs for node, theirs in ranks.objects((_node(), cores)) if node == _node()]
    share: float = len(cores)
    if len(neighbours) > 1:
        users = collections.Counter(core for theirs in neighbours for core in theirs)
        share = sum(1 / users[core] for core in cores)
    # The launcher also knows of ranks outside this communicator.
    counts = (os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"))
    on_node = max([len(neighbours), *(int(count) for count in counts if count.isdigit())])
    if on_node > len(neighbours):
        share = min(share, _node_cores() / on_node)
    return max(1, int(min(share, container_cores() / on_node) + 1e-6))


@functools.cache
def _node() -> str:
    import platform

    return platform.node()


@functools.cache
def _node_cores() -> int:
    return os.cpu_count() or 1


@functools.cache
def container_cores(root: Path = Path("/")) -> float:
    """The tightest CPU quota of this process's control group and those above it, in cores."""
    quota = math.inf
    mount = root / "sys/fs/cgroup"
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(path.lstrip("/"))
        for folder in (mount / controllers / above for above in (group, *group.parents)):
            first = _read(folder / "cpu.cfs_quota_us") + " " + _read(folder / "cpu.cfs_period_us")
            fields = (_read(folder / "cpu.max") or first).split()
            if len(fields) == 2 and all(field.isdigit() for field in fields):
                quota = min(quota, int(fields[0]) / int(fields[1]))
    return quota


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
