"""The limits of this process's control groups, of version 1 or 2, wherever they are mounted."""

import functools
import math
from pathlib import Path

from .system_files import numbers, read

ROOT = Path("/")


@functools.cache
def cores(root: Path = ROOT) -> float:
    """The tightest CPU quota, in cores."""
    quota = math.inf
    for folder in _folders("cpu", root):
        older = read(folder / "cpu.cfs_quota_us") + " " + read(folder / "cpu.cfs_period_us")
        fields = (read(folder / "cpu.max") or older).split()
        if len(fields) == 2 and all(field.isdigit() for field in fields):
            quota = min(quota, int(fields[0]) / int(fields[1]))
    return quota


@functools.cache
def memory_limits(root: Path = ROOT) -> dict[Path, int]:
    """The groups that limit memory, and their limits in bytes."""
    limits = {}
    for folder in _folders("memory", root):
        own = (read(folder / "memory.max") or read(folder / "memory.limit_in_bytes")).strip()
        # Version 1 also tells of the tightest limit above, even on a group that cannot be seen from here.
        above = numbers(folder / "memory.stat").get("hierarchical_memory_limit", 2**60)
        limits[folder] = min(int(own) if own.isdigit() else 2**60, above)
    return {folder: limit for folder, limit in limits.items() if limit < 2**60}


def spare_memory(root: Path = ROOT) -> float:
    """What the tightest group has left. Cached files count as spare, since the kernel gives them up."""
    spare = math.inf
    for folder, limit in memory_limits(root).items():
        used = numbers(folder / "memory.stat")
        names = ("total_rss", "total_shmem") if "total_rss" in used else ("anon", "shmem")
        spare = min(spare, limit - sum(used.get(name, 0) for name in names))
    return spare


def _folders(controller: str, root: Path) -> list[Path]:
    """This process's group for `controller`, and those above it that can be seen."""
    folders = []
    for line in read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top, mount = _mount(controllers, root)
            group = Path(path).relative_to(top if Path(path).is_relative_to(top) else "/")
            folders += [mount / above for above in (group, *group.parents)]
    return folders


def _mount(controllers: str, root: Path) -> tuple[str, Path]:
    """The group at the top of a hierarchy's mount, and its folder."""
    wanted = set(controllers.split(","))
    for line in read(root / "proc/self/mountinfo").splitlines():
        place, _, system = (part.split() for part in line.partition(" - "))
        if system[:1] == ["cgroup"] and wanted <= set(system[-1].split(",")):
            return place[3], root / place[4].lstrip("/")
        if system[:1] == ["cgroup2"] and not controllers:
            return place[3], root / place[4].lstrip("/")
    usual = root / "sys/fs/cgroup"
    named = (folder for folder in usual.glob("*") if set(folder.name.split(",")) == wanted)
    return "/", next(named, usual / controllers)
