"""From a caller's `comm` to the ranks of a call."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from .ranks import Ranks


def joined(comm: Any, call: str) -> AbstractContextManager[Ranks]:
    """The ranks of `comm` for the length of a `call`. An exception on any of them ends it on all."""
    if comm is None or isinstance(comm, Ranks):
        return nullcontext(comm or Ranks())
    if not hasattr(comm, "Iallreduce"):
        raise TypeError(f"comm must be an mpi4py communicator or None, not {type(comm).__name__}")
    from .mpi import Call

    return Call(comm, call)
