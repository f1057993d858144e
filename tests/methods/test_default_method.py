"""The default method in each regime of its subproblem, judged by known optima and a textbook gap."""

import numpy as np
import pytest
from fpa_rs import L1L2, ConvergenceWarning, GroupL2, SparseGroup, datasets, lam_max, path, solve
from fpa_rs.losses import Cox
from reference import lasso_gap, regression
from scipy import sparse
from sklearn.linear_model import Lasso, LogisticRegression


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("density", [0.0, 0.02, 0.1, 0.2])
def test_known_optimum(density, order):
    known = datasets.nesterov(300, 1500, density, seed=3)
    result = solve(np.asarray(known.A, order=order), known.b, known.lam, tol=1e-10)
    assert -1e-12 <= result.objective - known.objective <= result.gap + 1e-13
    assert result.iterations < 40 and (np.diff(result.history.objective) <= 0).all()
    if density < 0.2:
        np.testing.assert_array_equal(result.x != 0, known.x != 0)


def chained(m, n, link, random):
    """Each column is mostly the one before."""
    A = random.standard_normal((m, n))
    for j in range(1, n):
        A[:, j] = link * A[:, j - 1] + np.sqrt(1 - link**2) * A[:, j]
    return A


def shapes():
    random = np.random.default_rng(0)
    plain = random.standard_normal((120, 300))
    words = sparse.random_array((3000, 4000), density=0.004, rng=random, format="csc")
    common = sparse.csc_array(1.0 * (random.random((3000, 40)) < 0.6))
    return {
        "one entry": np.array([[2.0]]),
        "one row": plain[:1],
        "one column": plain[:, :1],
        "tall": chained(20_000, 30, 0.95, random),
        "wide": random.standard_normal((20, 20_000)),
        "chained": chained(200, 1000, 0.999, random),
        "duplicates": np.hstack([plain, plain, -plain[:, :50]]),
        "nearly equal": np.hstack([plain, plain + 1e-7 * random.standard_normal(plain.shape)]),
        "scales": plain * 10.0 ** random.uniform(-6, 6, 300),
        "off-centre": plain + 100,
        "low rank": random.standard_normal((150, 5)) @ random.standard_normal((5, 400)),
        "polynomials": np.vander(np.linspace(0, 1, 200), 25),
        "single precision": plain.astype(np.float32),
        "text": sparse.hstack([common, words], format="csc"),
        "many sparse rows": sparse.random_array((140_000, 300), density=0.002, rng=random, format="csc"),
        "differences": sparse.csc_array(sparse.eye(800) - sparse.eye(800, k=1)),
    }


@pytest.mark.parametrize("ratio", [0.3, 1e-2, 1e-4])
@pytest.mark.parametrize(("name", "A"), shapes().items(), ids=list(shapes()))
def test_shapes(name, A, ratio):
    random = np.random.default_rng(1)
    b = A @ (random.standard_normal(A.shape[1]) * (random.random(A.shape[1]) < 0.3))
    b = b / (np.abs(b).max() or 1) + 0.1 * random.standard_normal(len(b))
    lam = ratio * lam_max(A, b)
    result = solve(A, b, lam)
    assert result.converged and result.iterations < 80
    assert lasso_gap(A.astype(float), b, lam, result.x) <= 1.01e-6
    assert (np.diff(result.history.objective) <= 0).all()


def test_agrees_with_scikit_learn():
    A, b = regression(200, 500, correlation=0.5)
    theirs = Lasso(0.02, tol=1e-13, max_iter=100_000).fit(A, b)
    ours = solve(A, b, 0.02 * 200, intercept=True, tol=1e-12)
    np.testing.assert_allclose(ours.x, theirs.coef_, atol=1e-7)
    assert ours.intercept == pytest.approx(theirs.intercept_)


def test_a_working_set_too_large_for_a_gram_matrix():
    A, b = regression(30, 15_000)
    expected = A.T @ np.linalg.solve(A @ A.T + 50 * np.eye(30), b)
    result = solve(A, b, L1L2(0, 50), tol=1e-12)
    np.testing.assert_allclose(result.x, expected, atol=1e-7)
    assert result.iterations < 40


