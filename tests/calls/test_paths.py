"""`lam_max`, `path`, standardisation and `cross_validate`."""

import fpa_rs
import numpy as np
import pytest
from fpa_rs import cross_validate, lam_max, path, solve
from numpy.testing import assert_allclose
from reference import LOSSES, lasso_gap, losses, penalties, regression
from scipy import sparse

KINDS = ["weighted l1", "elastic", "group", "weighted group", "sparse group", "weighted sparse group"]


@pytest.mark.parametrize("bounds", [None, ([0, -0.5] * 5, [0.5, 0] * 5)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_path_starts_at_lam_max_and_agrees_with_single_solves(loss, kind, bounds):
    A, b = regression(80, 10, loss=loss, correlation=0.3)
    options = {"loss": loss, "intercept": True, "bounds": bounds}
    result = path(A, b, penalties(10, 3.0)[kind], n_lams=12, **options)
    top = lam_max(A, b, penalties(10, 3.0)[kind], **options)
    assert result.lams[0] == pytest.approx(top) and result.converged.all()
    assert (result.gaps <= 1e-6 * result.objectives).all()
    for row in (3, 11):
        single = solve(A, b, penalties(10, result.lams[row])[kind], **options)
        assert result.objectives[row] == pytest.approx(single.objective, rel=2e-6)
    above, at, below = (
        solve(A, b, penalties(10, factor * top)[kind], tol=1e-12, **options).x != 0
        for factor in (100, 1 + 1e-6, 0.999)
    )
    assert (above == at).all() and below.sum() > at.sum()


@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_every_point_of_a_long_path_is_certified(form):
    A, b = regression(150, 900, correlation=0.7, density=0.06 if form is sparse.csc_array else 1)
    result = path(form(A), b)
    assert result.x.shape == (100, 900) and not result.x[0].any() and result.iterations.sum() < 200
    assert max(lasso_gap(A, b, lam, x) for lam, x in zip(result.lams, result.x, strict=True)) <= 1.01e-6


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
def test_a_curved_path_is_foretold_and_takes_a_step_at_every_lam(loss):
    A, b = regression(600, 40, loss=loss, correlation=0.3)
    fine, rough = (path(A, b, loss=loss, intercept=True, tol=tol) for tol in (1e-6, 0.1))
    assert fine.converged.all() and fine.iterations.sum() < 125
    assert (rough.iterations[1:] == 1).all()
    assert_allclose(rough.objectives, fine.objectives, rtol=1e-4)


@pytest.mark.parametrize("lams", [[9, 8, 7, 7, 6, 0], [9, 8.999, 1, 0.9, 0.8], [1e3, 900, 800, 8, 7, 6]])
@pytest.mark.parametrize("penalty", [fpa_rs.L1, lambda lam: fpa_rs.GroupL2(lam, 2)])
def test_guesses_survive_odd_grids_and_keep_to_the_bounds(lams, penalty):
    A, b = regression(80, 10, loss="logistic", correlation=0.3)
    options = {"loss": "logistic", "bounds": (-0.2, 0.3), "tol": 1e-10}
    result = path(A, b, penalty(1), lams=lams, **options)
    assert result.converged.all() and result.x.min() >= -0.2 and result.x.max() <= 0.3
    assert_allclose(result.x, [solve(A, b, penalty(lam), **options).x for lam in lams], atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "fpa", "fista", "admm"])
def test_lams_keep_their_order_and_may_be_zero(method):
    A, b = regression()
    result = path(A, b, lams=[1, 0, 5, 1], method=method, tol=1e-10)
    assert_allclose(result.x, [solve(A, b, lam, tol=1e-10).x for lam in (1, 0, 5, 1)], atol=1e-4)


def test_a_stopped_path_claims_no_more_than_it_has_shown():
    A, b = regression(100, 300)
    with pytest.warns(fpa_rs.ConvergenceWarning, match="max_time"):
        stopped = path(A, b, n_lams=10, max_time=0)
    assert not stopped.converged[2:].any()
    assert (stopped.objectives - path(A, b, n_lams=10).objectives <= stopped.gaps + 1e-9).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lams": []}, "lams"),
        ({"lams": [1, -1]}, "lams"),
        ({"lam_ratio": 2}, "lam_ratio"),
        ({"penalty": fpa_rs.L1L2(0, 1)}, "ridge"),
        ({"bounds": (1, 2)}, "away from zero"),
    ],
)
def test_bad_paths(arguments, message):
    with pytest.raises(ValueError, match=message):
        path(*regression(), **arguments)


