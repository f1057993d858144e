"""Runs the manual's batch script on a private one-node Slurm, on loopback.

usage, as root: slurm.py ENVIRONMENT MPI_TYPE [ENVIRONMENT MPI_TYPE ...]
"""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fpa_rs
import numpy as np

MANUAL = Path(__file__).parents[2] / "docs/cluster.md"
#: The node claims more cores than it may have, so tasks are not bound.
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=32
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@contextlib.contextmanager
def slurm(folder):
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    (folder / "munge.key").write_bytes(os.urandom(128))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    munge = [
        f"--{name}={folder}/munge.{end}"
        for name, end in {
            "socket": "socket",
            "key-file": "key",
            "pid-file": "pid",
            "seed-file": "seed",
        }.items()
    ]
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((folder / "daemons.log").open("w"))
        for command in (["munged", "--foreground", "--force", *munge], ["slurmctld", "-D"], ["slurmd", "-D"]):
            daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(daemon.terminate)
            time.sleep(1)
        is_up = lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout  # noqa: E731
        assert any(is_up() or time.sleep(1) for _ in range(30)), (folder / "daemons.log").read_text()
        yield


def submit(environment, *changes):
    """The manual's script, with this machine's environment in the place of the site's. Returns its output."""
    script = re.search(r"```sh\n(#!/bin/bash.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    for old, new in (("module load openmpi\n", ""), ("$HOME/venv", str(environment)), *changes):
        assert old in script
        script = script.replace(old, new)
    subprocess.run(["sbatch", "--wait", "--quiet", "--output=job.log"], input=script, text=True, timeout=600)
    return Path("job.log").read_text()


def check(environment, mpi):
    known = fpa_rs.datasets.nesterov(300, 2000, 0.05)
    np.save("A.npy", known.A)
    np.save("b.npy", known.b)
    expected = fpa_rs.solve(
        known.A, known.b, 0.01 * fpa_rs.lam_max(known.A, known.b, intercept=True), intercept=True
    )
    launch = ("--mpi=pmix", f"--mpi={mpi}")

    def assert_solved(log):
        assert log.count("converged") == 1 and "on 4 ranks" in log, log
        assert abs(float(re.search(r"objective +(\S+)", log)[1]) / expected.objective - 1) < 2e-6
        assert json.loads(Path("fit.model").read_text())["width"] == 2000
        for name in ("fit.checkpoint", "fit.model"):
            os.remove(name)

    log = submit(environment, ("--mpi=pmix", ""))
    assert "--mpi=" in log and not Path("fit.checkpoint").exists(), log
    assert_solved(submit(environment, launch))

    # With no tolerance to meet, this method runs until the signal that precedes the limit.
    endless = ("--lam-ratio 0.01", "--lam-ratio 0.01 --method grock --tol 0")
    log = submit(environment, launch, endless, ("04:00:00", "00:02:00"), ("TERM@120", "TERM@45"))
    with np.load("fit.checkpoint") as saved:
        done = len(saved["log"])
    assert done > 10 and "Terminated" in log and not Path("fit.model").exists(), log
    assert_solved(log := submit(environment, launch))
    assert done <= int(re.search(r"(\d+) iterations", log)[1]) < done + 50, log
    print(f"--mpi={mpi}: refused without it; solved; stopped after {done} iterations, and resumed")


if __name__ == "__main__":
    pairs = [
        (Path(folder).resolve(), mpi) for folder, mpi in zip(sys.argv[1::2], sys.argv[2::2], strict=True)
    ]
    os.environ |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name), slurm(Path(name)):
        for pair in pairs:
            check(*pair)
