"""Solves on many ranks. Run under mpirun as a module, this solves one case and prints its measurements."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import fpa_rs
import numpy as np
from fpa_rs import matrix
from scipy import sparse

from .matrices import ratings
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


class EightRanks:
    params = (["paper-20", "logistic-text", "path"], ["auto", "fpa"])
    param_names = ("case", "method")
    timeout = 900

    def setup_cache(self) -> dict[tuple[str, str], Any]:
        return {
            (name, method): launch(8, 1, name, method) for name in self.params[0] for method in self.params[1]
        }

    def track_critical_path(self, runs: Any, name: str, method: str) -> float:
        return runs[name, method]["estimate"]

    def track_exchanges(self, runs: Any, name: str, method: str) -> float:
        return runs[name, method]["exchanges"]

    def track_bytes(self, runs: Any, name: str, method: str) -> float:
        return runs[name, method]["bytes"]

    track_critical_path.unit = "seconds"
    track_exchanges.unit = "exchanges"
    track_bytes.unit = "bytes"


def own_part(name: str, folder: Path | None, comm: Any) -> Case:
    if name == "paper-large":
        known = fpa_rs.datasets.nesterov(5000, 100_000, 0.05, comm=comm)
        return Case(known.A, known.b, [known.lam])
    parts = None
    if comm.rank == 0:
        case = case_of(name, folder)
        weights = np.diff(case.A.indptr) + 4 if sparse.issparse(case.A) else np.ones(case.A.shape[1])
        reached = weights.reshape(-1, case.group).sum(axis=1).cumsum()
        edges = [
            0,
            *(case.group * reached.searchsorted(reached[-1] * np.arange(1, comm.size) / comm.size)),
            None,
        ]
        parts = [replace(case, A=case.A[:, own]) for own in map(slice, edges, edges[1:])]
    case = comm.scatter(parts)
    return replace(case, A=case.A.copy("K")) if isinstance(case.A, np.ndarray) else case


def linear(case: Case, method: str, comm: Any, threads: int) -> Callable[[], Any]:
    options = {"method": method, "threads": threads, "comm": comm}
    replace(case, lams=np.multiply(case.lams[:2], 1e9), folds=0).solve(**options)  # Pays for imports.
    if method == "fpa":
        options["callback"] = lambda state: state.iteration == 30
    return partial(case.solve, **options)


def completion(comm: Any, threads: int) -> Callable[[], Any]:
    parts = None
    if comm.rank == 0:
        M, lam = ratings(40_000, 8_000, 2_000_000)
        M = M.tocsc()
        edges = [*M.indptr.searchsorted(M.nnz * np.arange(comm.size) / comm.size), None]
        parts = [(M[:, own].tocoo(), lam) for own in map(slice, edges, edges[1:])]
    solve = partial(matrix.complete, *comm.scatter(parts), comm=comm, threads=threads)
    solve(tol=0.9)  # Pays for imports.
    return solve


def measure(name: str, method: str, threads: int, folder: Path | None) -> None:
    # Outside the suite, since asv imports all of that, and must not start MPI.
    from critical_path import Recorder, length
    from mpi4py.MPI import COMM_WORLD as comm

    solve = (
        completion(comm, threads)
        if name == "complete-generated"
        else linear(own_part(name, folder, comm), method, comm, threads)
    )
    has_cores, runs = comm.size * threads <= (os.cpu_count() or 1), []
    while not runs or (has_cores and len(runs) < 5 and sum(run["seconds"] for run in runs) < 8):
        comm.barrier()
        start, parallel = time.perf_counter(), fpa_rs._native.parallel_seconds()
        with Recorder() as own:
            solve()
        seconds, parallel = time.perf_counter() - start, fpa_rs._native.parallel_seconds() - parallel
        steps = comm.allgather(own)
        runs.append(
            {
                "seconds": max(comm.allgather(seconds)),
                "serial": seconds - parallel,
                "estimate": length(steps),
                "without bytes": length(steps, bandwidth=np.inf),
                "exchanges": len(own),
                "bytes": sum(step.bytes for step in own),
            }
        )
    if comm.rank == 0:
        print(json.dumps(min(runs, key=lambda run: run["seconds"]) | {"has cores": has_cores}))


if __name__ == "__main__":
    measure(sys.argv[1], sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]) if sys.argv[4:] else None)
