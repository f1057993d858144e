"""How many threads run, under the limits that others set."""

import os

import numpy as np
import pytest
from fpa_rs import _native
from fpa_rs._base import cgroups
from fpa_rs._parallel import threads
from fpa_rs._parallel.ranks import Ranks
from launch import in_new_process

QUOTA = {"cpu.cfs_quota_us": "50000", "cpu.cfs_period_us": "100000"}


def tree(root, files, folder=""):
    for name, text in files.items():
        (root / folder / name).parent.mkdir(parents=True, exist_ok=True)
        (root / folder / name).write_text(text + "\n")
    return root


def test_a_quota_of_version_2_holds_for_the_groups_below(tmp_path):
    tree(tmp_path, {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, "sys/fs/cgroup")
    assert cgroups.cores(tree(tmp_path, {"proc/self/cgroup": "0::/a/b"})) == 2.5
    assert cgroups.cores(tmp_path / "nothing") == np.inf


@pytest.mark.parametrize(("controllers", "folder"), [("cpu", "cpu"), ("cpu,cpuacct", "cpuacct,cpu")])
def test_a_quota_of_version_1(tmp_path, controllers, folder):
    tree(tmp_path, QUOTA, f"sys/fs/cgroup/{folder}")
    assert cgroups.cores(tree(tmp_path, {"proc/self/cgroup": f"2:{controllers}:/"})) == 0.5


def test_a_group_is_found_where_it_is_mounted(tmp_path):
    mounts = "35 25 0:30 /docker/1 /limits rw shared:1 - cgroup cgroup rw,cpuacct,cpu"
    tree(tmp_path, {"cgroup": "2:cpu,cpuacct:/docker/1/job", "mountinfo": mounts}, "proc/self")
    assert cgroups.cores(tree(tmp_path, QUOTA, "limits/job")) == 0.5


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job", {"job/memory.max": "900", "job/memory.stat": "anon 200\nfile 600\nshmem 50"}),
        (
            "4:memory:/job/step",
            {"memory/job/memory.limit_in_bytes": "900", "memory/job/memory.stat": "total_rss 250"},
        ),
        (
            "4:memory:/",
            {
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/memory.stat": "hierarchical_memory_limit 900\ntotal_rss 250",
            },
        ),
    ],
)
def test_a_groups_spare_memory_counts_cached_files(tmp_path, line, files):
    tree(tmp_path, files, "sys/fs/cgroup")
    assert cgroups.spare_memory(tree(tmp_path, {"proc/self/cgroup": line})) == 650


@pytest.mark.parametrize(
    ("variables", "quota", "count"),
    [
        ({}, np.inf, 12),
        ({"MPI_LOCALNRANKS": "4"}, np.inf, 8),
        ({"MPI_LOCALNRANKS": "4"}, 20.0, 5),
        ({"MPI_LOCALNRANKS": "4", "RAYON_NUM_THREADS": "13", "OMP_NUM_THREADS": "1"}, 20.0, 13),
        ({"OMP_NUM_THREADS": "3,2"}, np.inf, 3),
        ({"OMP_NUM_THREADS": "64"}, 6.0, 6),
        ({"OMP_NUM_THREADS": "many", "RAYON_NUM_THREADS": "0"}, np.inf, 12),
        ({"SLURM_CPUS_PER_TASK": "4", "OMP_NUM_THREADS": "8"}, np.inf, 4),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_STEP_TASKS_PER_NODE": "3(x2),1"}, np.inf, 2),
        ({"NCPUS": "6"}, np.inf, 6),
        ({"NCPUS": "8", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, np.inf, 8),
        ({"NCPUS": "8", "MPI_LOCALNRANKS": "4"}, 8.0, 2),
        ({"PBS_NUM_PPN": "6", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, np.inf, 3),
    ],
)
def test_the_default_count(monkeypatch, variables, quota, count):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(12)), raising=False)
    monkeypatch.setattr(threads, "_node_cores", lambda: 32)
    monkeypatch.setattr(cgroups, "cores", lambda: quota)
    monkeypatch.setattr(os, "environ", variables)
    assert (threads.count_for(Ranks(), None), threads.count_for(Ranks(), 7)) == (count, 7)


def test_joblibs_workers_keep_to_their_share():
    in_new_process("""
        import joblib
        from fpa_rs._parallel import threads
        from fpa_rs._parallel.ranks import Ranks
        workers = joblib.Parallel(max(joblib.cpu_count(), 2))
        assert set(workers([joblib.delayed(threads.count_for)(Ranks(), None)] * 4)) == {1}
    """)


def test_pools_are_freed():
    in_new_process("""
        import time
        known, count = fpa_rs.datasets.nesterov(200, 1000, 0.05), lambda: len(os.listdir("/proc/self/task"))
        before = count()
        for threads in [*range(1, 33), 3]:
            fpa_rs.solve(known.A, known.b, 1.0, threads=threads)
        assert any(count() <= before + 2 or time.sleep(0.05) for _ in range(200)), count()
    """)


def test_indices_may_be_narrow():
    """As NumPy 1 makes them on Windows."""
    order = np.array([1, 0], np.int32)
    penalty = _native.Penalty(
        np.array([[0, 0, -np.inf, np.inf]]), 2, (order[::-1] * 2, np.ones(1)), (0, 1), None, 0
    )
    assert penalty.step(np.zeros(2), order, np.array([3.0, 4.0]))[1] == 5
