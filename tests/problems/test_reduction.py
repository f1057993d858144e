"""Tall least squares through one Gram matrix, against the same calls on the rows."""

import fpa_rs
import numpy as np
import pytest
from fpa_rs._methods.working_set import WorkingSet
from numpy.testing import assert_allclose
from reference import regression

A, B = regression(2000, 24, correlation=0.8)
A = A * np.geomspace(1e-2, 1e2, 24) + 100
A[:, 5], A[:, 6], A[:, 7], A[:, 8] = A[:, 4], 0.0, np.resize([0.3, 0.1 + 0.2], 2000), np.arange(2000) == 0
WEIGHTS = np.arange(2000) % 3
ON_ROWS = WorkingSet({"reduction": False})


@pytest.mark.parametrize("order", "FC")
@pytest.mark.parametrize("penalty", [fpa_rs.L1(1), fpa_rs.L1L2(1, 2), fpa_rs.GroupL2(1, np.arange(24) % 5)])
@pytest.mark.parametrize("b", [B + 50, np.column_stack([B, B**2])], ids=["one", "two"])
@pytest.mark.parametrize(
    "extra", [{"sample_weight": WEIGHTS, "standardize": True}, {"offset": B / 2, "bounds": (-1, 0.1)}]
)
def test_paths(order, penalty, b, extra):
    options = {"n_lams": 6, "intercept": True, **extra}
    ours = fpa_rs.path(np.asarray(A, order=order), b, penalty, **options)
    exact = fpa_rs.path(A, b, penalty, tol=1e-9, method=ON_ROWS, **options)
    assert ours.passes == 1 < exact.passes and ours.converged.all() and not ours.x[:, 6:8].any()
    assert (np.abs(ours.objectives - exact.objectives) <= ours.gaps + exact.gaps).all()
    assert_allclose(ours.predict(A[1:3], offset=0), exact.predict(A[1:3], offset=0), atol=1e-2)


@pytest.mark.parametrize("cv", [4, [(np.arange(1, 900), np.arange(900, 1500))]])
def test_folds(cv):
    options = {"cv": cv, "n_lams": 6, "intercept": True, "standardize": True, "score": ["loss", "mse", "mae"]}
    ours, exact = (
        fpa_rs.cross_validate(A, B, tol=1e-9, sample_weight=WEIGHTS, method=method, **options)
        for method in ("auto", ON_ROWS)
    )
    for name in options["score"]:
        assert_allclose(ours.measures[name], exact.measures[name], rtol=1e-5)


def test_a_fit_too_close_for_the_gram_matrix_is_finished_on_the_rows():
    result = fpa_rs.solve(A[:, 9:], A[:, 9:] @ np.ones(15), 1e-2, intercept=True)
    assert result.converged and result.passes > 1


def test_bad_entries_are_still_located():
    with pytest.raises(ValueError, match="NaN in row 3, column 0"):
        fpa_rs.solve(np.where(np.arange(2000)[:, None] == 3, np.nan, A), B, 1.0)
