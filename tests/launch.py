"""Runs programs under the `mpirun` that belongs to this environment, always within a time limit."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

MPIRUN = shutil.which("mpirun", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
#: Open MPI refuses root, and more ranks than cores, unless it is told otherwise.
ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONPATH": str(Path(__file__).parent),
}


def start(ranks, *arguments, **environment):
    """`python ARGUMENTS`, under mpirun unless `ranks` is None."""
    command = [*([] if ranks is None else [MPIRUN, "-n", str(ranks)]), sys.executable, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        command, text=True, env=ENVIRONMENT | environment, start_new_session=True, **pipes
    )


def finish(process, seconds=240):
    try:
        out, err = process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise AssertionError(f"it hung: {process.communicate()}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(ranks, *arguments, **environment):
    return finish(start(ranks, *arguments, **environment))


def in_new_process(code, ranks=None, **environment):
    """Runs `code`, which must succeed, after the usual imports."""
    prelude = "import os, sys, resource, numpy as np, fpa_rs, pytest\n"
    prelude += "peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit\n"
    prelude += "unit = (1 if sys.platform == 'darwin' else 1024)\n"
    if ranks is not None:
        prelude += "from mpi4py.MPI import COMM_WORLD as comm\n"
    done = run(ranks, *["-m", "mpi4py"] * bool(ranks), "-c", prelude + textwrap.dedent(code), **environment)
    assert done.returncode == 0, done.stderr
    return done.stdout