def test_groups_of_one_are_the_lasso():
    A, b = regression(100, 400, correlation=0.8)
    expected = solve(A, b, 0.5, tol=1e-11).x
    np.testing.assert_allclose(solve(A, b, GroupL2(0.5, 1), tol=1e-11).x, expected, atol=1e-7)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
def test_results_repeat_exactly(threads, form):
    known = datasets.nesterov(300, 1500, 0.2, seed=1)
    first, second = (solve(form(known.A), known.b, known.lam, threads=threads) for _ in range(2))
    assert first.x.tobytes() == second.x.tobytes() and first.gap == second.gap


@pytest.mark.parametrize("bounds", [None, (-0.02, 0.05)])
@pytest.mark.parametrize("penalty", [L1L2(20, 300), GroupL2(90, 4), SparseGroup(10, 60, 4)], ids=repr)
def test_curved_penalties_on_long_columns(penalty, bounds):
    """Products are dear here, so descent takes straight steps. FISTA is the second opinion."""
    A, b = regression(1500, 1600, correlation=0.02)
    ours = solve(A, b, penalty, bounds=bounds, tol=1e-8)
    # Without a ridge, its error is about the square of its gap.
    theirs = solve(
        A, b, penalty, bounds=bounds, method="fista", tol=1e-8 if isinstance(penalty, L1L2) else 1e-4
    )
    assert ours.iterations < 20 and abs(ours.objective - theirs.objective) <= 1e-8 * ours.objective


@pytest.mark.parametrize("loss", ["squared", "squared_hinge", "logistic"])
def test_a_weak_penalty_on_wide_data_costs_about_what_a_path_to_it_does(loss):
    A, b = regression(70, 3000, loss=loss, correlation=0.7)
    supports = []
    warm = path(A, b, loss=loss, n_lams=12, lam_ratio=1e-5)
    cold = solve(
        A, b, warm.lams[-1], loss=loss, callback=lambda state: supports.append(np.count_nonzero(state.x))
    )
    assert cold.converged and abs(cold.objective - warm.objectives[-1]) <= cold.gap + warm.gaps[-1]
    assert cold.passes <= 2 * warm.passes and max(supports) <= 4 * len(b)
    assert (np.diff(cold.history.objective) <= 0).all()


@pytest.mark.parametrize("loss", ["squared", "squared_hinge", "huber"])
@pytest.mark.parametrize("columns", [500, 3000])
def test_a_weak_penalty_is_noticed_before_the_support_passes_the_rows(loss, columns):
    A, b = regression(200, columns, loss=loss.replace("huber", "squared"), correlation=0.3)
    lam, states = 1e-5 * lam_max(A, b, loss=loss), []
    cold = solve(A, b, lam, loss=loss, callback=states.append)
    supports = [
        np.count_nonzero(state.x) for state in states if state.stationarity < np.inf
    ]  # Outside the stages.
    assert cold.converged and max(supports) <= 1.15 * len(b)


@pytest.mark.parametrize("loss", ["squared_hinge", "huber"])
def test_rows_that_crowd_a_kink_cost_few_iterations(loss):
    A, b = regression(300, 260, loss=loss.replace("huber", "squared"), correlation=0.3)
    if loss == "huber":
        b *= 1000
    result = solve(A, b, (1e-3 if loss == "huber" else 1e-5) * lam_max(A, b, loss=loss), loss=loss)
    assert result.converged and result.passes < 150


