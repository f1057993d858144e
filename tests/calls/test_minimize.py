"""A user's own function."""

import fpa_rs
import numpy as np
import pytest
from fpa_rs import minimize, solve
from fpa_rs.methods import FPA, Constant, LineSearch
from numpy.testing import assert_allclose
from reference import conic, regression
from scipy.optimize import rosen, rosen_der

A, B = regression(correlation=0.3)


def least_squares(x):
    residual = A @ x - B
    return residual @ residual / 2, A.T @ residual


def soft(v, level):
    return np.sign(v) * np.maximum(np.abs(v) - level, 0)


class OwnL1:
    def value(self, x):
        return 3 * np.abs(x).sum()

    def prox(self, v, step):
        return soft(v, 3 * step)


def rosenbrock(x):
    """SciPy's takes several times as long."""
    bend, gradient = x[1:] - x[:-1] ** 2, np.zeros(len(x))
    gradient[:-1] = 2 * (x[:-1] - 1) - 400 * x[:-1] * bend
    gradient[1:] += 200 * bend
    return 100 * bend @ bend + (x[:-1] - 1) @ (x[:-1] - 1), gradient


@pytest.mark.parametrize("method", ["auto", "fpa"])
@pytest.mark.parametrize("x0", [[-1.2, 1], [0.5] * 6])
def test_rosenbrock(x0, method):
    result = minimize(rosenbrock, x0, method=method, tol=1e-8)
    assert result.status == "stationarity" and result.gap is None
    assert_allclose(result.x, 1, atol=1e-4)
    assert (np.diff(result.history.objective) <= 0).all()


@pytest.mark.parametrize(
    "method", ["auto", "fpa", FPA(rho=1), FPA(rho=0, step=LineSearch(), selection="residual")]
)
def test_a_nonconvex_quadratic_with_l1_in_a_box(method):
    random = np.random.default_rng(0)
    Q, c = random.standard_normal((30, 30)), random.standard_normal(30)
    Q = Q + Q.T + 8 * np.eye(30)
    assert np.linalg.eigvalsh(Q)[0] < -1
    result = minimize(
        lambda x: (x @ Q @ x / 2 + c @ x, Q @ x + c),
        np.zeros(30),
        penalty=0.7,
        bounds=(-1, 1),
        method=method,
        tol=1e-10,
    )
    assert result.converged and result.objective < 0
    assert_allclose(soft(result.x - (Q @ result.x + c), 0.7).clip(-1, 1), result.x, atol=1e-7)


@pytest.mark.parametrize("bounds", [None, (-0.1, 0.3)])
@pytest.mark.parametrize(
    ("penalty", "same", "options"),
    [
        (fpa_rs.SparseGroup(1, 4, [0, 1, 2] * 2 + [0, 0]), None, {}),
        (OwnL1(), 3.0, {}),
        (OwnL1(), 3.0, {"blocks": 4, "method": FPA(tau=[150, 200], step=Constant(0.9))}),
    ],
)
def test_it_agrees_with_solve(penalty, same, options, bounds):
    result = minimize(least_squares, np.ones(8), penalty=penalty, bounds=bounds, tol=1e-11, **options)
    assert_allclose(result.x, solve(A, B, same or penalty, bounds=bounds, tol=1e-13).x, atol=1e-8)


@pytest.mark.parametrize("lam", [None, 3.0])
def test_a_projection_for_each_block(lam):
    import cvxpy as cp

    radii, x = [0.2, 0.1], cp.Variable(8)
    total = cp.sum_squares(A @ x - B) / 2 + (lam or 0) * cp.norm1(x)
    expected = conic(cp.Problem(cp.Minimize(total), [cp.norm(x[:4]) <= radii[0], cp.norm(x[4:]) <= radii[1]]))
    result = minimize(
        least_squares,
        np.ones(8),
        penalty=lam,
        blocks=4,
        projection=lambda v, i: v * radii[i] / max(np.linalg.norm(v), radii[i]),
    )
    assert result.objective == pytest.approx(expected, rel=1e-7)


