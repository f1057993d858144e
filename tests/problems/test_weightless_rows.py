"""A fit with zero weights equals the fit on the other rows alone: nothing learnt from a row reaches it."""

import json

import fpa_rs
import genotypes
import numpy as np
import pandas as pd
import pytest
from fpa_rs import estimators
from fpa_rs._cli import main
from fpa_rs.losses import Cox, Huber, Tweedie
from numpy.testing import assert_allclose
from scipy import sparse

M, N = 90, 12
KEPT = np.arange(M) % 3 > 0
WEIGHTS = KEPT * np.linspace(0.5, 2, M)
#: Column 0 has carriers only among the other rows, but a missing call among those that count.
CALLS = genotypes.calls(M, N)
CALLS[:, 0], CALLS[1, 0] = ~KEPT * 2, np.nan
Z = np.nan_to_num(CALLS[:, 1] - CALLS[:, 2]) + np.random.default_rng(0).standard_normal(M)


def packed(calls, folder):
    return fpa_rs.load(genotypes.write(folder / f"rows{len(calls)}", calls)).A


def stored(form):
    """The other rows hold anything."""
    return lambda calls, _: form(np.nan_to_num(calls, nan=1.0) * np.where(calls[:, :1] == 2, 50, 1))


MATRICES = {
    "row-major": stored(np.ascontiguousarray),
    "column-major": stored(np.asfortranarray),
    "single": stored(lambda A: A.astype(np.float32)),
    "bytes": stored(lambda A: A.astype(np.int8)),
    "csc": stored(sparse.csc_array),
    "csr": stored(sparse.csr_array),
    "frame": stored(pd.DataFrame),
    "genotypes": packed,
    "stacked": lambda calls, folder: fpa_rs.hstack(
        [np.nan_to_num(calls[:, 9:]), fpa_rs.hstack([packed(calls, folder)[:, :9]])]
    ),
}
#: Each loss's targets, and what the other rows have in their place.
TARGETS = {
    "squared": ("squared", Z, 1e9),
    "several": ("squared", np.column_stack([Z, Z**2]), -1e9),
    "huber": (Huber(0.5), Z, 1e9),
    "logistic": ("logistic", np.where(Z > 0, "yes", "no"), "maybe"),
    "squared_hinge": ("squared_hinge", Z > 0, 7),
    "multinomial": ("multinomial", np.digitize(Z, [-1, 1]), 5),
    "poisson": ("poisson", np.exp(Z).round(), -3),
    "tweedie": (Tweedie(1.5), np.exp(Z).round(), 1e9),
    "cox": (Cox(), np.column_stack([np.exp(-Z).round(1) + 0.1, Z > -1]), 1),
}


def targets(name):
    loss, b, other = TARGETS[name]
    return loss, np.where(KEPT, b.T, other).T


@pytest.mark.parametrize("loss", TARGETS)
@pytest.mark.parametrize("kind", MATRICES)
def test_solves(kind, loss, tmp_path):
    (loss, b), (whole, alone) = (
        targets(loss),
        (MATRICES[kind](calls, tmp_path) for calls in (CALLS, CALLS[KEPT])),
    )
    for intercept in (False, True):
        options = {"loss": loss, "intercept": intercept, "standardize": True}
        lam = fpa_rs.lam_max(alone, b[KEPT], sample_weight=WEIGHTS[KEPT], **options)
        assert fpa_rs.lam_max(whole, b, sample_weight=WEIGHTS, **options) == pytest.approx(lam, rel=1e-9)
        ours, theirs = (
            fpa_rs.solve(A, y, 0.1 * lam, sample_weight=w, offset=(w == 0) * 400.0, tol=1e-12, **options)
            for A, y, w in ((whole, b, WEIGHTS), (alone, b[KEPT], WEIGHTS[KEPT]))
        )
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-10)
        assert_allclose(ours.x, theirs.x, atol=1e-4)
        assert_allclose(ours.spreads, theirs.spreads, atol=1e-12)
        np.testing.assert_array_equal(ours.classes, theirs.classes)