def test_groups_leave_single_precision_when_steps_stop_growing():
    A, b = regression(150, 600)
    result = solve(A, b, GroupL2(1e-7 * lam_max(A, b, GroupL2(1, 5)), 5))
    assert result.converged and result.counts["early_double"]
    assert np.isfinite(result.history.stationarity).sum() < 9  # The iterations outside the stages.


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("trouble", ["none", "outliers", "nearly equal", "weights", "levels"])
def test_a_set_that_is_copied_at_few_bits_gives_the_exact_answer(trouble, order):
    random = np.random.default_rng(2)
    A, weights = random.standard_normal((1500, 1600)), np.ones(1500)
    if trouble == "outliers":
        A[random.integers(1500, size=300), np.arange(300)] = 1e5
    elif trouble == "nearly equal":
        A[:, 1::2] = A[:, ::2] + 1e-6 * A[:, 1::2]
    elif trouble == "levels":
        A[:, :1000] = random.binomial(2, random.uniform(0.1, 0.9, 1000), (1500, 1000)) - 0.3
    elif trouble == "weights":
        weights = 10.0 ** random.uniform(-6, 0, 1500) * (random.random(1500) < 0.9)
        A[weights == 0] *= 1e9
    A, b = np.asarray(A, order=order), random.standard_normal(1500)
    lam = {"outliers": 0.005, "weights": 0.04, "levels": 0.08}.get(trouble, 0.15) * lam_max(
        A, b, sample_weight=weights
    )
    result = solve(A, b, lam, sample_weight=weights, tol=1e-10)
    roots = np.sqrt(weights)
    assert result.converged and np.count_nonzero(result.x) > 200
    assert lasso_gap(A * roots[:, None], b * roots, lam, result.x) <= 1e-9


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rows", ["shuffled", "sorted", "rare column", "rarely different"])
def test_a_sample_of_tall_rows_does_not_mislead(rows, order):
    random = np.random.default_rng(5)
    A = random.standard_normal((60_000, 12))
    if rows == "sorted":
        A = A[np.argsort(A[:, 0])]
    elif rows == "rare column":
        A[40:, 0] = 0
    elif rows == "rarely different":
        A[40:, 0] = A[40:, 1]
    b = np.where(A @ np.linspace(-1, 1, 12) + 1 > random.logistic(size=len(A)), 1.0, -1.0)
    result = solve(np.asarray(A, order=order), b, L1L2(0.0, 1.0), loss="logistic", intercept=True, tol=1e-12)
    known = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(A, b)
    assert result.converged and result.iterations <= 10
    np.testing.assert_allclose(result.x, known.coef_[0], atol=1e-4)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
def test_tall_multinomial_steps_are_newtons(form, intercept):
    random = np.random.default_rng(6)
    A, weights = (chained(20_000, 8, 0.9, random) + 1) * 2.0 ** np.arange(8), random.integers(3, size=20_000)
    b = np.argmax(A / A.std(axis=0) @ random.normal(0, 0.5, (8, 4)) + random.gumbel(size=(20_000, 4)), axis=1)
    options = {"loss": "multinomial", "intercept": intercept, "sample_weight": weights, "tol": 1e-12}
    known = LogisticRegression(C=0.2, solver="newton-cholesky", tol=1e-12, fit_intercept=intercept)
    x = known.fit(A, b, weights).coef_.T
    np.testing.assert_allclose(solve(form(A), b, L1L2(0.0, 5.0), **options).x, x, atol=1e-5)
    # From nearby, one step with the true Hessian squares the error.
    error = random.normal(0, 1e-3, x.shape) / A.std(axis=0)[:, None]
    with pytest.warns(ConvergenceWarning):
        step = solve(form(A), b, L1L2(0.0, 5.0), x0=x + error, max_iter=1, **options)
    before, after = (np.std(np.diff(A @ off, axis=1)) for off in (error, step.x - x))
    assert after < 0.01 * before


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("is_plain", [True, False])
@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
def test_tall_cox_steps_are_newtons(form, is_plain, ties):
    random = np.random.default_rng(7)
    A = (chained(20_000, 16, 0.95, random) + 1) * 2.0 ** np.arange(16)
    time = np.ceil(30 * random.exponential(np.exp(A / A.std(axis=0) @ random.normal(0, 0.2, 16))))
    b = np.column_stack([time * random.random(20_000) / 2, time, random.random(20_000) < 0.7])
    strata, weights = (None, None) if is_plain else random.integers(3, size=(2, 20_000))
    options = {"loss": Cox(ties, strata=strata), "sample_weight": weights, "tol": 1e-12}
    b = b[:, 1:] if is_plain else b
    x = solve(A, b, L1L2(0.0, 5.0), **options).x
    error = random.normal(0, 1e-3, 16) / A.std(axis=0)
    with pytest.warns(ConvergenceWarning):
        step = solve(form(A), b, L1L2(0.0, 5.0), x0=x + error, max_iter=1, **options)
    assert np.std(A @ (step.x - x)) < 0.01 * np.std(A @ error)
