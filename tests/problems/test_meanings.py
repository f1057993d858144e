"""What a call means, where it could be misread: offsets, units, ties, and problems without a minimiser."""

import json
import pickle

import fpa_rs
import numpy as np
import pandas as pd
import pytest
import sklearn
from fpa_rs import MCP, SCAD, estimators, solve
from fpa_rs._cli import main
from fpa_rs.losses import Cox
from models import cox_terms, loss_of
from numpy.testing import assert_allclose
from reference import regression
from scipy import special
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV

RANDOM = np.random.default_rng(0)
A = RANDOM.standard_normal((200, 4))
OFFSET = np.log(RANDOM.uniform(0.05, 1, 200))
COUNTS = RANDOM.poisson(np.exp(2 + A[:, 0] + OFFSET))
SURVIVAL = np.column_stack([RANDOM.exponential(np.exp(-A[:, 0] - 3 * OFFSET)), np.ones(200)])
POISSON = {"loss": "poisson", "intercept": True}
WITH_OFFSETS = {
    "solve": lambda offset: solve(A, COUNTS, 1.0, offset=offset, **POISSON),
    "reduced": lambda offset: solve(
        np.tile(A, (50, 1)), np.tile(COUNTS, 50), 1.0, offset=np.tile(offset, 50)
    ),
    "path": lambda offset: fpa_rs.path(A, COUNTS, n_lams=3, offset=offset, **POISSON),
    "cross_validate": lambda offset: fpa_rs.cross_validate(A, COUNTS, n_lams=3, offset=offset, **POISSON),
    "SparseGLM": lambda offset: estimators.SparseGLM(loss="poisson").fit(A, COUNTS, offset=offset),
    "SparseGLMCV": lambda offset: estimators.SparseGLMCV(loss="poisson", alphas=3).fit(
        A, COUNTS, offset=offset
    ),
    "SparseCox": lambda offset: estimators.SparseCox().fit(A, SURVIVAL, offset=offset),
}


@pytest.mark.parametrize("fit", WITH_OFFSETS.values(), ids=WITH_OFFSETS)
def test_an_offset_that_is_left_out_warns(fit):
    model = pickle.loads(pickle.dumps(fit(OFFSET)))
    with pytest.warns(UserWarning, match="fitted with an offset"):
        without = model.predict(A)
    assert_allclose(model.predict(A, offset=0), without)
    assert not np.allclose(model.predict(A, offset=OFFSET), without)
    assert np.isfinite(fit(np.zeros(200)).predict(A)).all()


def test_scores_take_the_offset():
    counts, times = WITH_OFFSETS["SparseGLM"](OFFSET), WITH_OFFSETS["SparseCox"](OFFSET)
    expected = r2_score(COUNTS, np.exp(A @ counts.coef_ + counts.intercept_ + OFFSET))
    assert counts.score(A, COUNTS, offset=OFFSET) == pytest.approx(expected) and expected > 0.8
    with pytest.warns(UserWarning, match="fitted with an offset"):
        assert counts.score(A, COUNTS) < 0 and times.score(A, SURVIVAL) < 0.7
    assert times.score(A, SURVIVAL, offset=OFFSET) > 0.8


@pytest.mark.parametrize(
    ("model", "y"), [(estimators.SparseGLM(loss="poisson"), COUNTS), (estimators.SparseCox(), SURVIVAL)]
)
def test_a_search_passes_the_offset_on_or_warns(model, y):
    search = GridSearchCV(model, {"alpha": [0.01, 100]})
    with sklearn.config_context(enable_metadata_routing=True):
        assert search.fit(A, y, offset=OFFSET).best_params_ == {"alpha": 0.01} and search.best_score_ > 0.75
    with pytest.warns(UserWarning, match="fitted with an offset"):
        search.fit(A, y, offset=OFFSET)


#: With `A'A = 100 I`, each coefficient is thresholded by itself.
ORTHOGONAL = 10 * np.linalg.qr(A[:100] - A[:100].mean(axis=0))[0]
Y = ORTHOGONAL @ [3, 1, 0.6, 0.1]
THRESHOLDED = {"scad": [3, 1.22 / 1.7, 0.2, 0], "mcp": [3, 0.6 / (1 - 1 / 3.7), 0.2 / (1 - 1 / 3.7), 0]}


