"""Ratios that should stay near their limits: an iteration, threads, columns, memory, an intercept and CV."""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import fpa_rs
import numpy as np

from .suite.problems import GENERATED, best_time, paper, posed, real
from .suite.solving import PapersMethod


def ratio(top: Callable[[], Any], bottom: Callable[[], Any], rounds: int = 7) -> float:
    """The two take turns, so that a noisy spell hits both."""
    tops, bottoms = zip(*((best_time(top, 1), best_time(bottom, 1)) for _ in range(rounds)), strict=True)
    return min(tops) / min(bottoms)


def iteration(_: Path | None) -> None:
    for order in "FC":
        bench = PapersMethod()
        bench.setup(order)
        cost = bench.track_iteration_over_numpy_pass(order)
        print(f"an FPA iteration over NumPy's A.T @ r, order {order}: {cost:.2f}")


def _extra_memory(method: str, order: str, rows: int, columns: int, density: float) -> tuple[float, float]:
    """In a new process, on Linux: the peak bytes beyond the input, and the bytes of `A`."""
    case = paper(density, order, rows, columns)
    Path("/proc/self/clear_refs").write_text("5")
    before = _peak()
    case.solve(method=method)
    return _peak() - before, case.A.nbytes


def _peak() -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def extra_memory(*arguments: Any) -> tuple[float, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_extra_memory, arguments)


def memory(_: Path | None) -> None:
    for method in ("fpa", "auto"):
        for order in "FC":
            extra, size = extra_memory(method, order, 2000, 10_000, 0.05)
            print(f"peak memory beyond A on paper-5, {method}, order {order}: {extra / size:.1%}")


def threads(_: Path | None) -> None:
    case = paper(0.1)
    gain = ratio(partial(case.solve, threads=1), partial(case.solve, threads=2))
    print(f"one thread over two on paper-10: {gain:.2f}")


def columns(_: Path | None) -> None:
    """The same rows and the same 200 nonzeros."""
    few, many = paper(0.02, rows=1000), paper(0.002, rows=1000, columns=100_000)
    print(f"ten times the columns, time: {ratio(many.solve, few.solve):.1f}")
    few_bytes, many_bytes = (extra_memory("auto", "F", 1000, n, 200 / n)[0] for n in (10_000, 100_000))
    print(f"ten times the columns, memory beyond A: {many_bytes / few_bytes:.1f}")


def tiny(_: Path | None) -> None:
    from sklearn.linear_model import Lasso

    case = GENERATED["tiny"]()
    theirs = Lasso(case.lams[0] / 100, fit_intercept=False)
    gain = ratio(partial(theirs.fit, case.A, case.b), case.solve, 500)
    print(f"100 x 20, scikit-learn's Lasso over ours: {gain:.2f}")


def intercept(folder: Path | None) -> None:
    """Dense data are moved off centre for the fit with an intercept, which leaves its solution as it was."""
    cases = {name: GENERATED[name]() for name in ("chained", "logistic", "text", "logistic-text")}
    if folder:
        cases["lasso-imdb"] = posed(*real(folder, "imdb"), 0.01)
        cases["logistic-imdb"] = posed(*real(folder, "imdb"), 0.003, "logistic")
    for name, case in cases.items():
        shifted = replace(case, A=case.A + 5) if isinstance(case.A, np.ndarray) else case
        cost = ratio(partial(shifted.solve, intercept=True), case.solve, 5)
        print(f"with an intercept over without, {name}: {cost:.2f}")


def cross_validation(folder: Path | None) -> None:
    """Both at their default tolerances, of which ours is the stricter. scikit-learn takes many minutes."""
    from sklearn.linear_model import LassoCV

    for name, eps in (("blogfeedback", 1e-3), ("riboflavin", 1e-3), ("mice", 5e-2)) if folder else ():
        A, b = real(folder, name)
        models = [each(eps=eps) for each in (LassoCV, fpa_rs.estimators.LassoCV)]
        with warnings.catch_warnings(action="ignore"):
            theirs, ours = (best_time(partial(model.fit, A, b), 3) for model in models)
        exact = fpa_rs.estimators.LassoCV(eps=eps, tol=1e-9).fit(A, b).mse_path_
        errors = " and ".join(f"{np.abs(model.mse_path_ / exact - 1).max():.0e}" for model in models)
        times = f"{theirs:.3g} s over {ours:.3g} s = {theirs / ours:.1f}"
        print(f"LassoCV on {name}, eps {eps}: {times}; score errors {errors}", flush=True)


def large(_: Path | None) -> None:
    case = paper(0.05, rows=5000, columns=100_000)
    one_pass, before = best_time(lambda: case.A.T @ case.b), _peak()
    result = case.solve()
    passes, extra = result.seconds / one_pass, (_peak() - before) / 1e9
    print(f"paper-large: {result}, {passes:.0f} passes' time, {extra:.2f} GB beyond A")


def main() -> None:
    parts = {
        part.__name__: part
        for part in (iteration, memory, threads, columns, tiny, intercept, cross_validation, large)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(parts)}; default: all but the last two, which are long"
    )
    parser.add_argument("--data", type=Path, help="the folder of real data")
    options = parser.parse_args()
    for name in options.parts or list(parts)[:-2]:
        parts[name](options.data)


if __name__ == "__main__":
    main()
