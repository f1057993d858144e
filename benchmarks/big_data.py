"""The figures of the page on big data. Run as `python -m benchmarks.big_data`, on Linux."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import fpa_rs
import numpy as np

from .suite.big_data import CALLS, NoCopies, Packed, extra_memory, simulate_genotypes, status, trait
from .suite.problems import best_time


def copies() -> None:
    for name in CALLS:
        (case := NoCopies()).setup(name)
        print(
            f"{name:40} extra {case.track_extra_memory(name):.3f} of A, {best_time(case.call, 3):.2f} s",
            flush=True,
        )
    (packed := Packed()).setup()
    print(f"a packed pass is {1 / packed.track_pass_over_numpys():.1f} times as fast as NumPy's")


def bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().split("read_bytes:")[1].split()[0])


def traced(file: Path, n_lams: int, lam_ratio: float) -> None:
    A, b = fpa_rs.load(file).A, np.load(file.with_name("b.npy"))
    before, found = bytes_read(), []
    extra = extra_memory(
        lambda: found.append(fpa_rs.path(A, b, n_lams=n_lams, lam_ratio=lam_ratio, intercept=True))
    )
    print(found[0], f"worst relative gap {np.max(found[0].gaps / found[0].objectives):.1e}")
    read = bytes_read() - before
    print(
        f"{found[0].passes:.1f} passes; {read:,} bytes read, {read / file.stat().st_size:.1f} times the file"
    )
    print(f"peak {status('VmHWM') / 1e6:.0f} MB with the file's pages; the path added {extra / 1e6:.0f} MB")


def streamed(folder: Path, group: Path, order: str, limit: int = 10**9) -> None:
    """A path on a file of three times the `limit`, in a new control group below `group`."""
    shape, random = (10_000, 3 * limit // 40_000), np.random.default_rng(0)
    A = np.lib.format.open_memmap(file := folder / "A.npy", "w+", np.float32, shape, order == "F")
    for line in A.T if order == "F" else A:
        line[:] = random.random(len(line), np.float32)
    np.save(folder / "b.npy", trait(A))
    A.flush()
    del A, line
    with file.open("rb") as opened:
        os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    (own := group / "fpa_rs").mkdir()
    try:
        next(f for f in (own / "memory.max", own / "memory.limit_in_bytes") if f.exists()).write_text(
            str(limit)
        )
        command = [sys.executable, "-m", __spec__.name, "path", str(file)]
        subprocess.run(command, check=True, preexec_fn=lambda: (own / "cgroup.procs").write_text("0"))
    finally:
        own.rmdir()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["copies", "streamed", "biobank", "path"])
    parser.add_argument("place", type=Path, nargs="?", help="a folder with 5 GB to spare; for path, a file")
    parser.add_argument(
        "--cgroup", type=Path, help="for streamed: a writable control group that limits memory"
    )
    parser.add_argument("--order", choices="FC", default="F")
    options = parser.parse_args()
    if options.what == "copies":
        copies()
    elif options.what == "streamed":
        streamed(options.place, options.cgroup, options.order)
    elif options.what == "biobank":
        file = simulate_genotypes(options.place / "g", 100_000, 200_000)
        np.save(options.place / "b.npy", trait(fpa_rs.load(file).A, 1000))
        traced(file, 50, 0.1)
    else:
        traced(options.place, 50, 0.15)


if __name__ == "__main__":
    main()
