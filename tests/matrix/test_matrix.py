"""The matrix problems, against a conic solver, scikit-learn and planted structure."""

import cvxpy as cp
import fpa_rs
import numpy as np
import pandas as pd
import pytest
from fpa_rs.matrix import complete, graphical_lasso, nmf, ntf, robust_pca
from numpy.testing import assert_allclose
from reference import conic
from scipy import sparse
from sklearn import covariance, decomposition


def low_rank(m, n, rank, seed=0):
    random = np.random.default_rng(seed)
    return random.standard_normal((m, rank)) @ random.standard_normal((rank, n)), random


def sample_covariance(samples, p, seed=0):
    X, random = low_rank(samples, p, 3, seed)
    return np.cov(X + random.standard_normal(X.shape), rowvar=False)


def error(found, planted):
    return np.linalg.norm(found - planted) / np.linalg.norm(planted)


def check_against(optimum, solver, objective):
    result = solver()
    assert result.status == "gap" and result.gap <= 1e-6 * abs(result.objective)
    assert result.objective == pytest.approx(optimum, rel=2e-6) == objective(result)
    assert (np.diff(result.history.objective) <= 0).all()
    with pytest.warns(fpa_rs.ConvergenceWarning):
        early = solver(max_iter=1)
    assert early.objective - optimum <= early.gap + 1e-7 * abs(optimum)


@pytest.mark.parametrize("lam", [0.1, 2.0])
def test_complete_against_a_conic_solver(lam):
    M, random = low_rank(9, 12, 2)
    seen, X = random.random(M.shape) < 0.6, cp.Variable(M.shape)
    check_against(
        conic(cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(seen, X - M)) / 2 + lam * cp.normNuc(X)))),
        lambda **options: complete(np.where(seen, M, np.nan), lam, **options),
        lambda r: np.sum((seen * (r.X - M)) ** 2) / 2 + lam * np.linalg.norm(r.X, "nuc"),
    )


def test_robust_pca_against_a_conic_solver():
    M, random = low_rank(12, 9, 2)
    M += 8 * (random.random(M.shape) < 0.1)
    L, S = cp.Variable(M.shape), cp.Variable(M.shape)
    check_against(
        conic(
            cp.Problem(cp.Minimize(cp.sum_squares(M - L - S) / 2 + cp.normNuc(L) + 0.3 * cp.sum(cp.abs(S))))
        ),
        lambda **options: robust_pca(M, 1.0, 0.3, **options),
        lambda r: (
            np.sum((M - r.low_rank - r.sparse) ** 2) / 2
            + np.linalg.norm(r.low_rank, "nuc")
            + 0.3 * np.abs(r.sparse).sum()
        ),
    )


@pytest.mark.parametrize("samples", [4, 50])
def test_graphical_lasso_against_a_conic_solver(samples):
    S, P, off = sample_covariance(samples, 8), cp.Variable((8, 8), symmetric=True), 1 - np.eye(8)
    check_against(
        conic(
            cp.Problem(
                cp.Minimize(cp.trace(S @ P) - cp.log_det(P) + 0.2 * cp.sum(cp.abs(cp.multiply(off, P))))
            )
        ),
        lambda **options: graphical_lasso(S, 0.2, **options),
        lambda r: (
            np.vdot(S, r.precision)
            - np.linalg.slogdet(r.precision)[1]
            + 0.2 * np.abs(off * r.precision).sum()
        ),
    )


def test_complete_recovers_a_planted_matrix():
    M, random = low_rank(200, 150, 4)
    result = complete(np.where(random.random(M.shape) < 0.3, M, np.nan), 0.3)
    assert error(result.X, M) < 0.02 and np.linalg.matrix_rank(result.X) == 4


def test_robust_pca_recovers_planted_outliers():
    L, random = low_rank(150, 200, 4)
    S = 10.0 * (random.random(L.shape) < 0.05)
    result = robust_pca(L + S, 0.7, 0.05)
    assert error(result.low_rank, L) < 0.02 and ((result.sparse > 1) == (S > 0)).all()


def test_small_lams_and_few_entries_take_few_iterations():
    L, random = low_rank(40, 30, 3)
    assert robust_pca(L + 10 * (random.random(L.shape) < 0.05), 1e-4, 1.6e-5, max_iter=600).converged
    assert complete(np.where(random.random(L.shape) < 0.6, L, np.nan), 1e-5, max_iter=1500).converged
    assert complete(np.where(random.random(L.shape) < 0.15, L, np.nan), 0.5, max_iter=1500).converged


