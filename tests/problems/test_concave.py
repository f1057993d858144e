"""MCP and SCAD: stationary points, no worse than the Lasso's solution."""

from dataclasses import replace

import fpa_rs
import numpy as np
import pytest
from fpa_rs import MCP, SCAD, solve
from fpa_rs._methods.working_set import WorkingSet
from models import LOSSES, data, stationarity
from numpy.testing import assert_allclose
from reference import regression
from scipy import sparse


@pytest.mark.parametrize("penalty", [MCP(0.1), SCAD(0.1), MCP(0.1, 1.5, np.arange(300) % 3)])
@pytest.mark.parametrize("method", ["auto", "fpa"])
def test_least_squares(penalty, method):
    A, b = regression(400, 300, correlation=0.3)
    A, b = A / 20, b / 20
    result, lasso = (
        solve(A, b, penalty, method=method, intercept=True),
        solve(A, b, fpa_rs.L1(0.1, penalty.weights), intercept=True),
    )
    assert (
        result.status == "stationarity" and result.gap is None and stationarity(A, b, penalty, result) < 1e-5
    )
    objectives = [((A @ r.x + r.intercept - b) ** 2).sum() / 2 + penalty.value(r.x) for r in (result, lasso)]
    assert result.objective == pytest.approx(objectives[0]) and objectives[0] < objectives[1]


@pytest.mark.parametrize("penalty", [MCP(1), SCAD(1)])
def test_paths_and_large_coefficients_without_bias(penalty):
    random = np.random.default_rng(0)
    A = random.standard_normal((400, 3000)) / 20
    b = A[:, :5] @ [5, -5, 4, 6, -4] + 0.05 * random.standard_normal(400)
    path = fpa_rs.path(A, b, penalty, n_lams=30, lam_ratio=0.02)
    for lam, x in zip(path.lams, path.x, strict=True):
        assert stationarity(A, b, replace(penalty, lam=lam), replace(solve(A, b, 1e9), x=x)) < 1e-5
    assert_allclose(path.x[20, :5], np.linalg.lstsq(A[:, :5], b, rcond=None)[0], rtol=1e-5)
    assert np.count_nonzero(fpa_rs.cross_validate(A, b, penalty, n_lams=20, choose="1se").refit.x) < 12


def test_doubled_steps_save_iterations():
    """Relinearising does part of the same job, so it is left out."""

    def solved(seed, **forced):
        random = np.random.default_rng(seed)
        A = sparse.random_array((400, 4000), density=0.01, rng=random, data_sampler=random.standard_normal)
        A, b = A.tocsc(), A @ (random.random(4000) < 0.02) + 0.3 * random.standard_normal(400)
        result = solve(
            A,
            b,
            penalty := MCP(0.02 * fpa_rs.lam_max(A, b)),
            method=WorkingSet(forced | {"relinearising": False}),
        )
        assert stationarity(A, b, penalty, result) < 1e-4 and (np.diff(result.history.objective) <= 0).all()
        return result

    doubled = sum(solved(seed).iterations for seed in range(12))
    assert doubled < 0.8 * sum(solved(seed, doubled_steps=False).iterations for seed in range(12))


@pytest.mark.parametrize("name", LOSSES)
def test_every_loss(name):
    A, b = data(name)
    options = {"loss": LOSSES[name], "intercept": True, "bounds": (-0.5, None), "standardize": True}
    result = solve(A, b, MCP(3.0, 0.2), **options)
    assert result.converged and result.objective <= solve(A, b, 3.0, **options).objective
    assert_allclose(solve(A, b, MCP(3.0, 0.2), x0=result.x, tol=1e-9, **options).x, result.x, atol=1e-4)


@pytest.mark.parametrize("penalty", [MCP(1.0, 2.0), SCAD(1.0, 3.0)])
@pytest.mark.parametrize("step", [0.5, 5.0])
def test_prox(penalty, step):
    grid = np.linspace(-8, 8, 801)
    values = np.array([penalty.value([t]) for t in grid])
    for v in np.linspace(-7, 7, 29):
        (z,) = penalty.prox([v], step)
        assert (
            step * penalty.value([z]) + (z - v) ** 2 / 2
            <= (step * values + (grid - v) ** 2 / 2).min() + 1e-12
        )
    assert values[0] == pytest.approx(1.0 if isinstance(penalty, MCP) else 2.0)
