"""Problems that are given by their seen entries, and results that are kept in parts."""

import pickle
import tracemalloc

import cvxpy
import fpa_rs
import numpy as np
import pytest
from fpa_rs import _native
from fpa_rs._parallel.ranks import Ranks
from fpa_rs._parallel.threads import team_of
from fpa_rs._problems.whole.spectrum import bounds_beyond
from fpa_rs.matrix import complete, cp, graphical_lasso, nmf, ntf, robust_pca
from numpy.testing import assert_allclose
from reference import conic
from scipy import sparse

has_tensors = pytest.mark.skipif(not hasattr(sparse.coo_array, "tensordot"), reason="SciPy is too old")


def gapped(m, n, share=0.6, noise=0.3, seed=0):
    random = np.random.default_rng(seed)
    full = random.standard_normal((m, 2)) @ random.standard_normal((2, n)) + random.standard_normal((m, 1))
    return np.where(
        random.random((m, n)) < share, full + noise * random.standard_normal((m, n)), np.nan
    ), full


def stored(M):
    return sparse.coo_array((M[~np.isnan(M)], np.nonzero(~np.isnan(M))), M.shape)


@pytest.mark.parametrize("offsets", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_gaps_hold_at_every_iteration_with_zeros_and_empty_lines(seed, offsets):
    random = np.random.default_rng(seed)
    M = gapped(*random.integers(3, 14, 2), seed=seed)[0].round()
    M[0] = M[:, 1] = np.nan
    M[1, 0], lam, scale = 0.0, 10 ** random.uniform(-1, 0.5), 10 ** random.uniform(-20, 20)
    X, a, b = cvxpy.Variable(M.shape), cvxpy.Variable((len(M), 1)), cvxpy.Variable((1, M.shape[1]))
    fit = X + offsets * (a @ np.ones(b.shape) + np.ones(a.shape) @ b)
    loss = cvxpy.sum_squares(cvxpy.multiply(~np.isnan(M), fit - np.nan_to_num(M))) / 2
    optimum = conic(cvxpy.Problem(cvxpy.Minimize(loss + lam * cvxpy.normNuc(X))))
    result = complete(stored(scale * M).asformat(["coo", "csr", "csc"][seed % 3]), scale * lam, offsets)
    assert result.objective / scale**2 == pytest.approx(optimum, rel=2e-6, abs=1e-7)
    assert not (
        (result.history.objective - result.history.gap) / scale**2 > optimum + 1e-7 * (1 + optimum)
    ).any()
    value = np.nansum((result.X / scale - M) ** 2) / 2 + lam * result.s.sum() / scale
    assert value == pytest.approx(optimum, rel=2e-6, abs=1e-7)
    assert_allclose(result.U.T @ result.U, np.eye(len(result.s)), atol=1e-8)
    assert_allclose(result.X[0] / scale, (result.intercept + result.column_offsets) / scale, atol=1e-12)


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
def test_a_flat_spectrum_gets_a_true_gap(tol):
    M, lam = gapped(300, 200, 0.15, noise=2.0)[0], 15.0
    result = complete(stored(M), lam, tol=tol)
    R = np.nan_to_num(M - result.X)
    R *= min(lam / np.linalg.norm(R, 2), 1)
    assert result.objective - np.nansum(R * (M - R / 2)) <= result.gap <= tol * result.objective
    assert len(result.s) > 20


@pytest.mark.parametrize("seed", range(10))
def test_lanczos_bounds_enclose_a_hidden_eigenvalue(seed):
    random = np.random.default_rng(seed)
    values = np.append(random.random(499), 1.001)
    bounds = np.array(
        list(
            bounds_beyond(lambda v: values * v, np.empty((500, 0)), random.standard_normal(500), 500, Ranks())
        )
    )
    assert bounds[:, 0].max() <= 1.001 + 1e-12 and 1.001 - 1e-12 <= bounds[:, 1].min() < 1.0011


@pytest.mark.parametrize("width", [8, 24, 40])
@pytest.mark.parametrize("is_dense", [False, True])
def test_kernels_against_numpy(is_dense, width):
    M, random, team = gapped(7, 150)[0], np.random.default_rng(1), team_of(Ranks(), 1)
    at = [indices.astype(np.uint32) for indices in np.nonzero(~np.isnan(M))]
    seen = _native.Seen.dense(M, team) if is_dense else _native.Seen(at, M[*at], list(M.shape), team)
    P, Q, block = (random.standard_normal((length, width)) / 3 for length in (7, 150, 150))
    residuals = np.nan_to_num(M - P @ Q.T)
    R, weights = residuals.clip(-1, 1), ~np.isnan(M) / np.maximum(np.abs(residuals), 1)
    found, sums = seen.products(P, Q, 1.0, block, True)
    assert_allclose(found.reshape(7, -1), np.hstack([R @ block, weights @ block**2]))
    assert_allclose(sums, [np.sum(R * (residuals - R / 2)), np.sum(R**2), np.nansum(R * M)])
    if not is_dense:
        assert_allclose(seen.times_block(seen.slopes(P, Q, 1.0), block).reshape(7, -1), R @ block)
    seen.respond(P, Q, 1.0, np.full(width, 0.5), (200, 1e-12))
    for p, w, row in zip(P, weights, np.nan_to_num(M), strict=True):
        assert_allclose((Q.T * w @ Q + 0.5 * np.eye(width)) @ p, Q.T @ (w * row), atol=1e-9)


def test_cross_validation_finds_about_the_best_lam():
    M, full = gapped(150, 100, 0.3, noise=1.0)
    chosen = complete(stored(M), "cv", offsets=True)
    errors = [np.linalg.norm(complete(M, chosen.lam * ratio, True).X - full) for ratio in (0.4, 1, 2.5)]
    assert np.argmin(errors) == 1 and chosen.lam == chosen.lams[chosen.errors.argmin()]


def test_a_huge_matrix_stays_in_factors():
    rows, columns = np.divmod(np.arange(400), 20)
    M = sparse.coo_array((np.ones(400), (rows * 10_000, columns * 10_000)), (200_000, 200_000))
    result = pickle.loads(pickle.dumps(complete(M, 2.0)))
    assert_allclose(result.predict([0, 10_000, 1], 10_000), [0.9, 0.9, 0], atol=1e-4)
    with pytest.raises(MemoryError, match="predict"):
        _ = result.X
    with pytest.raises(ValueError, match="rows must be from 0 to 199999"):
        result.predict(-1, 0)


def test_an_entry_may_not_be_stored_twice():
    with pytest.raises(ValueError, match=r"entry \(1, 2\) more than once"):
        complete(sparse.coo_array(([1.0, 2.0, 3.0], ([1, 0, 1], [2, 0, 2]))), 1.0)


def test_robust_pca_with_gaps_against_a_conic_solver():
    M = gapped(12, 9, 0.8)[0] + 8 * (np.arange(108).reshape(12, 9) % 11 == 0)
    L, S = cvxpy.Variable(M.shape), cvxpy.Variable(M.shape)
    loss = cvxpy.sum_squares(cvxpy.multiply(~np.isnan(M), np.nan_to_num(M) - L - S)) / 2
    optimum = conic(cvxpy.Problem(cvxpy.Minimize(loss + cvxpy.normNuc(L) + 0.3 * cvxpy.sum(cvxpy.abs(S)))))
    result = robust_pca(M, 1.0, 0.3)
    assert result.objective == pytest.approx(optimum, rel=2e-6) and not result.sparse[np.isnan(M)].any()


def test_robust_pca_makes_few_copies_of_tall_data():
    M = gapped(10_000, 300, 1.0, noise=0.0)[0]
    tracemalloc.start()
    robust_pca(M, 20.0, 1.0, tol=1e-2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * M.nbytes


@pytest.mark.parametrize("form", [np.asarray, pytest.param(stored, marks=has_tensors)])
@pytest.mark.parametrize("call", [ntf, cp])
def test_tensors_are_completed(call, form):
    random = np.random.default_rng(0)
    T = np.einsum(
        "ir,jr,kr->ijk", *(random.random((length, 3)) - (call is cp) / 2 for length in (20, 25, 15))
    )
    result = call(form(np.where(random.random(T.shape) < 0.2, T, np.nan)), 3, tol=1e-8)
    assert_allclose(np.einsum("ir,jr,kr->ijk", *result.factors), T, atol=1e-4)
    assert (min(factor.min() for factor in result.factors) >= 0) == (call is ntf)


def test_nmf_leaves_gaps_out_and_threads_change_only_the_rounding():
    random = np.random.default_rng(0)
    full = random.random((300, 3)) @ random.random((3, 200))
    M = np.where(random.random(full.shape) < 0.4, full, np.nan)
    one, two = (nmf(M, 3, threads=threads) for threads in (1, 2))
    assert_allclose(one.W @ one.H, full, atol=0.02)
    assert_allclose(one.W, two.W, atol=1e-10)
    assert one.objective == pytest.approx(np.nansum((M - one.W @ one.H) ** 2) / 2, abs=1e-8)


@pytest.mark.parametrize("threads", [1, 2])
def test_components_meet_the_conditions_of_the_whole(threads):
    random = np.random.default_rng(0)
    X = random.standard_normal((80, 8)).repeat([1, 1, 2, 2, 3, 5, 9, 20], axis=1)
    S = np.corrcoef(random.permutation((X + random.standard_normal(X.shape)).T))
    result = graphical_lasso(S, 0.35, tol=1e-12, threads=threads)
    P, slope = result.sparse_precision.toarray(), result.covariance - S
    assert_allclose(P @ result.covariance, np.eye(len(S)), atol=1e-10)
    assert_allclose(slope[P != 0], 0.35 * (np.sign(P) - np.eye(len(S)))[P != 0], atol=1e-4)
    assert np.abs(slope).max() <= 0.3501 and result.sparse_precision.nnz == np.count_nonzero(P)
    with pytest.warns(fpa_rs.ConvergenceWarning):
        early = graphical_lasso(S, 0.35, max_iter=1, tol=1e-12)
    assert early.objective - early.gap <= result.objective


@pytest.mark.parametrize(("level", "offsets", "noise"), [(100, False, 0.1), (3, False, 0.1), (0, True, 0.0)])
def test_cross_validation_goes_on_past_a_dominant_component(level, offsets, noise):
    M, full = gapped(60, 40, 0.5, noise)
    assert np.sqrt(np.mean((complete(M + level, "cv", offsets).X - level - full) ** 2)) < 0.01 + 1.3 * noise


def test_a_huge_lam_gives_zero():
    M = gapped(20, 15)[0]
    assert not complete(M, 1e300).X.any() and not robust_pca(M, 1e300, 0.1).low_rank.any()
