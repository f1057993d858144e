"""A slow solve or path with a checkpoint. usage: resumable.py solve|path CHECKPOINT [SIGNAL ITERATION]"""

import json
import os
import sys

import fpa_rs
from fpa_rs._driver import checkpoint
from fpa_rs._parallel import launcher

comm = None
if launcher.size() > 1:
    from mpi4py.MPI import COMM_WORLD as comm

task, file, *ending = sys.argv[1:]
known, calls = fpa_rs.datasets.nesterov(60, 200, 0.05, comm=comm), []
if os.environ.get("SAVE_ALWAYS"):
    checkpoint._INTERVAL = checkpoint._THRIFT = 0


def callback(state):
    calls.append(state.iteration)
    if ending and len(calls) == int(ending[1]) and (comm is None or comm.rank == comm.size - 1):
        os.kill(os.getpid(), int(ending[0]))


options = {"comm": comm, "checkpoint": file, "callback": callback}
if task == "solve":
    result = fpa_rs.solve(known.A, known.b, known.lam, method="fpa", tol=1e-11, **options)
    facts = {"objective": result.objective, "iterations": result.iterations}
else:
    result = fpa_rs.path(known.A, known.b, n_lams=30, **options)
    facts = {"objective": result.objectives.tolist(), "iterations": int(result.iterations.sum())}
if comm is None or comm.rank == 0:
    print(json.dumps(facts | {"calls": len(calls)}))
