"""Every loss, penalty, bound and option together, against a conic solver."""

import warnings

import fpa_rs
import numpy as np
import pytest
from reference import LOSSES, Model, assert_bounded, assert_certified, bounds, penalties, regression
from scipy import sparse

N = 10


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("bound", bounds(N))
@pytest.mark.parametrize("penalty", penalties(N, 1.0))
@pytest.mark.parametrize("loss", LOSSES)
def test_grid(loss, penalty, bound, intercept, weighted):
    A, b = regression(80, N, seed=1, loss=loss, correlation=0.4, density=0.7)
    weights = np.random.default_rng(2).integers(0, 4, 80) * 0.7 if weighted else None
    model = Model(A, b, penalties(N, 2.5)[penalty], loss, intercept, weights, bounds(N)[bound])
    optimum = model.optimum()
    for model.A in (A, np.asfortranarray(A), sparse.csc_array(A)):
        assert_certified(model, model.solve(), optimum)
    assert_certified(model, model.solve(tol=1e-11, x0=np.full(N, 3.0)), optimum, 1e-11)
    assert_certified(model, model.solve(method="fpa"), optimum)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpa_rs.ConvergenceWarning)
        for early in (model.solve(method="fpa", max_iter=2), model.solve(max_iter=0)):
            assert_bounded(model, early, optimum)


@pytest.mark.parametrize("seed", range(60))
def test_random_models(seed):
    """Wide and tall, with columns that are correlated, off-centre and on very different scales."""
    random = np.random.default_rng(seed)
    m, n, loss = random.choice([25, 150]), random.choice([10, 120]), LOSSES[seed % 3]
    A, b = regression(m, n, seed, loss, random.choice([0, 0.9]), random.choice([0.1, 1]))
    A = (A + random.choice([0, 2]) * (A != 0)) * 10.0 ** (random.choice([0, 1]) * random.uniform(-2, 2, n))
    lam = 0.05 * fpa_rs.lam_max(A, b, loss=loss, intercept=True)
    kinds = ["l1", "elastic", "group", "sparse group", "weighted sparse group"]
    penalty, bound = penalties(n, lam)[random.choice(kinds)], random.choice(list(bounds(n)))
    model = Model(
        sparse.csc_array(A) if seed % 2 else A, b, penalty, loss, seed % 4 < 2, None, bounds(n)[bound]
    )
    result = model.solve()
    assert result.converged and result.gap <= 1e-6 * result.objective
    assert_bounded(model, result, model.optimum())
    assert (np.diff(result.history.objective) <= 0).all()


@pytest.mark.parametrize("intercept", [False, True])
def test_separable_classes_have_no_minimiser(intercept):
    A, _ = regression(50, 5)
    with pytest.warns(fpa_rs.ConvergenceWarning, match="no minimiser"):
        result = fpa_rs.solve(A, A[:, 0] + A[:, 1] > intercept, None, loss="logistic", intercept=intercept)
    assert result.status == "no_minimiser" and result.gap is None and result.iterations < 30


def test_a_free_column_that_separates_some_rows_has_no_minimiser():
    A, b = regression(60, 4, loss="logistic")
    A[:, 0] = (b > 0) & (np.arange(60) < 20)
    with pytest.warns(fpa_rs.ConvergenceWarning, match="no minimiser"):
        fpa_rs.solve(A, b, fpa_rs.L1(1.0, [0, 1, 1, 1]), loss="logistic", intercept=True)


def test_a_bound_restores_the_minimiser():
    A, _ = regression(50, 3)
    model = Model(A, np.sign(A[:, 0]), None, "logistic", bounds=(-5, 5))
    assert_certified(model, model.solve(), model.optimum())


@pytest.mark.parametrize("loss", ["squared", "squared_hinge"])
@pytest.mark.parametrize("bound", [None, (-50, 50)])
def test_a_perfect_fit_is_judged_by_stationarity(loss, bound):
    A, b = regression(10, 30, loss=loss)
    result = fpa_rs.solve(A, b, None, loss=loss, bounds=bound)
    assert result.converged and result.objective < 1e-9 and result.gap in (None, 0)


def test_nonnegative_least_squares_agrees_with_scipy():
    from scipy.optimize import nnls

    A, b = regression(300, 200, correlation=0.5)
    result = fpa_rs.solve(A, b, None, bounds=(0, None), tol=1e-12)
    assert result.status == "gap"
    np.testing.assert_allclose(result.x, nnls(A, b)[0], atol=1e-6)


@pytest.mark.parametrize("name", [name for name in penalties(N, 1.0) if name not in ("none", "l1")])
def test_a_penalty_has_its_own_value_and_prox(name):
    penalty, v = penalties(N, 0.4)[name], np.random.default_rng(0).standard_normal(N)
    z, model = penalty.prox(v, 1.0), Model(np.eye(N), v, penalty)
    assert np.sum((z - v) ** 2) / 2 + penalty.value(z) == pytest.approx(model.optimum(), rel=1e-7)


def test_a_small_gradient_does_not_pass_for_a_solution():
    A, b = regression(30, 100, loss="squared_hinge")
    weights = np.arange(100) > 0
    model = Model(
        A, b, fpa_rs.L1(1e-6 * fpa_rs.lam_max(A, b, loss="squared_hinge"), weights), "squared_hinge"
    )
    assert model.solve().status == "gap"
    (a, e), b = regression(40, 2)[0].T, regression(40, 2)[1]
    with warnings.catch_warnings(action="ignore"):
        result = fpa_rs.solve(np.column_stack([a, a + 1e-7 * e]), b, None)
    assert result.objective - fpa_rs.solve(np.column_stack([a, e]), b, None).objective <= result.gap + 1e-6


def test_a_far_outlier_does_not_pass_for_separation():
    A, b = regression(20, 1, loss="logistic")
    side = np.sign(A[:, 0] @ b)
    result = fpa_rs.solve(np.vstack([A, [1e7]]), np.append(b, side), None, loss="logistic")
    assert result.objective == pytest.approx(fpa_rs.solve(A, b, None, loss="logistic").objective)