def test_graphical_lasso_agrees_with_scikit_learn_and_finds_a_chain():
    chain = np.eye(30) + 0.4 * (np.eye(30, k=1) + np.eye(30, k=-1))
    S = np.cov(np.random.default_rng(0).multivariate_normal(np.zeros(30), np.linalg.inv(chain), 5000).T)
    ours = graphical_lasso(S, 0.1, tol=1e-12).precision
    assert_allclose(ours, covariance.graphical_lasso(S, 0.1, tol=1e-9, enet_tol=1e-12)[1], atol=5e-5)
    assert ((np.abs(ours) > 0.1) == (chain != 0)).all() and (ours == 0).mean() > 0.6


@pytest.mark.parametrize("lam", [0.5, 1e-2, 1e-3])
@pytest.mark.parametrize("spread", [0, 2])
def test_graphical_lasso_stays_definite_on_singular_data(lam, spread):
    scales = np.logspace(-spread, spread / 2, 40)
    result = graphical_lasso(sample_covariance(10, 40) * np.outer(scales, scales), lam)
    assert result.converged and np.linalg.eigvalsh(result.precision)[0] > 0
    assert (result.precision == result.precision.T).all()


def test_nmf_matches_scikit_learn_on_dense_and_sparse_data():
    random = np.random.default_rng(0)
    M = (random.random((120, 6)) ** 6 @ random.random((6, 80)) ** 6) * (random.random((120, 80)) < 0.7)
    theirs = decomposition.NMF(6, tol=1e-8, max_iter=5000, random_state=0).fit(M).reconstruction_err_ ** 2 / 2
    for result in (nmf(M, 6), nmf(sparse.csr_array(M), 6)):
        assert (
            result.status == "stationarity"
            and result.gap is None
            and min(result.W.min(), result.H.min()) >= 0
        )
        assert np.sum((M - result.W @ result.H) ** 2) / 2 == pytest.approx(result.objective)
        assert result.objective <= 1.001 * theirs and (np.diff(result.history.objective) <= 0).all()
        assert np.abs(np.minimum(result.W, (result.W @ result.H - M) @ result.H.T)).max() < 1e-3


@pytest.mark.parametrize("shape", [(40, 30), (12, 20, 9), (6, 7, 8, 5)])
def test_factorisations_recover_planted_factors_and_repeat(shape):
    def outer(factors):
        letters = "ijkl"[: len(factors)]
        return np.einsum(",".join(f"{letter}r" for letter in letters) + f"->{letters}", *factors)

    def found(seed):
        return (lambda r: [r.W, r.H.T])(nmf(T, 3, seed=seed)) if T.ndim == 2 else ntf(T, 3, seed=seed).factors

    random = np.random.default_rng(1)
    T = outer([random.random((length, 3)) ** 3 for length in shape])
    assert error(outer(found(5)), T) < 1e-3
    assert all((first == second).all() for first, second in zip(found(5), found(5), strict=True))


def test_degenerate_data():
    assert nmf(np.zeros((4, 3)), 2).objective == ntf(np.zeros((2, 3, 2)), 2).objective == 0
    assert nmf(np.ones((4, 3)), 2).objective < 1e-9
    assert not complete([[1, np.nan], [np.nan, 1]], 5.0).X.any()
    assert complete([[1, np.nan], [2, 1]], 0.0).converged
    assert_allclose(graphical_lasso([[2, 1], [1, 2]], 0).precision, np.linalg.inv([[2, 1], [1, 2]]))
    assert graphical_lasso([[4.0]], 1).precision[0, 0] == 0.25


@pytest.mark.parametrize(
    "solver",
    [
        lambda **options: nmf(np.abs(low_rank(30, 20, 9)[0]), 3, **options),
        lambda **options: ntf(np.abs(low_rank(30, 20, 9)[0]).reshape(5, 6, 20), 2, **options),
        lambda **options: complete(np.where(np.eye(40, 50), np.nan, low_rank(40, 50, 3)[0]), 1.0, **options),
        lambda **options: robust_pca(low_rank(40, 50, 3)[0], 1.0, 0.3, **options),
        lambda **options: graphical_lasso(sample_covariance(20, 15), 0.1, **options),
    ],
)
def test_the_usual_controls(solver, tmp_path):
    stopped = solver(callback=lambda state: state.iteration == 2, checkpoint=tmp_path / "run")
    assert (
        stopped.status == "callback" and np.isfinite(stopped.stationarity) and "iterations=2" in repr(stopped)
    )
    resumed = solver(checkpoint=tmp_path / "run")
    assert resumed.converged and resumed.objective == pytest.approx(solver().objective, rel=1e-4)
    assert_allclose(resumed.history.objective[:2], stopped.history.objective)


