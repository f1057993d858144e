"""From a caller's `comm` to the ranks of a call."""

import importlib.util
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from . import launcher
from .ranks import Ranks


def joined(comm: Any, call: str) -> AbstractContextManager[Ranks]:
    """The ranks of `comm` for the length of a `call`. An exception on any of them ends it on all."""
    if comm is None or isinstance(comm, Ranks):
        return nullcontext(comm or Ranks())
    if not hasattr(comm, "Iallreduce"):
        raise TypeError(f"comm must be an mpi4py communicator or None, not {type(comm).__name__}")
    from .mpi import Call

    return Call(comm, call)


def world_if_any() -> Any:
    """MPI's world, under a launcher that does not tell its size; None if this process proves to be alone."""
    if importlib.util.find_spec("mpi4py") is None:
        return None
    importlib.import_module("mpi4py").rc(initialize=False, finalize=True)
    MPI = importlib.import_module("mpi4py.MPI")
    if not MPI.Is_initialized():
        if not launcher.is_understood_by(MPI.get_vendor()[0]):
            return None
        MPI.Init_thread()
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None
