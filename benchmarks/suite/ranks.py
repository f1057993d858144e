"""What the ranks exchange. Run under mpirun as a module, this solves one case and prints its measurements."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import fpa_rs
import numpy as np
from fpa_rs._parallel.joining import joined
from scipy import sparse

from .problems import Case, case_of


def launch(
    ranks: int, threads: int, name: str, method: str = "auto", folder: Path | None = None
) -> dict[str, Any]:
    """`MPIRUN` may name another launcher, with its options."""
    launcher = os.environ.get("MPIRUN", str(Path(sys.executable).with_name("mpirun"))).split()
    arguments = [name, method, str(threads), *([str(folder.resolve())] if folder else [])]
    command = [*launcher, "-n", str(ranks), sys.executable, "-m", "suite.ranks", *arguments]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command, cwd=Path(__file__).parent.parent, env=environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


class TwoRanks:
    params = (["paper-5", "paper-20", "logistic-text"], ["auto", "fpa"])
    param_names = ("case", "method")
    timeout = 600

    def setup_cache(self) -> dict[tuple[str, str], Any]:
        return {
            (name, method): launch(2, 1, name, method) for name in self.params[0] for method in self.params[1]
        }

    def track_collectives(self, runs: Any, name: str, method: str) -> float:
        return runs[name, method]["collectives"] / runs[name, method]["iterations"]

    def track_bytes(self, runs: Any, name: str, method: str) -> float:
        return runs[name, method]["bytes"] / runs[name, method]["iterations"]

    track_collectives.unit = "collectives per iteration"
    track_bytes.unit = "bytes per iteration"


def measure(name: str, method: str, threads: int, folder: Path | None) -> None:
    import resource

    from mpi4py.MPI import COMM_WORLD as comm

    if name == "paper-large":
        known = fpa_rs.datasets.nesterov(5000, 100_000, 0.05, comm=comm)
        case = Case(known.A, known.b, [known.lam])
    else:
        case = case_of(name, folder)
        weights = np.diff(case.A.indptr) if sparse.issparse(case.A) else np.ones(case.A.shape[1])
        edges = np.searchsorted(weights.cumsum(), weights.sum() * np.arange(1, comm.size) / comm.size)
        case.A = case.A[:, slice(*[0, *edges, None][comm.rank : comm.rank + 2])]
    options = {
        "method": method,
        "threads": threads,
        "callback": (lambda s: s.iteration == 30) if method == "fpa" else None,
    }
    times = []
    while len(times) < 5 and sum(times) < 8:
        comm.barrier()
        start = time.perf_counter()
        with joined(comm, "solve") as ranks:
            result = case.solve(comm=ranks, **options)
        times.append(max(comm.allgather(time.perf_counter() - start)))
    peak = max(comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))
    if comm.rank == 0:
        counts = {
            "collectives": ranks.collectives,
            "bytes": ranks.bytes,
            "iterations": int(np.sum(result.iterations)),
        }
        print(json.dumps({"seconds": min(times), "peak": peak, **counts}))


if __name__ == "__main__":
    measure(sys.argv[1], sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]) if sys.argv[4:] else None)
