"""Inputs that have broken other solvers."""

import fpa_rs
import numpy as np
import pytest
from fpa_rs import L1, L1L2, GroupL2, lam_max, path, solve
from numpy.testing import assert_allclose, assert_array_equal
from reference import LOSSES, Model, assert_bounded, conic, regression
from scipy import sparse

A, Z = 2 * np.eye(4), np.array([3, -2, 0.5, 0])


@pytest.mark.parametrize("method", ["auto", "fpa"])
@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_scale(scale, method):
    result = solve(A, 2 * Z * scale, 4 * scale, method=method, tol=1e-12)
    assert_allclose(result.x, np.array([2, -1, 0, 0]) * scale, rtol=1e-5)
    assert result.objective == pytest.approx(16.5 * scale**2)


@pytest.mark.parametrize(
    ("z", "penalty", "expected"),
    [
        (Z, L1(4, [0, 1, 1, 1]), [3, -1, 0, 0]),
        (Z, L1(4, [0, 0, 0, 0]), Z),
        (Z, L1(4, [np.inf, 1, 1, 1]), [0, -1, 0, 0]),
        (Z, 0, Z),
        (0 * Z, 4, 0 * Z),
        (Z, L1L2(0, 4), Z / 2),
        (np.array([3, 0.6, 4, 0.8]), GroupL2(4, [[0, 2], [1, 3]], [1, 0.5]), [2.4, 0.3, 3.2, 0.4]),
    ],
)
def test_exact(z, penalty, expected):
    result = solve(A, 2 * z, penalty)
    assert result.converged
    assert_allclose(result.x, expected, rtol=1e-9)


def untidy():
    """2 I, with 64-bit indices that are unsorted and repeated, and a stored zero."""
    matrix = sparse.csr_matrix(([0.0, 2, 1, 1, 2, 2], [3, 0, 1, 1, 2, 3], [0, 2, 4, 5, 6]), (4, 4))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


@pytest.mark.parametrize("matrix", [untidy(), untidy().T, sparse.csc_matrix(A.astype(np.int8))])
def test_sparse_input_is_left_as_it_was(matrix):
    before = [array.tobytes() for array in (matrix.data, matrix.indices, matrix.indptr)]
    assert_allclose(solve(matrix, (2 * Z).astype(int), 4).x, [2, -1, 0, 0])
    assert before == [array.tobytes() for array in (matrix.data, matrix.indices, matrix.indptr)]


def test_lam_max_respects_bounds():
    assert lam_max(A, 2 * np.array([1, -5000, 0, 0]), bounds=(0, None)) == pytest.approx(4)


@pytest.mark.parametrize("loss", LOSSES)
def test_whole_weights_repeat_rows(loss):
    X, y = regression(loss=loss)
    times = np.random.default_rng(0).integers(0, 5, len(y))
    options = {"loss": loss, "intercept": True, "tol": 1e-11, "n_lams": 8}
    weighted = path(X, y, sample_weight=times, **options)
    repeated = path(X.repeat(times, axis=0), y.repeat(times), **options)
    assert_allclose(weighted.lams, repeated.lams)
    assert_allclose(weighted.x, repeated.x, atol=1e-8)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("penalty", [2.0, None, L1L2(0, 1)])
