"""Run under mpirun: every route of the default method under both layouts, and the watching of a run."""

import json
import sys
import warnings
from pathlib import Path

import fpa_rs
import numpy as np
import routes
from fpa_rs._methods.working_set import WorkingSet
from mpi4py.MPI import COMM_WORLD as comm
from numpy.testing import assert_array_equal
from reference import regression

warnings.simplefilter("error")
folder = Path(sys.argv[1])
optima = json.loads((folder / "optima.json").read_text())
for shard in ("columns", "rows"):
    for choice, route in routes.ROUTES.items():
        routes.check(choice, optima[route.model], comm, shard)


def watched(A, b, route, **options):
    """Only the last rank has a callback."""
    options |= {"comm": comm, "n_lams": 40, "lam_ratio": 0.1, "method": WorkingSet({route: True})}
    plain, states, is_last = fpa_rs.path(A, b, **options), [], comm.rank == comm.size - 1
    watchers = {"callback": states.append if is_last else None, "checkpoint": folder / route, "max_time": 1e4}
    path = fpa_rs.path(A, b, **options, **watchers)
    assert_array_equal(path.x, plain.x)
    assert (
        path.counts[route] == plain.counts[route] and path.counts["exchanges"] > plain.counts["exchanges"] > 0
    )
    assert len(states) == is_last * plain.iterations.sum()
    states.clear()
    stop = (lambda state: states.append(state) or len(states) == 11) if is_last else None
    assert fpa_rs.path(A, b, callback=stop, **options).iterations.sum() == 11


A, b = regression(2000, 24)
watched(A[comm.rank :: comm.size], b[comm.rank :: comm.size], "reduction", shard="rows")
A, b = regression(40, 900)
watched(np.array_split(A, comm.size, axis=1)[comm.rank], b, "screening")
print("agreed", flush=True)
