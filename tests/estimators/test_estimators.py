"""The scikit-learn estimators."""

import inspect
import pickle
import sys

import fpa_rs
import launch
import numpy as np
import pandas as pd
import pytest
import sklearn
from fpa_rs import estimators
from numpy.testing import assert_allclose
from reference import regression
from sklearn import exceptions, linear_model, svm
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from specimens import linear_estimators, target_for

X, Y = regression(120, 30, correlation=0.3)
WEIGHTS = 1.0 + np.arange(120) % 3
TIGHT = {"tol": 1e-11, "max_iter": 100_000}


@pytest.mark.filterwarnings("ignore")  # The checks provoke warnings on purpose.
@pytest.mark.parametrize("name", [name for name in estimators.__all__ if "Cox" not in name])
def test_scikit_learns_checks(name):
    options = {"alphas": 8} if name.endswith("CV") else {}  # A whole grid would only take longer.
    results = check_estimator(getattr(estimators, name)(**options), on_fail=None)
    assert not {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"])
def test_namesakes_have_the_same_arguments_and_defaults(name):
    ours, theirs = (
        inspect.signature(getattr(module, name)).parameters for module in (estimators, linear_model)
    )
    assert all(ours[argument].default == theirs[argument].default for argument in theirs)


@pytest.mark.parametrize(
    "y", [Y, Y[:, None], np.column_stack([Y, X[:, 0] - Y])], ids=["flat", "column", "two"]
)
@pytest.mark.parametrize("options", [{}, {"positive": True, "fit_intercept": False}])
@pytest.mark.parametrize("name", ["Lasso", "ElasticNet"])
def test_regressors_agree_with_their_namesakes(name, options, y):
    ours, theirs = (
        getattr(module, name)(0.05, **options, **TIGHT).fit(X, y, WEIGHTS)
        for module in (estimators, linear_model)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7, strict=True)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6, strict=True)


@pytest.mark.parametrize(
    ("name", "options"), [("LassoCV", {}), ("ElasticNetCV", {"l1_ratio": [0.3, 0.9], "alphas": 12})]
)
def test_cross_validation_agrees_with_its_namesake(name, options):
    ours, theirs = (
        getattr(module, name)(**options, **TIGHT).fit(X, Y, WEIGHTS) for module in (estimators, linear_model)
    )
    for attribute in ("alphas_", "alpha_", "mse_path_", "coef_", "intercept_"):
        assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), rtol=1e-6, atol=1e-8)


def test_classifiers_agree_with_liblinear():
    labels, options = np.where(Y > 0, "up", "down"), {"fit_intercept": False, "class_weight": {"up": 2}}
    C = 1 / (0.02 * (120 + (Y > 0).sum()))
    logistic = linear_model.LogisticRegression(C=C, l1_ratio=1, solver="liblinear", **options, **TIGHT).fit(
        X, labels
    )
    ours = estimators.SparseLogisticRegression(0.02, **options, **TIGHT).fit(X, labels)
    assert_allclose(ours.predict_proba(X), logistic.predict_proba(X), atol=1e-5)
    hinge = svm.LinearSVC(C=C, penalty="l1", dual=False, tol=1e-7, max_iter=100_000, **options).fit(X, labels)
    assert_allclose(
        estimators.SparseSVC(0.02, **options, **TIGHT).fit(X, labels).coef_, hinge.coef_, atol=1e-4
    )


def test_a_grid_search_over_a_pipeline_with_frames_and_three_classes():
    frame = pd.DataFrame(X).add_prefix("x")
    labels = np.array(["a", "b", "c"])[X[:, :3].argmax(axis=1)]
    pipeline = make_pipeline(
        StandardScaler().set_output(transform="pandas"), estimators.SparseSVC(class_weight="balanced")
    )
    search = pickle.loads(
        pickle.dumps(GridSearchCV(pipeline, {"sparsesvc__alpha": [5.0, 0.02]}).fit(frame, labels))
    )
    best = search.best_estimator_[-1]
    assert best.alpha == 0.02 and best.coef_.shape == (3, 30) and best.feature_names_in_[0] == "x0"
    assert search.score(frame, labels) > 0.9