def out_of_range():
    matrix = sparse.csr_array(np.eye(3))
    matrix.indices[1] = 10**8
    return matrix


def test_more_components_than_columns():
    M = np.abs(low_rank(60, 8, 8)[0])
    result = nmf(M, 12)
    assert result.W.shape == (60, 12) and np.linalg.norm(result.W @ result.H - M) < 1e-3 * np.linalg.norm(M)
    assert ntf(M[:2].reshape(2, 2, 4), 5).objective < 1e-6 * np.vdot(M[:2], M[:2])


def test_an_indefinite_matrix_can_have_a_minimiser():
    S = [[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]]
    result = graphical_lasso(S, 0.15)
    assert result.converged and result.objective == pytest.approx(-0.8514, abs=1e-4)
    # The best case is 0.9 - lam twice and lam once, which is singular where 1 + lam = 2 (0.9 - lam)^2.
    edge = np.roots([2, -4.6, 0.62]).min()
    assert graphical_lasso(S, 1.001 * edge).converged
    with pytest.raises(ValueError, match="no minimiser"):
        graphical_lasso(S, 0.999 * edge)


@pytest.mark.parametrize("seed", range(4))
def test_pairwise_correlations(seed):
    random = np.random.default_rng(seed)
    X = random.standard_normal((24, 3)) @ random.standard_normal((3, 12)) + 0.3 * random.standard_normal(
        (24, 12)
    )
    S = pd.DataFrame(X).mask(random.random(X.shape) < 0.35).corr()
    off, W, P = 1 - np.eye(12), cp.Variable((12, 12), PSD=True), cp.Variable((12, 12), PSD=True)
    least = conic(cp.Problem(cp.Minimize(cp.max(cp.abs(W - S.to_numpy()))), [cp.diag(W) == 1]))
    assert least > 0.01 and graphical_lasso(S, 1.02 * least).converged
    with pytest.raises(ValueError, match="no minimiser"):
        graphical_lasso(S, 0.98 * least)
    objective = cp.trace(S.to_numpy() @ P) - cp.log_det(P) + 2 * least * cp.sum(cp.abs(cp.multiply(off, P)))
    optimum = conic(cp.Problem(cp.Minimize(objective)))
    assert graphical_lasso(S, 2 * least).objective == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nmf([[1, -1]], 1), "nonnegative"),
        (lambda: nmf(sparse.csr_array([[1, np.nan]]), 1), "NaN"),
        (lambda: nmf(np.ones((3, 4)), 10**9), "rank 1,000,000,000 needs about"),
        (lambda: robust_pca(out_of_range(), 1, 1), "out of range"),
        (lambda: nmf(pd.DataFrame({"a": [1], "b": ["x"]}), 1), "column 'b'"),
        (lambda: ntf(np.ones((2, 2, 2)), 0), "rank"),
        (lambda: ntf(-np.ones((2, 2, 2)), 1), "nonnegative"),
        (lambda: graphical_lasso([[1, 0.5], [0.1, 1]], 0.1), "symmetric"),
        (lambda: graphical_lasso(np.ones((2, 3)), 0.1), "square"),
        (lambda: graphical_lasso(np.ones((2, 2)), 0), "singular"),
        (lambda: graphical_lasso([[1, 3], [3, 1]], 0.1), "semidefinite"),
        (lambda: graphical_lasso(np.diag([1, 0]), 0.1), "diagonal"),
        (lambda: complete([[np.nan]], 1), "not NaN"),
        (lambda: complete([[np.inf]], 1), "finite"),
        (lambda: robust_pca([[np.nan]], 1, 1), "NaN"),
        (lambda: robust_pca([[1]], 1, -1), "lam_sparse"),
        (lambda: complete([[1]], 1, tolerance=1), "tolerance"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
