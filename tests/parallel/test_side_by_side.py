"""Folds, targets and classes on their own threads give what they do one after another."""

import threading

import fpa_rs
import numpy as np
import pytest
from fpa_rs import _native
from fpa_rs._parallel import side_by_side
from fpa_rs.estimators import Lasso, LassoCV, SparseLogisticRegression
from launch import in_new_process
from numpy.testing import assert_allclose
from reference import regression

A, b = regression(300, 800)


@pytest.fixture
def teams(monkeypatch):
    """The threads of each job that has run beside others."""
    found, original = [], side_by_side._with_team
    monkeypatch.setattr(side_by_side, "_with_team", lambda *given: found.append(given[2]) or original(*given))
    return found


@pytest.mark.parametrize(
    ("n_jobs", "expected"), [(None, [1] * 4), (-1, [1] * 4), (3, [1, 1, 2, 2, 2]), (1, [])]
)
def test_folds(n_jobs, expected, teams):
    options = {"n_lams": 5, "lam_ratio": 0.1, "tol": 1e-10}
    ours = fpa_rs.cross_validate(A, b, threads=4, n_jobs=n_jobs, **options)
    assert sorted(teams) == expected
    assert_allclose(ours.scores, fpa_rs.cross_validate(A, b, threads=1, **options).scores, rtol=1e-5)


def test_small_folds_go_one_after_another_unless_asked(teams):
    LassoCV(alphas=3, threads=2).fit(A[:30, :10], b[:30])
    assert teams == []
    LassoCV(alphas=3, threads=2, n_jobs=2).fit(A[:30, :10], b[:30])
    assert teams == [1] * 4
    with pytest.raises(ValueError, match="n_jobs"):
        LassoCV(n_jobs=0).fit(A, b)


@pytest.mark.parametrize(
    ("kind", "y"), [(Lasso, np.c_[b, -b, b**2]), (SparseLogisticRegression, np.digitize(b, [-1, 1]))]
)
def test_targets_and_classes(kind, y, teams):
    ours, alone = (kind(0.05, tol=1e-10, threads=threads).fit(A, y) for threads in (3, 1))
    assert teams == [1] * 3
    assert_allclose(ours.coef_, alone.coef_, atol=1e-6)


def test_an_exception_stops_the_other_jobs():
    cancelled = threading.Event()

    def job(number, team):
        assert cancelled.wait(60) if number == 0 else False, "the second job fails"

    with pytest.raises(AssertionError, match="the second job fails"):
        side_by_side.on_threads(job, 2, 2, _native.Team(2, 0, 1, False, None), cancelled)
    assert cancelled.is_set()


@pytest.mark.parametrize(
    "matrix",
    [
        "random.random((100, 200_000))",
        "sparse.csc_array((np.ones(10**6), (np.arange(10**6), np.arange(10**6) % 40)))",
    ],
    ids=["row-major", "tall sparse"],
)
def test_memory_does_not_multiply_with_the_threads(matrix):
    code = f"""
        from scipy import sparse
        random = np.random.default_rng(0)
        A = {matrix}
        b = random.standard_normal(A.shape[0])
        fpa_rs.solve(A, b, 0.3 * fpa_rs.lam_max(A, b, threads=1), threads=int(os.environ["THREADS"]))
        print(peak())
    """
    one, many = (int(in_new_process(code, THREADS=threads)) for threads in ("1", "32"))
    assert many - one < 50e6