@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
@pytest.mark.parametrize("kind", ["elastic", "sparse group"])
def test_standardisation_reports_original_units(form, kind):
    A, b = regression(density=0.6)
    A, penalty = A * np.logspace(-2, 2, 8), penalties(8, 2.0)[kind]
    spreads = A.std(axis=0)
    ours = solve(form(A), b, penalty, intercept=True, bounds=(-0.01, None), standardize=True, tol=1e-12)
    plain = solve(A / spreads, b, penalty, intercept=True, bounds=(-0.01 * spreads, None), tol=1e-12)
    assert_allclose(ours.x, plain.x / spreads, atol=1e-7)
    assert ours.x.min() >= -0.01 and ours.intercept == pytest.approx(plain.intercept)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_scores_are_held_out_losses(loss, form):
    A, b = regression(loss=loss)
    weights, rows = 1.0 + np.arange(60) % 3, np.arange(60)
    folds = [(rows[rows % 4 != fold], rows[rows % 4 == fold]) for fold in range(4)]
    options = {"loss": loss, "intercept": True, "standardize": True, "tol": 1e-11}
    result = cross_validate(form(A), b, cv=folds, n_lams=9, sample_weight=weights, **options)
    train, test = folds[2]
    lam = result.lams[4] * weights[train].sum() / weights.sum()
    fit = solve(A[train], b[train], lam, sample_weight=weights[train], **options)
    expected = np.average(losses(A[test] @ fit.x + fit.intercept, b[test], loss), weights=weights[test])
    assert result.scores[4, 2] == pytest.approx(expected)
    assert result.lam_1se >= result.best_lam == result.lams[result.scores.mean(axis=1).argmin()]
    assert_allclose(result.refit.x, solve(A, b, result.best_lam, sample_weight=weights, **options).x)


def test_folds_are_stratified():
    A, _ = regression()
    assert cross_validate(A, np.arange(60) < 2, loss="logistic", intercept=True, n_lams=5).converged


@pytest.mark.parametrize("cv", [1, 61, "five", [([0, 1], [99])], []])
def test_bad_folds(cv):
    with pytest.raises(ValueError, match="cv"):
        cross_validate(*regression(), cv=cv)


def test_plots_draw_what_the_results_hold():
    from matplotlib.figure import Figure

    A, b = regression()
    result, points, scores = solve(A, b, 1.0, method="fpa"), path(A, b), cross_validate(A, b, n_lams=10)
    assert result.plot(Figure().subplots()).lines[0].get_ydata()[-1] == result.gap / result.objective
    assert_allclose(scores.plot(Figure().subplots()).lines[0].get_ydata(), scores.mean_scores)
    legend = points.plot(Figure().subplots(), names=list("abcdefgh")).get_legend()
    assert legend.texts[0].get_text() == "abcdefgh"[np.abs(points.x).max(axis=0).argmax()]


@pytest.mark.parametrize("standardize", [False, True])
def test_a_path_with_a_free_column_starts_with_that_alone(standardize):
    for seed in range(10):
        A, b = regression(100, 12, seed, "logistic")
        result = path(
            A, b, fpa_rs.L1(1, np.arange(12) > 0), loss="logistic", standardize=standardize, n_lams=5
        )
        assert result.converged.all() and np.flatnonzero(result.x[0]).tolist() == [0]


