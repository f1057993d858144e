"""How much memory is left, and the error for work that needs more.

An allocation that fails in Rust aborts the process, and one past a control group's limit gets it killed. So
whatever grows with the problem is estimated first.
"""

import contextlib
import math
import os
import sys
from pathlib import Path

import numpy as np

from . import cgroups, system_files

#: Less than this is taken without looking, unless the address space is limited: looking would cost more.
_TRIFLE = 16e6
#: What is left for all that no estimate counts.
_MARGIN = 32e6


class NotEnoughMemory(MemoryError, ValueError):
    """A `ValueError` too, as is any refusal of a file."""


def require(size: float, what: str, on_node: float = 0.0) -> None:
    """Refuses to go on unless `size` more bytes fit, and the `on_node` bytes that all ranks there need."""
    for need, spare, whose in (
        (size, spare_addresses(), "this process's limit (ulimit)"),
        (max(size, on_node), spare_on_node(max(size, on_node)), "the machine or the job's limit"),
    ):
        if need > max(spare, 0.1 * _MARGIN):
            ranks = " for the ranks on this node" * (need > size)
            raise NotEnoughMemory(
                f"too large: {what} needs about {spelt(need)} of memory{ranks}, "
                f"but {whose} leaves {spelt(spare)}"
            )


def spelt(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size, 0) / 1e6:.0f} MB"


def spare_addresses() -> float:
    """The bytes that this process may still map."""
    if sys.platform != "linux":
        return math.inf
    import resource

    spare = math.inf
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = 1024 * system_files.numbers(Path("/proc/self/status")).get(name, 0)
            spare = min(spare, limit - used - _MARGIN)
    return spare


def spare_on_node(wanted: float) -> float:
    """The bytes that this job's processes on this node may still fill; or `wanted`, if that is a trifle."""
    if wanted <= _TRIFLE:
        return wanted
    machine = system_files.numbers(Path("/proc/meminfo"))
    free = 1024 * (machine.get("MemAvailable", math.inf) + machine.get("SwapFree", 0))
    return min(free, cgroups.spare_memory()) - _MARGIN


def capacity() -> float:
    """The bytes that this job's processes on this node may fill in all."""
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf
    return min([machine, *cgroups.memory_limits().values()])


def expect_reuse(size: float) -> None:
    """Has glibc keep about so many freed bytes, which it would give back and have to fault in again.

    It keeps twice the largest block that has been freed, up to 32 MB. The block here is never touched.
    """
    with contextlib.suppress(MemoryError):
        np.empty(int(min(size / 2, 31e6)), np.uint8)