def test_group_lasso_is_solve_in_other_units():
    model = estimators.GroupLasso(0.1, groups=5, tol=1e-12).fit(X, Y)
    assert_allclose(model.coef_, fpa_rs.solve(X, Y, fpa_rs.GroupL2(12, 5), intercept=True, tol=1e-12).x)


@pytest.mark.parametrize("category", [fpa_rs.ConvergenceWarning, exceptions.ConvergenceWarning])
def test_either_librarys_filter_catches_the_warning(category):
    with pytest.warns(category):
        estimators.Lasso(1e-3, max_iter=1, tol=1e-14).fit(*regression(100, 400))


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "fpa_rs.estimators")
    with pytest.raises(ImportError, match="pip install scikit-learn"):
        __import__("fpa_rs.estimators")


@pytest.mark.parametrize("name", ["SparseLogisticRegression", "SparseSVC"])
def test_feature_selection_keeps_every_nonzero_coefficient(name):
    selector = SelectFromModel(getattr(estimators, name)()).fit(X, Y > 0)
    assert (selector.get_support() == (selector.estimator_.coef_[0] != 0)).all()


def test_log_probabilities_do_not_underflow():
    model = estimators.SparseLogisticRegression().fit(X, Y > 0)
    assert np.isfinite(model.predict_log_proba(1e4 * X)).all()


def test_class_weights_must_leave_two_classes():
    with pytest.raises(ValueError, match="y must have two classes"):
        estimators.SparseSVC(class_weight={False: 0, True: 1}).fit(X, Y > 0)


def test_lesser_attributes_are_those_of_the_namesakes():
    ours, theirs = (module.LassoCV(alphas=[0.1]).fit(X, Y) for module in (estimators, linear_model))
    assert ours.mse_path_.shape == theirs.mse_path_.shape
    assert estimators.Lasso().l1_ratio == linear_model.Lasso().l1_ratio


def test_a_perfect_fit_has_no_gap_left():
    assert estimators.Lasso(0).fit([[-1], [0], [1]], [-1, 0, 1]).dual_gap_ == pytest.approx(0, abs=1e-20)


def test_tol_bounds_the_coefficients_of_a_ridge():
    ours = estimators.ElasticNet(1 / 120, l1_ratio=0, tol=1e-11).fit(X, Y)
    assert_allclose(ours.coef_, linear_model.Ridge(1).fit(X, Y).coef_, atol=1e-10)


def test_iterations_are_counted_truly():
    assert estimators.Lasso(1e9).fit(X, Y).n_iter_ == 0
    model = estimators.SparseSVC(warm_start=True).fit(X[:40], Y[:40] > 0)
    assert model.n_iter_[0] > 1 and model.fit(X[:40], Y[:40] > 0).n_iter_[0] == 0


@pytest.mark.parametrize("name", [name for name in linear_estimators() if name.endswith("CV")])
def test_groups_are_routed_to_the_splitter(name):
    groups, y, make = np.arange(120) % 7, target_for(name, X, Y), getattr(estimators, name)
    expected = make(alphas=5, cv=list(GroupKFold(3).split(X, y, groups))).fit(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(make(alphas=5, cv=GroupKFold(3))).fit(X, y, groups=groups)[0]
    losses = "loss_path_" if "Sparse" in name else "mse_path_"
    assert_allclose(getattr(routed, losses), getattr(expected, losses))


def test_a_tolerance_below_rounding_does_not_warn():
    assert estimators.ElasticNetCV(tol=1e-15).fit(*regression(100, 2)).n_iter_ <= 3


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("name", ["SparseLogisticRegressionCV", "SparseSVCCV"])
def test_a_class_of_one_row(name):
    labels = np.append(X[1:, :3].argmax(axis=1), 3)
    with pytest.warns(UserWarning, match="only one class to train on"):
        model = getattr(estimators, name)(alphas=6).fit(np.roll(X, -1, axis=0), labels)
    assert np.isfinite(model.loss_path_).all() and model.score(X[1:], labels[:-1]) > 0.8
    assert len(model.classes_) == 4


def test_scikit_learns_own_tests_of_the_namesakes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = [f"sklearn.linear_model.tests.test_{kind}coordinate_descent" for kind in ("", "sparse_")]
    done = launch.run(None, "-m", "pytest", "-q", "-p", "namesakes", "--tb=short", "--pyargs", *files)
    assert done.returncode == 0, done.stdout
