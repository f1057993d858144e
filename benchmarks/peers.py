"""Times fpa_rs against whichever of scikit-learn, skglm and celer are installed, at equal accuracy.

Each solver gets the loosest tolerance, in powers of ten, that brings it within 1e-6 of the optimum.
"""

import argparse
import contextlib
import multiprocessing
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .suite.problems import GENERATED, REAL, Case, best_time, case_of


def ours(case: Case, tol: float) -> Any:
    return case.solve(tol=tol).x


def sklearn(case: Case, tol: float) -> Any:
    """Coordinate descent for the Lasso, and LIBLINEAR for classes."""
    from sklearn import linear_model, svm

    if case.group > 1:
        raise NotImplementedError
    if case.loss == "squared":
        alphas = np.divide(case.lams, len(case.b))
        return linear_model.lasso_path(case.A, case.b, alphas=alphas, tol=tol, max_iter=10**6, copy_X=False)[
            1
        ].T
    options = {"C": 1 / case.lams[0], "fit_intercept": False, "tol": tol, "max_iter": 10**5}
    if case.loss == "logistic":
        return (
            linear_model.LogisticRegression(l1_ratio=1, solver="liblinear", **options)
            .fit(case.A, case.b)
            .coef_
        )
    return svm.LinearSVC(penalty="l1", dual=False, **options).fit(case.A, case.b).coef_


def skglm(case: Case, tol: float) -> Any:
    import skglm

    alphas = np.divide(case.lams, len(case.b))
    options = {"tol": tol * alphas[-1], "fit_intercept": False, "max_iter": 1000}
    if case.loss == "squared" and case.group == 1:
        return skglm.Lasso(**options).path(case.A, case.b, alphas)[1].T
    if case.loss == "squared":
        return skglm.GroupLasso(case.group, alphas[0], **options).fit(case.A, case.b).coef_
    if case.loss == "logistic":
        return skglm.SparseLogisticRegression(alphas[0], **options).fit(case.A, case.b).coef_
    raise NotImplementedError


def celer(case: Case, tol: float) -> Any:
    from celer import celer_path

    if case.loss != "squared":
        raise NotImplementedError
    kind, groups = ("grouplasso", case.group) if case.group > 1 else ("lasso", None)
    alphas = np.divide(case.lams, len(case.b))
    return celer_path(case.A, case.b, kind, alphas=alphas, groups=groups, tol=tol, max_iter=1000, prune=True)[
        1
    ].T


def objectives(case: Case, x: Any) -> Any:
    x = np.reshape(x, (len(case.lams), -1))
    z = (case.A @ x.T).T
    each = {
        "squared": lambda: (z - case.b) ** 2 / 2,
        "logistic": lambda: np.logaddexp(0, -case.b * z),
        "squared_hinge": lambda: np.maximum(0, 1 - case.b * z) ** 2,
    }[case.loss]()
    return each.sum(axis=1) + case.lams * np.linalg.norm(x.reshape(len(x), -1, case.group), axis=2).sum(
        axis=1
    )


def seconds_to_accuracy(solver: Callable[[Case, float], Any], name: str, folder: Path | None) -> float | None:
    warnings.simplefilter("ignore")
    case = case_of(name, folder)
    optimum = objectives(case, ours(case, 1e-10))
    with contextlib.suppress(ImportError, NotImplementedError):
        for tol in np.logspace(-2, -13, 12):
            if (objectives(case, solver(case, tol)) <= (1 + 1e-6) * optimum).all():
                return best_time(partial(solver, case, tol))
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="default: all")
    parser.add_argument("--data", type=Path, help="the folder of real data")
    parser.add_argument(
        "--cap", type=float, default=120, help="seconds for all of one solver's tries at a case"
    )
    options = parser.parse_args()
    for name in options.cases or [*GENERATED, *(REAL if options.data else ())]:
        times, shown = {}, []
        for solver in (ours, sklearn, skglm, celer):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    if seconds := pool.apply_async(seconds_to_accuracy, (solver, name, options.data)).get(
                        options.cap
                    ):
                        times[solver] = seconds
                        shown.append(f"{solver.__name__} {seconds:.3g} s")
                except multiprocessing.TimeoutError:
                    shown.append(f"{solver.__name__} past the cap")
        own = times.pop(ours, np.nan)
        print(name, *shown, *([f"{min(times.values()) / own:.1f}x"] if times else []), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
