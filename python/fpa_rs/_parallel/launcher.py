"""What the launcher that started this process says of the job, in its environment variables."""

import os
import re
import stat
from pathlib import Path

from .._base.system_files import read

#: Variables that number a rank: from Open MPI, MPICH, MPICH with -pmi-port, PMIx and Slurm.
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK", "SLURM_PROCID")
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def number(*names: str) -> int | None:
    """The leading whole number in the first of these variables that has one."""
    matches = (re.match(r"\s*(\d+)", os.environ[name]) for name in names if name in os.environ)
    return next((int(match[1]) for match in matches if match), None)


def rank() -> int:
    return number(*_RANKS) or 0


def size() -> int:
    """The number of processes that were started along with this one; if it is untold, the least it can be."""
    if is_size_untold():
        return max(rank() + 1, local_size())
    return max(number(name) or 1 for name in (_SIZES[:2] if _is_mpirun() else _SIZES))


def is_size_untold() -> bool:
    """Whether a launcher has started this process, and only MPI knows with how many others."""
    return not any(name in os.environ for name in _SIZES) and offers_mpi()


def local_size() -> int:
    """The same, on this node; or, under srun, on the fullest."""
    if (told := number("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")) is not None:
        return max(told, 1)
    counts = re.findall(r"(?:^|,)(\d+)", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    return max([1, *map(int, counts)])


def offers_mpi() -> bool:
    """Whether the processes were given a way to find each other, which srun gives only when told to."""
    return any(name in os.environ for name in (*_SIZES[:2], "PMI_RANK", "PMI_PORT", "PMIX_RANK"))


def is_understood_by(library: str) -> bool:
    """Whether the MPI library that is loaded can start here. MPICH aborts under PMIx, unless built for it."""
    speaks_pmix = library == "Open MPI" or "libpmix" in read(Path("/proc/self/maps"))
    return speaks_pmix or bool({"PMI_RANK", "PMI_PORT"} & os.environ.keys())


def _is_mpirun() -> bool:
    return any(name in os.environ for name in _SIZES[:2])


def may_never_end(path: Path) -> bool:
    """Whether it is standard input from Open MPI's mpirun, some of whose versions never pass on its end."""
    return _SIZES[0] in os.environ and path.is_fifo() and os.path.samestat(os.fstat(0), path.stat())


def advice(library: str = "") -> str:
    """Why processes that were started together are each alone, and the remedy."""
    count = f"{size()} or more" if is_size_untold() else size()
    alone = f"the launcher started {count} processes, but each is alone in its MPI world: "
    if (
        "SLURM_STEP_NUM_TASKS" in os.environ
        and not {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"} & os.environ.keys()
    ):
        return alone + "give srun --mpi=pmix for Open MPI, or --mpi=pmi2 for MPICH (see srun --mpi=list)"
    return (
        f"{alone}mpirun belongs to another MPI than the library that mpi4py loaded ({library}). "
        "Use the mpirun that comes with that library"
    )


def forebears() -> list[Path]:
    """The `/proc` folders of the processes between the launcher and this one, such as a wrapper script."""
    marks = {f"{name}={os.environ[name]}" for name in _RANKS + _SIZES if name in os.environ}
    found, folder = [], Path(f"/proc/{os.getppid()}")
    while marks and marks <= set(read(folder / "environ").split("\0")):
        found.append(folder)
        parent = re.search(r"PPid:\s*(\d+)", read(folder / "status"))
        folder = Path(f"/proc/{parent[1] if parent else 0}")
    return found


def is_inherited() -> bool:
    """Whether the variables were meant for a rank that has merely run this process. MPI would abort here."""
    if (line := number("PMI_FD")) is not None:
        try:
            if not stat.S_ISSOCK(os.fstat(line).st_mode):
                return True
        except OSError:
            return True
    return any("/libmpi" in read(folder / "maps") for folder in forebears())


def shows_errors() -> bool:
    """Whether standard error goes, by way of an mpirun on this node, to a terminal."""
    folder, own = Path("/proc/self"), _target("/proc/self/fd/2")
    while (
        size() > 1
        and own.startswith("pipe:")
        and (parent := re.search(r"PPid:\s*(\d+)", read(folder / "status")))
    ):
        folder = Path(f"/proc/{parent[1]}")
        if read(folder / "comm").startswith(("mpirun", "mpiexec", "prterun")):
            return _target(f"{folder}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False


def _target(link: str) -> str:
    try:
        return os.readlink(link)
    except OSError:
        return ""