def test_the_users_own_response_gives_the_iterates_of_solve():
    def response(x, j, tau):
        curvature = A[:, j] @ A[:, j] + tau
        return soft(x[j] - least_squares(x)[1][j] / curvature, 3 / curvature)

    method = FPA(tau=40.0)
    ours = minimize(least_squares, np.zeros(8), penalty=3, response=response, method=method)
    assert_allclose(ours.history.objective[:10], solve(A, B, 3, method=method).history.objective[:10])


def test_units_change_nothing():
    plain = minimize(least_squares, np.zeros(8), penalty=3)
    scaled = minimize(
        lambda x: tuple(2.0**40 * part for part in least_squares(x)), np.zeros(8), penalty=3 * 2.0**40
    )
    assert scaled.iterations == plain.iterations
    assert_allclose(scaled.x, plain.x)


@pytest.mark.parametrize(
    ("fun", "x0", "solution"),
    [
        (lambda x: (rosen(x), rosen_der(x)), [10.0, 10.0], 1),
        (lambda x: (np.cosh(x).sum(), np.sinh(x)), [20.0, 1.0], 0),
        (lambda x: ((x**4 + x**2).sum(), 4 * x**3 + 2 * x), [1000.0], 0),
    ],
)
def test_a_steep_start_does_not_end_the_run_early(fun, x0, solution):
    result = minimize(fun, x0)
    assert result.converged
    assert_allclose(result.x, solution, atol=1e-3)


@pytest.mark.parametrize("lam", [None, 3.0])
def test_starts_that_are_stationary_or_tiny(lam):
    solution = minimize(least_squares, np.zeros(8), penalty=lam, tol=1e-14).x
    for x0 in (solution, np.full(8, 1e-30)):
        result = minimize(least_squares, x0, penalty=lam, max_iter=200)
        assert result.converged
        assert_allclose(result.x, solution, atol=1e-5)


def test_a_great_slope_against_a_bound_does_not_hide_the_other_entries():
    def fun(x):
        value, gradient = least_squares(x[1:])
        return value + 1e9 * x[0], np.r_[1e9, gradient]

    result = minimize(fun, np.eye(9)[0], bounds=([0] + [-np.inf] * 8, None))
    assert_allclose(result.x[1:], np.linalg.lstsq(A, B)[0], atol=1e-4)


def test_an_infinite_value_marks_the_edge_of_the_domain():
    result = minimize(lambda x: (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (np.inf, x), [30.0])
    assert result.x[0] == pytest.approx(1, abs=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "fun", [lambda x: (x.sum(), np.ones(2)), lambda x: (x @ x, -2 * x)], ids=["unbounded", "wrong gradient"]
)
def test_no_false_convergence(fun):
    with pytest.warns(fpa_rs.ConvergenceWarning):
        assert not minimize(fun, [1.0, 2.0], max_iter=200).converged


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        ({"fun": lambda x: 1 / 0}, ZeroDivisionError, "division"),
        ({"fun": lambda x: (np.nan if x[0] < 0.5 else x @ x, 2 * x)}, ValueError, "fun returned NaN"),
        ({"fun": lambda x: (0.0, x * np.nan)}, ValueError, "gradient.*NaN"),
        ({"fun": lambda x: (0.0, x[1:])}, ValueError, "gradient"),
        ({"fun": lambda x: x @ x}, TypeError, "pair"),
        ({"fun": lambda x: (np.inf, x)}, ValueError, "finite at x0"),
        ({"x0": [np.nan]}, ValueError, "x0"),
        ({"method": "admm"}, ValueError, "method"),
        ({"projection": lambda v, i: v[1:]}, ValueError, "projection"),
    ],
)
def test_errors(arguments, kind, message):
    with pytest.raises(kind, match=message):
        minimize(**{"fun": least_squares, "x0": np.ones(8), **arguments})