@pytest.mark.parametrize(("value", "intercept"), [(0.1, True), (0.0, False)])
def test_a_column_without_effect_gets_zero(form, penalty, value, intercept):
    X, y = regression()
    options = {"intercept": intercept, "tol": 1e-12}
    result = solve(form(np.column_stack([X, np.full(60, value)])), y, penalty, x0=np.ones(9), **options)
    assert result.x[-1] == 0
    assert_allclose(result.x[:-1], solve(X, y, penalty, **options).x, atol=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("shape", [(60, 8), (300, 400)])
def test_an_offset_changes_only_the_intercept(form, loss, shape):
    X, y = regression(*shape, loss=loss, density=1.0 if shape[1] < 10 else 0.05)
    shifted = X + 1e4 * (np.arange(shape[1]) == 0)
    results = [solve(form(each), y, 1.0, loss=loss, intercept=True, tol=1e-9) for each in (X, shifted)]
    assert_allclose(results[1].x, results[0].x, atol=1e-6)


@pytest.mark.parametrize("iterations", [1, 2, 5])
def test_an_early_stop_warns_and_still_bounds(iterations):
    model = Model(*regression(correlation=1 - 1e-6), 1e-3)
    with pytest.warns(fpa_rs.ConvergenceWarning, match="max_iter"):
        result = model.solve(method="fpa", max_iter=iterations)
    assert not result.converged and result.iterations == iterations
    assert_bounded(model, result, model.optimum())


@pytest.mark.parametrize(("loss", "expected"), [("logistic", np.log(9)), ("squared_hinge", 0.8)])
def test_the_intercept_alone(loss, expected):
    result = solve(regression(100)[0], np.arange(100) >= 10, 1e9, loss=loss, intercept=True)
    assert_array_equal(result.x, 0)
    assert result.intercept == pytest.approx(expected)


def test_a_nearly_separable_fit_is_prompt():
    result = solve([[1], [-1]], [1, -1], 2e-8, loss="logistic", tol=1e-10)
    assert result.x[0] == pytest.approx(18.42, abs=0.01) and result.iterations < 40


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("size", [1e160, 1e-200])
def test_extreme_entries_are_refused(form, size):
    X, y = regression()
    with pytest.raises(ValueError, match="rescale"):
        solve(form(X * size), y, 1.0)
    with pytest.raises(ValueError, match="rescale"):
        solve(form(X), y * size, 1.0)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("size", [1e80, 1e-80])
def test_large_and_small_entries_are_solved(size, loss):
    X, y = regression(200, 300, loss=loss)
    expected = solve(X, y, 3.0, loss=loss, tol=1e-9).x
    assert_allclose(solve(X * size, y, 3.0 * size, loss=loss, tol=1e-9).x * size, expected, atol=1e-6)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize(
    ("kind", "penalty", "standardize"),
    [(float, 2.0, True), (float, None, True), (float, None, False), (np.float32, 2.0, True)],
)
def test_rounding_noise_is_not_a_feature(form, loss, kind, penalty, standardize):
    X, y = regression(loss=loss)
    noise = np.where(y > 0, kind(0.3), np.nextafter(kind(0.3), kind(1)))
    options = {"loss": loss, "intercept": True, "standardize": standardize, "tol": 1e-10}
    result = solve(form(np.column_stack([X, noise]).astype(kind)), y, penalty, **options)
    assert result.x[-1] == 0
    assert_allclose(result.x[:-1], solve(X.astype(kind), y, penalty, **options).x, atol=1e-5)


def optimum_on_powers(A, y, lam, intercept):
    """By the conic solver, in an orthonormal basis of the columns."""
    import cvxpy as cp

    A, y, sizes = A - intercept * A.mean(axis=0), y - intercept * y.mean(), A.max(axis=0)
    Q, R = np.linalg.qr(A / sizes)
    step, fitted = cp.Variable(A.shape[1]), Q.T @ y
    penalty = lam * cp.norm1((np.linalg.inv(R) / sizes[:, None]) @ (fitted + step))
    return (
        conic(cp.Problem(cp.Minimize(cp.sum_squares(step) / 2 + penalty))) + np.sum((y - Q @ fitted) ** 2) / 2
    )


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("target", ["wave", "noise", "cubic"])
def test_powers_of_a_column_are_certified(target, intercept):
    t, noise = np.linspace(0, 100, 100), np.random.default_rng(0).standard_normal(100)
    y = {"wave": 100 * np.sin(t / 9) + noise, "noise": noise, "cubic": t**3 / 50 - t**2 + noise}[target]
    model = Model(t[:, None] ** np.arange(1, 9), y, 100.0, intercept=intercept)
    result, optimum = model.solve(), optimum_on_powers(model.A, y, 100.0, intercept)
    assert result.converged and result.objective - result.gap <= optimum * (1 + 1e-9)
    assert result.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("penalty", [1.0, L1L2(1, 1), L1L2(0, 1), GroupL2(1, 3)], ids=repr)
def test_timestamps_in_nanoseconds_are_certified(loss, intercept, penalty):
    X, y = regression(loss=loss)
    days = 19_700 + np.random.default_rng(1).uniform(0, 300, 60)
    options = {"loss": loss, "intercept": intercept}
    result = solve(np.column_stack([X, days * 864e11]), y, penalty, **options)
    # In days the column's penalty is all but nothing too, and the same certificate is easy.
    easy = solve(np.column_stack([X, days * 1e5]), y, penalty, **options)
    assert result.converged and result.objective == pytest.approx(easy.objective, rel=3e-6)


@pytest.mark.filterwarnings("ignore::fpa_rs.ConvergenceWarning")
@pytest.mark.parametrize(("mean", "difference"), [(1.7e9, 1e-3), (1e8, 1e-4), (1e6, 1e-6)])
@pytest.mark.parametrize("penalty", [None, 1e-3])
def test_large_means_do_not_hide_the_slope_between_like_columns(mean, difference, penalty):
    A, b = regression(5000, 5)
    A[:, 1] = A[:, 0] + difference * A[:, 1]
    far, near = (solve(X, b, penalty, intercept=True) for X in (A + mean, A + mean - mean))
    assert far.objective - near.objective <= far.gap
