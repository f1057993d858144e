"""The estimators of covariances and factorisations, against scikit-learn's and the calls."""

import pickle

import numpy as np
import pytest
from fpa_rs import estimators, matrix
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import covariance, decomposition, exceptions

random = np.random.default_rng(0)
X = random.standard_normal((80, 12)) @ (np.eye(12) + 0.5 * np.eye(12, k=1)) + 2
POSITIVE = random.random((40, 3)) @ random.random((3, 15)) + 0.05 * random.random((40, 15))


@pytest.mark.parametrize("centred", [False, True])
def test_graphical_lasso_agrees_with_its_namesake(centred):
    options = {"alpha": 0.1, "assume_centered": centred, "tol": 1e-9, "enet_tol": 1e-12, "max_iter": 1000}
    ours, theirs = (module.GraphicalLasso(**options).fit(X) for module in (estimators, covariance))
    assert_allclose(ours.precision_, theirs.precision_, atol=1e-4)
    assert_allclose(ours.mahalanobis(X), theirs.mahalanobis(X), rtol=1e-3)
    assert pickle.loads(pickle.dumps(ours)).score(X) == pytest.approx(theirs.score(X), rel=1e-5)


def test_cross_validation_scores_as_its_namesake_and_refines_its_grid():
    ours, theirs = (
        module.GraphicalLassoCV(alphas=[0.3, 0.1, 0.03]).fit(X) for module in (estimators, covariance)
    )
    assert ours.alpha_ == theirs.alpha_
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"][:3], rtol=1e-3)
    refined = estimators.GraphicalLassoCV().fit(X)
    assert refined.alpha_ == pytest.approx(covariance.GraphicalLassoCV().fit(X).alpha_, rel=0.3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_nmf_is_no_worse_than_its_namesake(form):
    ours, theirs = (
        estimators.NMF(3, random_state=0),
        decomposition.NMF(3, tol=1e-8, max_iter=50_000).fit(POSITIVE),
    )
    W = ours.fit_transform(form(POSITIVE))
    assert (
        W.min() >= 0
        and np.linalg.norm(POSITIVE - ours.inverse_transform(W)) <= 1.001 * theirs.reconstruction_err_
    )
    with pytest.warns(exceptions.ConvergenceWarning):
        estimators.NMF(3, max_iter=1).fit(POSITIVE)


@pytest.mark.parametrize("offsets", [False, True])
def test_the_imputer_fills_its_own_rows_as_the_completion_does_and_new_ones_well(offsets):
    is_gap = np.random.default_rng(1).random(POSITIVE.shape) < 0.3
    gapped = np.where(is_gap, np.nan, POSITIVE)
    imputer = estimators.SoftImputer(0.05, offsets=offsets, tol=1e-11).fit(gapped[:30])
    filled = imputer.transform(gapped)
    assert_array_equal(filled[~is_gap], POSITIVE[~is_gap])
    assert_allclose(
        filled[:30][is_gap[:30]],
        matrix.complete(gapped[:30], 0.05, offsets, tol=1e-11).X[is_gap[:30]],
        atol=1e-4,
    )
    assert np.abs(filled - POSITIVE)[30:].max() < 0.15 and np.isnan(gapped).any()
