"""Problems past the sizes at which copies, single precision and reductions begin."""

import fpa_rs
import mid_sized
import numpy as np
import pytest


@pytest.mark.parametrize("seed", range(135))
def test_solves_meet_the_optimality_conditions(seed):
    problem = mid_sized.problem(seed)
    options = problem.options() | {"threads": 1 + seed % 2}
    lam = problem.ratio * fpa_rs.lam_max(problem.stored, problem.b, problem.shape(), **options)
    for tol in (1e-3, 1e-10):
        result = fpa_rs.solve(problem.stored, problem.b, problem.shape(lam), tol=tol, **options)
        problem.assert_solved(result.x, result.intercept, lam, result.objective, result.gap, tol)


@pytest.mark.parametrize("seed", range(200, 245))
def test_paths_meet_them_too(seed):
    problem = mid_sized.problem(seed)
    options = problem.options() | {"n_lams": 12, "lam_ratio": problem.ratio, "tol": 1e-10}
    found = fpa_rs.path(problem.stored, problem.b, problem.shape(), **options)
    for at in (0, 5, 11):
        numbers = found.lams[at], found.objectives[at], found.gaps[at]
        problem.assert_solved(found.x[at], found.intercepts[at], *numbers, 1e-10)


@pytest.mark.parametrize("seed", range(9))
def test_the_judge_notices_a_wrong_answer(seed):
    problem = mid_sized.problem(seed, "long", "normal")
    lam = 0.1 * fpa_rs.lam_max(problem.A, problem.b, problem.shape(), **problem.options())
    wrong = fpa_rs.solve(problem.A, problem.b, problem.shape(1.02 * lam), **problem.options())
    x, c = wrong.x.reshape(len(wrong.x), -1), np.atleast_1d(wrong.intercept)
    assert problem.violation(x, c, lam) > 5e-3
    assert problem.least_nearby(x, c, lam) < (1 - 1e-6) * problem.objective(x, c, lam)[0]