@pytest.mark.parametrize("weight", [1 / 60, 1e-9, 2.5])
@pytest.mark.parametrize("columns", [8, 100])
def test_the_scale_of_the_weights_does_not_move_the_grid(weight, columns):
    A, b = regression(60, columns)
    plain, weighted = (cross_validate(A, b, n_lams=9, sample_weight=np.full(60, w)) for w in (1, weight))
    np.testing.assert_allclose(weighted.lams, weight * plain.lams)
    np.testing.assert_allclose(weighted.refit.x, plain.refit.x, atol=1e-4)


def test_whole_weights_count_as_rows_in_the_grid():
    A, b = regression(60, 100)
    repeated = path(A.repeat(2, axis=0), b.repeat(2), n_lams=3)
    np.testing.assert_allclose(path(A, b, sample_weight=np.full(60, 2), n_lams=3).lams, repeated.lams)


def test_a_tolerance_below_rounding_ends_promptly():
    with pytest.warns(UserWarning, match="rounding"):
        assert path(*regression(100, 2), tol=1e-16).iterations.mean() < 3


def test_scores_against_scikit_learns():
    from sklearn import metrics

    A, b = regression(90, 10, loss="logistic")
    folds, options = (
        [(np.arange(60), np.arange(60, 90))],
        {"loss": "logistic", "intercept": True, "tol": 1e-11},
    )
    weights = np.r_[np.ones(60), np.linspace(0.5, 1.5, 30)]
    found = fpa_rs.cross_validate(
        A, b, cv=folds, lams=[90, 3], score=["auc", "accuracy"], sample_weight=weights, **options
    )
    fitted, tested = fpa_rs.solve(A[:60], b[:60], 2.0, **options), {"sample_weight": weights[60:]}
    assert found.scores[:, 0] == pytest.approx(
        [0.5, metrics.roc_auc_score(b[60:], A[60:] @ fitted.x, **tested)]
    )
    assert found.measures["accuracy"][1, 0] == pytest.approx(
        metrics.accuracy_score(b[60:], fitted.predict(A[60:]), **tested)
    )
    assert found.best_lam == 3 and found.at_edge
    with pytest.raises(ValueError, match="score"):
        fpa_rs.cross_validate(A, b, score="auc")


def test_groups_of_rows_stay_in_one_fold():
    """Every row has a twin, from which a fold that parted them could learn its target."""
    A, b = (part.repeat(2, axis=0) for part in (np.eye(40), np.random.default_rng(0).standard_normal(40)))
    parted, together = (
        fpa_rs.cross_validate(A, b, n_lams=5, fold_groups=groups) for groups in (None, np.arange(80) // 2)
    )
    assert parted.mean_scores.min() < 0.6 * together.mean_scores.min() and np.ptp(together.mean_scores) == 0


def test_results_match_a_frames_columns_by_name():
    import pandas as pd

    A, b = regression()
    frame = pd.DataFrame(A, columns=list("abcdefgh"))
    for result in (
        fpa_rs.solve(frame, b, 1.0),
        fpa_rs.path(frame, b, n_lams=3),
        fpa_rs.cross_validate(frame, b),
    ):
        assert result.names == list("abcdefgh")
        np.testing.assert_allclose(result.predict(frame.iloc[:, ::-1].assign(note="text")), result.predict(A))
        with pytest.raises(ValueError, match="no column 'c'"):
            result.predict(frame.drop(columns="c"))


def test_a_path_does_not_wander_between_the_indicators_of_two_levels():
    A, b = regression(400, 10, correlation=0.5)
    level = A[:, 0] > 0
    x = path(np.column_stack([level, ~level, A[:, 1:]]), b + level, intercept=True, standardize=True).x
    assert np.abs(np.diff(x[:, 0] + x[:, 1])).sum() < 1.5 * np.abs(x[:, :2]).max()