@pytest.mark.parametrize("kind", [SCAD, MCP])
def test_concave_penalties_in_the_units_of_a_mean(kind, tmp_path, capsys):
    name, penalty = kind.__name__.lower(), kind(40, 3.7, rows=100)
    result = solve(ORTHOGONAL, Y, penalty, tol=1e-10)
    assert_allclose(result.x, THRESHOLDED[name], atol=1e-8)
    assert_allclose(penalty.prox([3, 1, 0.6, 0.1], 0.01), result.x, atol=1e-8)
    assert penalty.value(result.x) == pytest.approx(100 * kind(0.4, 3.7).value(result.x))
    assert_allclose(fpa_rs.path(ORTHOGONAL, Y, penalty, lams=[90, 40], tol=1e-10).x[1], result.x, atol=1e-8)

    pd.DataFrame(ORTHOGONAL, columns=list("abcd")).assign(y=Y).to_csv(tmp_path / "t.csv", index=False)
    line = f"fit {tmp_path / 't.csv'} --lam 40 --{name} 3.7 --tol 1e-10 --json".split()
    assert main([*line, "--per-row"]) == 0
    shown = capsys.readouterr()
    assert_allclose(list(json.loads(shown.out)["coefficients"].values()), result.x[:3])
    assert not shown.err


@pytest.mark.parametrize(
    "call",
    [
        lambda: solve(ORTHOGONAL, Y, SCAD(40)),
        lambda: solve(ORTHOGONAL * 1e-3, Y, SCAD(40), standardize=True),
        lambda: solve(ORTHOGONAL, Y > 0, SCAD(10), loss="logistic"),
        lambda: fpa_rs.path(ORTHOGONAL, Y, SCAD(1), lams=[80, 40]),
        lambda: fpa_rs.cross_validate(ORTHOGONAL, Y, SCAD(1), lams=[80, 40]),
    ],
)
def test_scad_that_is_just_the_lasso_warns(call):
    with pytest.warns(UserWarning, match="this SCAD fit is the Lasso's.*rows="):
        call()


def test_scad_in_its_own_units_does_not_warn():
    assert 0 < solve(ORTHOGONAL, Y, SCAD(250, rows=100)).x[0] < 2.5
    assert 0 < solve(ORTHOGONAL / 10, Y, SCAD(25)).x[0] < 25
    assert not solve(ORTHOGONAL, Y, SCAD(400)).x.any()


@pytest.mark.filterwarnings("default")
def test_the_command_words_the_units_as_a_flag(tmp_path, capsys):
    pd.DataFrame(ORTHOGONAL, columns=list("abcd")).assign(y=Y).to_csv(tmp_path / "t.csv", index=False)
    for flag, code in (("--scad 3.7", 0), ("--mcp 3", 0), ("--scad 0.037", 2)):
        assert main(f"fit {tmp_path / 't.csv'} --lam 40 {flag}".split()) == code
        assert "--per-row" in capsys.readouterr().err


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("origin", "unit"), [(40, 0.1), (2020, 1 / 365.25), (1e-6, 1e-9)])
def test_rounding_breaks_no_tie(origin, unit, ties):
    steps, start = np.digitize(SURVIVAL[:, 0], [1, 5, 30]) + 1, origin * (1 + RANDOM.random(200))
    rounded, events = (start + steps * unit) - start, np.arange(200) % 4 > 0
    assert len(np.unique(rounded)) > 4
    entries = np.where(np.arange(200) % 3 == 0, (start + (steps - 1) * unit) - start, 0)
    for ours, exact in (([rounded], [steps]), ([entries, rounded], [(entries / unit).round(), steps])):
        ours, exact = (np.column_stack([*times, events]) for times in (ours, exact))
        assert_allclose(*(solve(A, b, 1.0, loss=Cox(ties), tol=1e-12).x for b in (ours, exact)), atol=1e-7)
        model = estimators.SparseCox().fit(A, exact)
        assert model.score(A, ours) == model.score(A, exact)


def test_ties_in_single_precision_and_at_zero():
    steps, start = np.digitize(SURVIVAL[:, 0], [1, 5, 30]), RANDOM.uniform(20, 80, 200)
    expected = solve(A, np.column_stack([steps, np.ones(200)]), 1.0, loss="cox").objective
    single = (start + steps / 10).astype(np.float32) - start.astype(np.float32)
    for times in (single, start + 0.7 + steps / 10 - 0.7 - start):
        assert solve(A, np.column_stack([times, np.ones_like(times)]), 1.0, loss="cox").objective == expected


def test_strata_that_are_left_out_warn():
    model = estimators.SparseCox().fit(A, SURVIVAL, strata=A[:, 1] > 0)
    with pytest.warns(UserWarning, match="fitted within strata"):
        assert model.score(A, SURVIVAL) != model.score(A, SURVIVAL, strata=A[:, 1] > 0)


