"""Times each matrix problem against a peer: ours runs until it has the objective that the peer ends with."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from fpa_rs import matrix
from scipy import sparse

from .suite.matrices import CASES, gapped_tensor, ratings
from .suite.problems import best_time, real


def compare(name: str, seconds: float, objective: float, ours: Callable[..., Any]) -> None:
    def until_equal() -> Any:
        return ours(tol=1e-9, callback=lambda state: state.objective <= objective)

    result, whole = until_equal(), ours()
    own = best_time(until_equal, 3)
    verdict = (
        f"{seconds / own:.1f}x" if result.objective <= objective else f"not reached ({result.objective:.8g})"
    )
    print(f"{name}: objective {objective:.8g}, peer {seconds:.3g} s, ours {own:.3g} s, {verdict}")
    print(f"  by default: {whole}", flush=True)


def nmf(folder: Path) -> None:
    from sklearn.decomposition import NMF

    M, model = real(folder, "mnist5k", standardised=False)[0], NMF(20, random_state=0)
    seconds = best_time(lambda: model.fit(M), 3)
    compare("nmf", seconds, model.reconstruction_err_**2 / 2, lambda **options: matrix.nmf(M, 20, **options))


def graphical_lasso(folder: Path) -> None:
    from sklearn import covariance

    S = np.corrcoef(real(folder, "leukemia")[0][:, :500], rowvar=False)
    for lam in (0.5, 0.3):
        start = time.perf_counter()
        try:
            P = covariance.graphical_lasso(S, lam)[1]
        except FloatingPointError:
            print(
                f"graphical_lasso, lam {lam}: the peer fails\n  by default: {matrix.graphical_lasso(S, lam)}"
            )
            continue
        seconds = time.perf_counter() - start
        objective = np.vdot(S, P) - np.linalg.slogdet(P)[1] + lam * (np.abs(P).sum() - P.trace())
        compare(
            f"graphical_lasso, lam {lam}",
            seconds,
            objective,
            lambda lam=lam, **options: matrix.graphical_lasso(S, lam, **options),
        )


def ntf(_: Path) -> None:
    import tensorly
    from tensorly.decomposition import non_negative_parafac_hals

    random = np.random.default_rng(0)
    T = np.einsum("ir,jr,kr->ijk", *(random.random((length, 10)) ** 2 for length in (100, 120, 80)))
    T += 0.1 * random.random(T.shape)
    start = time.perf_counter()
    found = non_negative_parafac_hals(T, 10, random_state=0)
    seconds = time.perf_counter() - start
    compare(
        "ntf",
        seconds,
        np.sum((tensorly.cp_to_tensor(found) - T) ** 2) / 2,
        lambda **options: matrix.ntf(T, 10, **options),
    )


def gaps(_: Path) -> None:
    import tensorly
    from tensorly.decomposition import non_negative_parafac, parafac

    T = gapped_tensor()
    for peer, ours in ((parafac, matrix.cp), (non_negative_parafac, matrix.ntf)):
        start = time.perf_counter()
        found = peer(np.nan_to_num(T), 10, mask=~np.isnan(T), init="random", random_state=0)
        seconds = time.perf_counter() - start
        compare(
            f"{ours.__name__} with gaps",
            seconds,
            np.nansum((tensorly.cp_to_tensor(found) - T) ** 2) / 2,
            partial(ours, T, 10),
        )


def movielens(folder: Path) -> None:
    """The error on a tenth of the ratings that neither the fit nor the choice of lam has seen."""
    M = sparse.coo_array(real(folder, "movielens", standardised=False)[0])
    is_held = np.random.default_rng(0).random(M.nnz) < 0.1
    rest = sparse.coo_array((M.data[~is_held], (M.row[~is_held], M.col[~is_held])), M.shape)
    start, result = time.perf_counter(), matrix.complete(rest, "cv", offsets=True)
    seconds, misfits = (
        time.perf_counter() - start,
        result.predict(M.row[is_held], M.col[is_held]) - M.data[is_held],
    )
    print(f"movielens: error {np.sqrt(np.mean(misfits**2)):.4f}, lam {result.lam:.3g}, {seconds:.3g} s")


def with_peak(name: str, solve: Callable[[], Any]) -> None:
    """Linux only. The peak is that of the whole process while it solves, so run such a part by itself."""

    def megabytes(field: str) -> float:
        return int(Path("/proc/self/status").read_text().split(field)[1].split()[0]) * 1024 / 1e6

    Path("/proc/self/clear_refs").write_text("5")
    before, start, result = megabytes("VmRSS:"), time.perf_counter(), solve()
    seconds, peak = time.perf_counter() - start, megabytes("VmHWM:")
    print(f"{name}: {seconds:.3g} s, from {before:.0f} MB to a peak of {peak:.0f}: {result}")


def generated(_: Path) -> None:
    with_peak("40,000 x 8,000", CASES["complete"]())


def video(_: Path) -> None:
    with_peak("robust PCA of 64 MB", CASES["robust-pca"]())


def genes(folder: Path) -> None:
    S = np.corrcoef(real(folder, "leukemia")[0], rowvar=False)
    with_peak(f"{len(S)} genes", partial(matrix.graphical_lasso, S, 0.8))


def netflix(_: Path) -> None:
    M, lam = ratings(480_000, 18_000, 111_500_000)
    with_peak(f"{M.nnz:,} entries", partial(matrix.complete, M, lam, tol=1e-3))


def accelerated(M: Any, lam: float, loss: Callable[[Any], tuple[float, Any]], target: float) -> float:
    """The seconds that accelerated proximal gradient, with restarts and a full SVD, takes to `target`."""
    start, X, ahead, t, last = time.perf_counter(), 0 * M, 0 * M, 1.0, np.inf
    while last > target:
        left, values, right = np.linalg.svd(ahead + loss(M - ahead)[1], full_matrices=False)
        values = values[values > lam] - lam
        before, X = X, (left[:, : len(values)] * values) @ right[: len(values)]
        objective = loss(M - X)[0] + lam * values.sum()
        earlier = t if objective < last else 1.0
        t, last = (1 + np.sqrt(1 + 4 * earlier**2)) / 2, objective
        ahead = X + (earlier - 1) / t * (X - before)
    return time.perf_counter() - start


def low_rank(_: Path) -> None:
    random = np.random.default_rng(0)
    M = random.standard_normal((1000, 10)) @ random.standard_normal(
        (10, 1000)
    ) + 0.1 * random.standard_normal((1000, 1000))
    seen, spoiled = (
        random.random(M.shape) < 0.3,
        M + 10 * random.standard_normal(M.shape) * (random.random(M.shape) < 0.05),
    )

    def masked(residual: Any) -> tuple[float, Any]:
        return np.sum((seen * residual) ** 2) / 2, seen * residual

    def huber(residual: Any) -> tuple[float, Any]:
        slope = residual.clip(-0.4, 0.4)
        return np.sum(slope * (residual - slope / 2)), slope

    for name, data, lam, loss, ours in (
        (
            "complete",
            M,
            10.0,
            masked,
            lambda **options: matrix.complete(np.where(seen, M, np.nan), 10.0, **options),
        ),
        (
            "robust_pca",
            spoiled,
            12.0,
            huber,
            lambda **options: matrix.robust_pca(spoiled, 12.0, 0.4, **options),
        ),
    ):
        target = ours().objective * (1 + 1e-6)
        compare(name, accelerated(data, lam, loss, target), target, ours)


def main() -> None:
    parts = {part.__name__: part for part in (nmf, graphical_lasso, movielens, ntf, gaps, low_rank)}
    usual = list(parts)
    parts |= {part.__name__: part for part in (generated, video, genes, netflix)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}")
    parser.add_argument(
        "--data", type=Path, help="the folder of real data, which the first three and genes need"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.parts or usual[0 if options.data else 3 :]:
        parts[name](options.data)


if __name__ == "__main__":
    main()