@pytest.mark.parametrize("loss", ["squared", "logistic", "multinomial", "cox"])
@pytest.mark.parametrize("kind", ["row-major", "csc", "genotypes", "stacked"])
def test_cross_validation(kind, loss, tmp_path):
    (loss, b), (whole, alone) = (
        targets(loss),
        (MATRICES[kind](calls, tmp_path) for calls in (CALLS, CALLS[KEPT])),
    )
    options = {
        "loss": loss,
        "intercept": True,
        "standardize": True,
        "n_lams": 4,
        "lam_ratio": 0.1,
        "tol": 1e-11,
    }
    ours = fpa_rs.cross_validate(whole, b, sample_weight=WEIGHTS, **options)
    theirs = fpa_rs.cross_validate(alone, b[KEPT], sample_weight=WEIGHTS[KEPT], **options)
    assert_allclose(ours.scores, theirs.scores, rtol=1e-4)


@pytest.mark.parametrize(
    "estimator",
    [
        estimators.LassoCV(alphas=4),
        estimators.SparseLogisticRegression(l1_ratio=0.5, class_weight="balanced"),
        estimators.SparseLogisticRegression(l1_ratio=0.5, multi_class="multinomial"),
        estimators.SparseLogisticRegressionCV(alphas=4, eps=0.1),
    ],
    ids=repr,
)
def test_estimators(estimator, tmp_path):
    b = targets("squared")[1] if hasattr(estimator, "copy_X") else np.where(KEPT, Z > 0, 2)
    estimator.set_params(standardize=True, tol=1e-10)
    whole, alone = packed(CALLS, tmp_path), packed(CALLS[KEPT], tmp_path)
    predict = getattr(estimator, "predict_proba", estimator.predict)
    estimator.fit(alone, b[KEPT], WEIGHTS[KEPT])
    expected = predict(alone)
    estimator.fit(whole, b, WEIGHTS)
    assert_allclose(predict(alone)[..., : expected.shape[-1]], expected, atol=1e-4)


def test_a_fold_fills_gaps_from_its_training_rows(tmp_path):
    train, test, options = (
        np.flatnonzero(KEPT),
        np.flatnonzero(~KEPT),
        {"intercept": True, "standardize": True},
    )
    found = fpa_rs.cross_validate(
        packed(CALLS, tmp_path), Z, cv=[(train, test)], lams=[3.0], tol=1e-12, **options
    )
    A = np.where(np.isnan(CALLS), np.nanmean(CALLS[train], axis=0), CALLS)
    fitted = fpa_rs.solve(A[train], Z[train], 2.0, tol=1e-12, **options)
    assert fitted.x[0] == 0
    assert found.scores[0, 0] == pytest.approx(
        np.mean((fitted.predict(A[test]) - Z[test]) ** 2) / 2, rel=1e-6
    )


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(CALLS[:, :5], columns=list("abcde")).assign(
        town=np.resize(["u", "v"], M), w=WEIGHTS, y=Z
    )
    table = table[[*"ab", "town", *"cdewy"]].assign(e=np.arange(M) * ~KEPT + Z)
    for name, rows in {"whole": slice(None), "alone": KEPT}.items():
        samples = [f"s{i}" for i in range(len(table[rows]))]
        table[rows].set_axis(samples).to_csv(f"{name}.csv", index_label="IID")
        genotypes.write(tmp_path / name, CALLS[rows])

    def fit(line):
        assert main(f"fit {line} --missing mean --standardize --tol 1e-12 --json --out model".split()) == 0
        return json.loads(capsys.readouterr().out), json.loads((tmp_path / "model").read_text())

    return fit


@pytest.mark.parametrize("files", ["{0}.csv", "{0}.bed --covariates {0}.csv --ignore a --target y"])
def test_the_command_and_its_model(fit, files):
    (ours, model), (theirs, expected) = (
        fit(f"{files.format(name)} --weights w --lam 1") for name in ("whole", "alone")
    )
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-10)
    for part, number in (("sources", "fill"), ("variants", "mean")):
        assert [each[number] for each in model[part] or ()] == pytest.approx(
            [each[number] for each in expected[part] or ()]
        )


def test_the_commands_folds_fill_a_tables_gaps_anew(fit):
    table = pd.read_csv("whole.csv").assign(fold=KEPT)[[*"abcy", "fold"]]
    table.to_csv("folds.csv", index=False)
    facts, _ = fit("folds.csv --cv 2 --fold-groups fold")
    errors = []
    for train in (KEPT, ~KEPT):
        A = table[list("abc")].fillna(table[train].mean()).to_numpy()
        fitted = fpa_rs.solve(
            A[train], Z[train], facts["lam"] * train.mean(), intercept=True, standardize=True
        )
        errors.append(np.mean((fitted.predict(A[~train]) - Z[~train]) ** 2))
    assert facts["scores"]["mse"] == pytest.approx(np.mean(errors), rel=1e-4)