def test_times_that_are_only_close_stay_apart():
    order = SURVIVAL[:, 0].argsort().argsort()
    expected = solve(A, np.column_stack([order, np.ones(200)]), 1.0, loss="cox").objective
    pairs = 1.7e9 + order // 2 * 86_400 + order % 2 * 1.5
    for times in (
        1.7e9 + order,
        pairs,
        np.where(order == 199, 1e12, order + 0.5),
        10.0 ** (order - 220.0),
        1 + np.cumsum(np.geomspace(1e-12, 1, 200))[order],
    ):
        assert solve(A, np.column_stack([times, np.ones(200)]), 1.0, loss="cox").objective == expected
    instant = np.column_stack([np.r_[0.3, np.zeros(199)], np.r_[0.1 + 0.2, order[1:] + 1.0], np.ones(200)])
    assert solve(A, instant, 1.0, loss="cox").converged


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("sign", [1, -1])
def test_cox_with_entry_times_and_a_huge_span_of_risks(sign, ties):
    """Each risk set has ten neighbours, so the risks grow or fall by a factor at each step."""
    random, m = np.random.default_rng(0), 600
    X = np.column_stack([np.arange(m), random.standard_normal(m)])
    time = (sign * X[:, 0] + 0.5 * random.gumbel(size=m)).argsort().argsort() // 2 + 1.0
    b, w = np.column_stack([time - 5.5, time, random.random(m) < 0.9]), random.integers(3, size=m) * 1.0
    loss = Cox(ties, np.arange(m) >= 580)
    result = solve(X, b, 0.01, loss=loss, sample_weight=w, tol=1e-9)
    z = X @ result.x
    assert result.status == "gap" and np.ptp(z) > 400
    assert result.objective == pytest.approx(
        loss_of(z, b, w, loss, np) + 0.01 * abs(result.x).sum(), rel=1e-9
    )
    with np.errstate(divide="ignore"):
        expected = sum(
            weight * special.softmax(z + np.log(shares)) for weight, shares, _ in cox_terms(b, w, loss)
        )
    assert_allclose(X.T @ (w * b[:, 2] - expected), 0.01 * np.sign(result.x), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::fpa_rs.ConvergenceWarning")
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", ["multinomial", "logistic", "poisson", "cox"])
def test_no_minimiser_from_any_start(loss, intercept):
    """The rows of the free column never have the last class, a count or an event."""
    random = np.random.default_rng(2)
    X = random.standard_normal((120, 6))
    labels = (X[:, :3] + random.gumbel(size=(120, 3))).argmax(axis=1)
    X[:, 5], is_last = (random.random(120) < 0.2) & (labels != 2), labels == 2
    b = {"multinomial": labels, "cox": np.column_stack([random.random(120), is_last])}.get(loss, is_last * 3)
    weights, lams, options = (
        np.arange(6) < 5,
        np.geomspace(30, 0.1, 20),
        {"loss": loss, "intercept": intercept},
    )
    found = fpa_rs.path(X, b, fpa_rs.L1(1, weights), lams=lams, **options)
    assert set(found.statuses) == {"no_minimiser"} and np.isnan(found.gaps).all()
    for lam, x in zip(lams[::4], found.x[::4], strict=True):
        for penalty, start in ((fpa_rs.L1(lam, weights), x), (MCP(lam, 3, weights), None)):
            assert solve(X, b, penalty, x0=start, **options).status == "no_minimiser"
    X[is_last.argmax(), 5] = 1
    assert fpa_rs.path(X, b, fpa_rs.L1(1, weights), lams=lams, **options).converged.all()


@pytest.mark.parametrize(
    "name", ["SparseCox", "SparseGLM", "MCPRegression", "SparseGLMCV", "MCPRegressionCV"]
)
def test_selection_keeps_every_nonzero(name):
    X, y = regression(200, 30)
    model = getattr(estimators, name)(**{"alphas": 5} if name.endswith("CV") else {"alpha": 0.01})
    selector = SelectFromModel(model).fit(X, np.column_stack([np.exp(y), y < 2]) if "Cox" in name else y)
    assert selector.get_support().tolist() == (selector.estimator_.coef_ != 0).tolist()


@pytest.mark.parametrize("classes", [39, 60])
def test_the_intercepts_of_many_classes(classes):
    """Beyond 40, their system is solved by conjugate gradients."""
    random = np.random.default_rng(0)
    b = np.append(np.arange(classes), random.choice(classes, 500, p=random.dirichlet(np.ones(classes))))
    X = random.standard_normal((len(b), 5)) + np.outer(b % 4, [2, 0, 0, 0, 0]) + 30
    result = solve(X, b, 2.0, loss="multinomial", intercept=True, tol=1e-10)
    residuals = np.eye(classes)[b] - result.predict(X, kind="probability")
    slopes = (X - 30).T @ residuals
    assert result.converged and result.iterations < 20 and abs(residuals.sum(axis=0)).max() < 1e-7
    assert abs(slopes).max() < 2 + 1e-5
    assert_allclose(slopes[result.x != 0], 2 * np.sign(result.x[result.x != 0]), rtol=1e-5)


def test_the_intercepts_of_many_targets_take_no_square_of_them():
    """Their Hessian would be 20 GB."""
    B = RANDOM.standard_normal((8, 50_000)) + np.arange(50_000)
    result = solve(A[:8], B, 1e3, intercept=True)
    assert_allclose(result.intercept, B.mean(axis=0), atol=1e-9)
