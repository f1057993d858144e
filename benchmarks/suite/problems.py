"""The problems that the benchmarks solve, and how they are timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import fpa_rs
import numpy as np
from scipy import sparse

if fpa_rs._native.DEBUG:
    raise RuntimeError("benchmarks need a release build")


@dataclass
class Case:
    A: Any
    b: Any
    #: One lam, or a path.
    lams: Any
    loss: str = "squared"
    group: int = 1
    #: If any, the lams are cross-validated.
    folds: int = 0

    def solve(self, **options: Any) -> Any:
        penalty = fpa_rs.GroupL2(self.lams[0], self.group) if self.group > 1 else self.lams[0]
        if self.folds:
            return fpa_rs.cross_validate(
                self.A, self.b, penalty, lams=self.lams, cv=self.folds, **options
            ).refit
        if len(self.lams) > 1:
            return fpa_rs.path(self.A, self.b, penalty, lams=self.lams, loss=self.loss, **options)
        return fpa_rs.solve(self.A, self.b, penalty, loss=self.loss, **options)


def best_time(call: Callable[[], Any], repeats: int = 5) -> float:
    """The least of several times; of fewer if they are long."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < 8:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def paper(density: float, order: Any = "F", rows: int = 2000, columns: int = 10_000) -> Case:
    known = fpa_rs.datasets.nesterov(rows, columns, density)
    return Case(np.asarray(known.A, order=order), known.b, [known.lam])


def posed(
    A: Any, b: Any, ratio: float, loss: str = "squared", group: int = 1, points: int = 1, folds: int = 0
) -> Case:
    """At `ratio` of lam_max, or along a path down to that."""
    case = Case(A, b, [], loss, group, folds)
    top = fpa_rs.lam_max(A, b, fpa_rs.GroupL2(1, group) if group > 1 else None, loss=loss)
    return replace(case, lams=top * np.geomspace(ratio, 1, points)[::-1])


def planted(A: Any, ratio: float, loss: str = "squared", **options: int) -> Case:
    random = np.random.default_rng(1)
    z = A @ (random.standard_normal(A.shape[1]) * (random.random(A.shape[1]) < min(0.5, 200 / A.shape[1])))
    z = (z - z.mean()) / z.std() + 0.5 * random.standard_normal(len(z))
    return posed(A, z if loss == "squared" else np.sign(z), ratio, loss, **options)


def chained(m: int, n: int, link: float) -> Any:
    """Each column has correlation `link` with the one before, as along a genome."""
    A = np.random.default_rng(0).standard_normal((n, m)).T
    for j in range(1, n):
        A[:, j] = link * A[:, j - 1] + np.sqrt(1 - link**2) * A[:, j]
    return A


def factored(m: int, n: int, rank: int, noise: float) -> Any:
    """A few factors drive all columns, as in gene expression."""
    random = np.random.default_rng(0)
    common = random.standard_normal((n, rank)) @ random.standard_normal((rank, m)) / np.sqrt(rank)
    return (common + noise * random.standard_normal((n, m))).T


def text(m: int, n: int, words: int) -> Any:
    """Rows of unit length, whose words follow Zipf's law."""
    random = np.random.default_rng(0)
    columns = random.permutation(n)[(n ** random.random(m * words)).astype(int) - 1]
    A = sparse.csr_matrix((np.ones(m * words), (np.arange(m).repeat(words), columns)), (m, n)).log1p()
    return sparse.csc_matrix(A.multiply(1 / np.sqrt(A.multiply(A).sum(axis=1))))


GENERATED: dict[str, Callable[[], Case]] = {
    "paper-5": lambda: paper(0.05),
    "paper-5-rowmajor": lambda: paper(0.05, "C"),
    "paper-10": lambda: paper(0.10),
    "paper-20": lambda: paper(0.20),
    "tiny": lambda: planted(chained(100, 20, 0.0), 0.1),
    "wide": lambda: planted(factored(100, 20_000, 10, 0.7), 0.01),
    "tall": lambda: planted(chained(100_000, 100, 0.8), 0.001),
    "chained": lambda: planted(chained(1000, 5000, 0.98), 0.01),
    "one-factor": lambda: planted(factored(1000, 3000, 1, 0.3), 0.003),
    "easy": lambda: planted(chained(2000, 5000, 0.0), 0.5),
    "text": lambda: planted(text(20_000, 100_000, 100), 0.01),
    "logistic": lambda: planted(chained(3000, 1000, 0.7), 0.01, "logistic"),
    "logistic-text": lambda: planted(text(20_000, 100_000, 100), 0.01, "logistic"),
    "svm-text": lambda: planted(text(20_000, 100_000, 100), 0.01, "squared_hinge"),
    "group": lambda: planted(chained(1000, 5000, 0.8), 0.1, group=10),
    "path": lambda: planted(chained(500, 5000, 0.8), 0.02, points=100),
}

#: Each names a file `NAME.npz` that `fpa_rs.load` reads. docs/performance.md credits their sources.
REAL: dict[str, tuple[str, float, dict[str, Any]]] = {
    "lasso-leukemia": ("leukemia", 0.01, {}),
    "lasso-mice": ("mice", 0.05, {}),
    "lasso-mnist": ("mnist5k", 0.001, {}),
    "lasso-imdb": ("imdb", 0.01, {}),
    "logistic-mnist": ("mnist5k", 0.003, {"loss": "logistic"}),
    "logistic-imdb": ("imdb", 0.003, {"loss": "logistic"}),
    "svm-news20": ("news20", 0.003, {"loss": "squared_hinge"}),
    "path-riboflavin": ("riboflavin", 0.01, {"points": 100}),
    "path-mice": ("mice", 0.05, {"points": 100}),
    "cv-mice": ("mice", 0.01, {"points": 100, "folds": 5}),
}


def real(folder: Path, name: str, standardised: bool = True) -> tuple[Any, Any]:
    data = fpa_rs.load(folder / f"{name}.npz")
    A = data.A.astype(float)
    if standardised and not sparse.issparse(A):
        A = np.asfortranarray((A - A.mean(axis=0)) / np.where(A.std(axis=0) > 0, A.std(axis=0), 1))
    return A, data.b


def case_of(name: str, folder: Path | None) -> Case:
    if name in GENERATED:
        return GENERATED[name]()
    if name not in REAL or folder is None:
        raise SystemExit(f"the cases are {', '.join(GENERATED)}; and with --data, {', '.join(REAL)}")
    file, ratio, options = REAL[name]
    A, b = real(folder, file)
    return posed(A, b if "loss" in options else (b - b.mean()) / b.std(), ratio, **options)
