"""One way to make folds and score them. A fold that cannot be trained or scored has no vote."""

import fpa_rs
import numpy as np
import pytest
from fpa_rs import cross_validate, estimators
from fpa_rs.losses import Cox, Tweedie
from models import loss_of
from numpy.testing import assert_allclose
from reference import regression
from sklearn.model_selection import KFold, StratifiedKFold

#: The first 15 rows have all the claims, and stand out in column 0.
RANDOM = np.random.default_rng(0)
HAS_CLAIM = np.arange(100) < 15
A = RANDOM.standard_normal((100, 4)) + 2 * np.outer(HAS_CLAIM, [1, 0, 0, 0])
CLAIMS = HAS_CLAIM * RANDOM.gamma(2, 1, 100)
SURVIVAL = np.column_stack([np.where(HAS_CLAIM, RANDOM.random(100), 1.0), HAS_CLAIM])


@pytest.mark.parametrize("case", ["one row a fold", "matched pairs", "entry times"])
def test_a_cox_fold_scores_what_it_adds_to_the_likelihood(case):
    X, z = regression(40, 4)
    z += 2 * X[:, 3]
    b, loss, k = np.column_stack([np.exp(-z), np.arange(40) % 5 > 0]), Cox(), 40
    if case == "matched pairs":
        loss, k = Cox("breslow", np.arange(40) // 2), 20
    elif case == "entry times":
        b, k = np.column_stack([b[:, 0] / 3, b]), 4
    folds = [(np.flatnonzero(np.arange(40) % k != fold), np.arange(fold, 40, k)) for fold in range(k)]
    found = cross_validate(X, b, loss=loss, cv=folds, lams=[20.0, 2.0], tol=1e-12)
    for (train, test), score in zip(folds, found.scores[1], strict=True):
        weights = np.bincount(train, minlength=40) * 1.0
        z = X @ fpa_rs.solve(X, b, 2 * weights.mean(), loss=loss, sample_weight=weights, tol=1e-12).x
        added = loss_of(z, b, np.ones(40), loss, np) - loss_of(z, b, weights, loss, np)
        assert score == pytest.approx(added / len(test), rel=1e-4, abs=1e-9)
    assert found.best_lam == 2


@pytest.mark.parametrize("loss", [Tweedie(1.5), "poisson"])
def test_rare_claims_reach_every_fold(loss):
    model = estimators.SparseGLMCV(loss=loss, alphas=30).fit(A, CLAIMS)
    expected = estimators.SparseGLMCV(loss=loss, alphas=30, cv=StratifiedKFold().split(A, HAS_CLAIM)).fit(
        A, CLAIMS
    )
    assert_allclose(model.loss_path_, expected.loss_path_)
    assert 0.7 < model.coef_[0] < 1.6 and model.loss_path_.max() < 10


def test_the_estimators_folds_are_those_of_the_calls_unshuffled():
    stratified = list(StratifiedKFold().split(A, HAS_CLAIM))
    model = estimators.SparseCoxCV(alphas=8).fit(A, SURVIVAL)
    found = cross_validate(A, SURVIVAL, loss="cox", cv=stratified, lams=100 * model.alphas_, tol=1e-4)
    assert_allclose(model.loss_path_, found.scores)
    assert model.coef_[0] > 0.5
    labels = np.array(list("cab"))[RANDOM.choice(3, 100, p=[0.2, 0.5, 0.3])]
    for kind, y, splitter in [
        (estimators.SparseSVCCV, labels, StratifiedKFold(7)),
        (estimators.SparseGLMCV, CLAIMS, KFold(7)),
    ]:
        assert_allclose(*(kind(alphas=3, cv=cv).fit(A, y).loss_path_ for cv in (7, splitter)))


@pytest.mark.parametrize(
    ("loss", "b", "objection"),
    [
        (Tweedie(1.5), CLAIMS, "only targets of zero to train on"),
        ("cox", SURVIVAL, "no event to train on"),
        ("logistic", HAS_CLAIM, "only one class to train on"),
        ("multinomial", HAS_CLAIM * (1 + np.arange(100) % 2), "only one class to train on"),
    ],
)
def test_a_fold_that_cannot_be_trained_has_no_vote(loss, b, objection):
    folds, options = list(KFold().split(A)), {"loss": loss, "intercept": True, "n_lams": 5, "lam_ratio": 0.1}
    with pytest.warns(UserWarning, match=f"fold 1 of 5 has {objection}, and so no vote"):
        found = cross_validate(A, b, cv=folds, **options)
    others = cross_validate(A, b, cv=folds[1:], **options)
    assert np.isnan(found.scores[:, 0]).all() and found.converged
    for name in ("mean_scores", "standard_errors", "nonzeros", "best_lam", "lam_1se"):
        assert_allclose(getattr(found, name), getattr(others, name))


def test_the_estimators_tell_of_it_too():
    with pytest.warns(UserWarning, match="fold 1 of 5 has only targets of zero"):
        model = estimators.SparseGLMCV(loss=Tweedie(1.5), alphas=10, cv=KFold()).fit(A, CLAIMS)
    assert np.isnan(model.loss_path_[:, 0]).all() and np.nanmax(model.loss_path_) < 10


def test_a_fold_that_cannot_be_scored_has_no_vote():
    with pytest.warns(UserWarning, match=r"5 of 20 folds \(16, .*no pair of test rows for the auc"):
        found = cross_validate(A, ~HAS_CLAIM, loss="logistic", cv=20, score="auc", n_lams=3, intercept=True)
    assert np.isnan(found.scores).all(axis=0).sum() == 5 and found.mean_scores.max() > 0.8
    folds, weights = list(KFold().split(A)), np.arange(100) >= 20
    with pytest.warns(UserWarning, match="fold 1 of 5 has no weight"):
        assert np.isfinite(
            cross_validate(A, CLAIMS + A[:, 1], cv=folds, sample_weight=weights).mean_scores
        ).all()


def test_a_fold_without_a_minimiser_has_no_vote():
    rare = np.isin(np.arange(100), [0, 30, 50])  # Only row 0 keeps it from separating the classes.
    X, penalty = np.column_stack([A, rare]), fpa_rs.L1(1, [1, 1, 1, 1, 0])
    b = HAS_CLAIM | (np.arange(100) % 7 == 0)
    with pytest.warns(UserWarning, match="fold 1 of 5 has no minimiser"):
        found = cross_validate(X, b, penalty, loss="logistic", cv=KFold(), n_lams=4, intercept=True)
    assert found.converged and found.refit.converged


def test_without_any_vote():
    folds = [(np.arange(20, 100), np.arange(20))]
    with pytest.warns(UserWarning) as told:
        found = cross_validate(A, CLAIMS, loss="poisson", cv=folds, lams=[1, 9, 3], intercept=True)
    assert found.best_lam == found.lam_1se == 9 and "the greatest lam is taken" in str(told[-1].message)
    with pytest.raises(ValueError, match="every fold with only one class"):
        cross_validate(A, HAS_CLAIM, loss="logistic", cv=folds)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_fold_is_trained_on_the_classes_that_it_has(intercept):
    b, train, test = A[:, :3].argmax(axis=1) * 2, np.arange(20, 100), np.arange(20)
    b[0], penalty = 1, fpa_rs.SparseGroup(0.5, 1, [0, 0, 1, 2], [1, 2, 1])
    options = {"loss": "multinomial", "intercept": intercept, "bounds": (-1, [1, 2, 3, 4]), "tol": 1e-12}
    with pytest.warns(UserWarning, match="no row of some class, such as 1, to train on"):
        found = cross_validate(
            A, b, penalty, cv=[(train, test)], lams=[1.25], score=["loss", "accuracy"], **options
        )
    fitted = fpa_rs.solve(A[train], b[train], penalty, **options)
    chances = fitted.predict(A[1:20], kind="probability")[np.arange(19), b[1:20] // 2]
    assert found.scores[0, 0] == pytest.approx(-np.log(chances).mean(), rel=1e-4)
    assert found.measures["accuracy"][0, 0] == np.mean(fitted.predict(A[test]) == b[test])
