"""The regimes in which memory matters: what a call takes beyond `A`, and the speed of packed genotypes."""

import ctypes
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fpa_rs
import numpy as np
from scipy import sparse

from .problems import best_time


def status(name: str) -> float:
    """One of this process's sizes on Linux, in bytes."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * float(next(line.split()[1] for line in lines if line.startswith(name)))


def extra_memory(call: Callable[[], Any]) -> float:
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    call()
    return status("VmHWM") - before


def trait(A: Any, causes: int = 100) -> Any:
    random, x = np.random.default_rng(1), np.zeros(A.shape[1])
    x[random.choice(A.shape[1], causes)] = random.standard_normal(causes)
    z = (
        np.concatenate([A[i : i + 100] @ x for i in range(0, len(A), 100)])
        if isinstance(A, np.ndarray)
        else A @ x
    )
    return z / z.std() + random.standard_normal(len(z))


def simulate_genotypes(stem: Path, m: int, n: int) -> Path:
    """Writes a PLINK file set of independent variants, with 1% of the calls missing."""
    random, shifts = np.random.default_rng(0), np.arange(0, 8, 2)
    with stem.with_suffix(".bed").open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for start in range(0, n, 500):
            p = random.uniform(0.05, 0.5)
            codes = random.choice(
                4, (2**16, 4), p=np.array([p * p, 0.01, 2 * p * (1 - p), (1 - p) ** 2]) / 1.01
            )
            draws = random.integers(2**16, size=min(500, n - start) * -(-m // 4), dtype=np.uint16)
            file.write((codes << shifts).sum(axis=1).astype(np.uint8)[draws])
    stem.with_suffix(".bim").write_text("".join(f"1 v{j} 0 {j + 1} A G\n" for j in range(n)))
    stem.with_suffix(".fam").write_text("".join(f"{i} {i} 0 0 0 -9\n" for i in range(m)))
    return stem.with_suffix(".bed")


def _matrix(kind: str) -> Any:
    random = np.random.default_rng(0)
    if kind == "sparse":
        rows = np.sort(random.integers(1000, size=(5_000_000, 2), dtype=np.int32) * 2 + np.int32([0, 1]))
        return sparse.csc_matrix(
            (random.standard_normal(rows.size), rows.ravel(), np.arange(0, rows.size + 1, 2))
        )
    if kind == "int8":
        return random.integers(3, size=(5000, 80_000), dtype=np.int8)
    return random.standard_normal((4000, 100_000 // np.dtype(kind).itemsize), kind)


#: The kind of matrix, the call, and whether it standardises.
CALLS = {
    f"{kind} {call}{' standardised' * scaled}": (kind, call, scaled)
    for kind, call in (("float32", "solve"), ("float64", "cross_validate"), ("int8", "solve"))
    for scaled in (False, True)
} | {"sparse path": ("sparse", "path", False)}


class NoCopies:
    params = (list(CALLS),)
    param_names = ("call",)
    number, repeat, rounds, warmup_time, timeout = 1, (1, 3, 10.0), 1, 0, 600

    def setup(self, name: str) -> None:
        kind, call, scaled = CALLS[name]
        A = _matrix(kind)
        b, options = trait(A), {"intercept": True, "standardize": scaled}
        self.size = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes if kind == "sparse" else A.nbytes
        if call == "solve":
            options["penalty"] = 0.2 * fpa_rs.lam_max(A, b, **options)
        else:
            options |= {"n_lams": 100 if call == "path" else 20, "lam_ratio": 0.2}
        self.call = lambda: getattr(fpa_rs, call)(A, b, **options)

    def time_call(self, name: str) -> None:
        self.call()

    def track_extra_memory(self, name: str) -> float:
        return extra_memory(self.call) / self.size

    track_extra_memory.unit = "of A"


class Packed:
    number, repeat, rounds, warmup_time, timeout = 1, (1, 3, 10.0), 1, 0, 600

    def setup(self) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.G = fpa_rs.load(simulate_genotypes(Path(self.folder.name) / "g", 10_000, 20_000)).A
        self.b = trait(self.G)

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_path(self) -> None:
        fpa_rs.path(self.G, self.b, n_lams=50, lam_ratio=0.1, intercept=True)

    def track_pass_over_numpys(self) -> float:
        A = self.G.toarray()
        return best_time(lambda: self.b @ self.G) / best_time(lambda: self.b @ A)

    track_pass_over_numpys.unit = "ratio"
