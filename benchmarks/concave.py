"""Times an MCP path against skglm's, each at the loosest tolerance that makes all its points stationary."""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import fpa_rs
import numpy as np
from skglm import MCPRegression

from .suite.problems import Case, best_time, chained, factored, planted, posed, real

#: In the units of the mean loss; and how far, as a share of lam, a slope may be from what a solution has.
GAMMA, VIOLATION = 3.0, 1e-4


def ours(case: Case, tol: float) -> Any:
    return fpa_rs.path(case.A, case.b, fpa_rs.MCP(1.0, GAMMA / len(case.b)), lams=case.lams, tol=tol).x


def skglm(case: Case, tol: float) -> Any:
    alphas = case.lams / len(case.b)
    model = MCPRegression(gamma=GAMMA, tol=tol * alphas[-1], fit_intercept=False, max_iter=1000)
    return model.path(case.A, case.b, alphas)[1].T


def violation(case: Case, x: Any) -> float:
    slopes, lams = (case.b - x @ case.A.T) @ case.A, case.lams[:, None]
    pull = np.maximum(lams - np.abs(x) * len(case.b) / GAMMA, 0)
    return (np.where(x == 0, np.abs(slopes) - lams, np.abs(slopes - pull * np.sign(x))) / lams).max()


def standardised(A: Any) -> Any:
    return np.asfortranarray((A - A.mean(axis=0)) / A.std(axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of real data")
    folder = parser.parse_args().data
    cases = {
        "chained, 1,000 x 5,000": planted(standardised(chained(1000, 5000, 0.8)), 0.05, points=100),
        "ten factors, 200 x 20,000": planted(standardised(factored(200, 20_000, 10, 0.7)), 0.05, points=100),
    }
    for name, ratio in {"riboflavin": 0.05, "mice": 0.2}.items() if folder else ():
        A, b = real(folder, name)
        cases[name] = posed(A, (b - b.mean()) / b.std(), ratio, points=100)
    warnings.simplefilter("ignore")
    for name, case in cases.items():
        times = []
        for solver in (ours, skglm):
            tol = next(
                tol for tol in np.logspace(-3, -12, 10) if violation(case, solver(case, tol)) <= VIOLATION
            )
            times.append(best_time(partial(solver, case, tol), 3))
        print(f"{name}: {times[0]:.3g} s, skglm {times[1]:.3g} s, {times[1] / times[0]:.1f}x", flush=True)


if __name__ == "__main__":
    main()
