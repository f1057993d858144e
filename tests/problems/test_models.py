"""The further losses against a conic solver, scikit-learn, and the models that they reduce to."""

import pickle
from dataclasses import replace

import fpa_rs
import numpy as np
import pytest
import reference
from fpa_rs import L1, GroupL2, solve
from fpa_rs.losses import Cox, Huber, Tweedie
from models import LOSSES, General, M, N, data
from numpy.testing import assert_allclose
from reference import assert_bounded, assert_certified
from scipy import sparse
from sklearn import linear_model

TIGHT = {"intercept": True, "tol": 1e-11}
EACH = pytest.mark.parametrize("name", LOSSES)


@EACH
@pytest.mark.parametrize("number", range(9))
def test_against_a_conic_solver(name, number):
    (A, b), choice = data(name, seed=number), number + list(LOSSES).index(name)
    penalty, bounds = (
        list(reference.penalties(N, 1.5).values())[number],
        list(reference.bounds(N).values())[choice % 3],
    )
    model = General(
        A, b, penalty, LOSSES[name], choice % 2 == 0, np.arange(M) % 5 / 2 if choice % 4 else None, bounds
    )
    model.offset = np.cos(np.arange(M)) if choice % 3 == 1 else 0.0
    optimum = model.optimum()
    assert_certified(model, model.solve(), optimum)
    other = replace(model, A=sparse.csr_array(A))
    other.offset = model.offset
    assert_certified(model, other.solve(), optimum)
    with pytest.warns(fpa_rs.ConvergenceWarning):
        assert_bounded(model, model.solve(max_iter=1, tol=1e-15), optimum)
    if number in (1, 5):
        assert_certified(model, model.solve(method="fpa", tol=1e-3), optimum, 1e-3)


@EACH
@pytest.mark.parametrize(
    ("m", "n", "order"), [(48, 700, "C"), (48, 700, "F"), (6000, 60, "C"), (1500, 300, "F")]
)
def test_larger_paths_agree_with_their_own_points(name, m, n, order):
    """Past the sizes at which single precision, Gram matrices, threads and scopes come in."""
    A, b = data(name, m, n)
    A, loss = np.asarray(A + A[:, :1], order=order), Cox() if name == "efron" else LOSSES[name]
    penalty, options = (
        GroupL2(1, 2) if order == "F" else L1(1),
        {"loss": loss, "intercept": True, "standardize": True},
    )
    path = fpa_rs.path(A, b, penalty, n_lams=12, lam_ratio=0.03, **options)
    assert path.converged.all() and not path.x[0].any() and path.x[1].any()
    last = solve(A, b, replace(penalty, lam=path.lams[-1]), **options)
    assert abs(last.objective - path.objectives[-1]) <= last.gap + path.gaps[-1]
    model = General(A / last.spreads, b, replace(penalty, lam=path.lams[-1]), loss)
    assert_allclose(model.objective((last.x.T * last.spreads).T, last.intercept), last.objective, rtol=1e-9)


@EACH
def test_cross_validation_checkpoints_and_predictions(name, tmp_path):
    (A, b), options = data(name), {"loss": LOSSES[name], "intercept": True}
    found = fpa_rs.cross_validate(A, b, cv=3, n_lams=8, lam_ratio=0.05, **options)
    assert found.converged and np.isfinite(found.scores).all()
    assert (pickle.loads(pickle.dumps(found)).predict(A) == found.refit.predict(A)).all()
    options |= {"n_lams": 5, "lam_ratio": 0.1, "checkpoint": tmp_path / "run"}
    with pytest.warns(fpa_rs.ConvergenceWarning):
        fpa_rs.path(A, b, max_iter=0, **options)
    first, second = fpa_rs.path(A, b, **options), fpa_rs.path(A, b, **options)
    assert_allclose(first.x, second.x)
    assert_allclose(second.predict(A, kind="linear")[-1], A @ first.x[-1] + first.intercepts[-1])
    with pytest.raises(ValueError, match="other data"):
        fpa_rs.path(A, b, offset=np.arange(M) / M, **options)


@pytest.mark.parametrize("name", [name for name in LOSSES if name != "efron"])
def test_weights_are_repeated_rows(name):
    (A, b), times = data(name), np.arange(M) % 3
    weighted = solve(A, b, 1.0, loss=LOSSES[name], sample_weight=times, **TIGHT)
    assert_allclose(
        weighted.objective,
        solve(A.repeat(times, 0), b.repeat(times, 0), 1.0, loss=LOSSES[name], **TIGHT).objective,
    )


def test_models_reduce_to_one_another():
    A, b = data("several")
    both = solve(A, b, 2.0, **TIGHT)
    assert_allclose(both.x.T, [solve(A, column, 2.0, **TIGHT).x for column in b.T], atol=1e-6)
    assert_allclose(solve(A, b[:, 0], 2.0, loss=Huber(1e3), **TIGHT).x, both.x[:, 0], atol=1e-6)
    assert_allclose(solve(A, b[:, 0] + A[:, 0], 2.0, offset=A[:, 0], **TIGHT).x, both.x[:, 0], atol=1e-6)
    labels = np.where(b[:, 0] > 1, "yes", "no")
    two, one = (solve(A, labels, 2.0, loss=loss, **TIGHT) for loss in ("multinomial", "logistic"))
    assert_allclose(two.predict(A, kind="probability")[:, 1], one.predict(A, kind="probability"), atol=1e-5)
    assert two.classes.tolist() == ["no", "yes"] and (two.predict(A) == one.predict(A)).all()


@pytest.mark.parametrize(("name", "power"), [("poisson", 1), ("tweedie", 1.3), ("gamma", 2)])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_unpenalised_fits_in_any_unit(name, power, unit):
    A, b = data(name)
    theirs = linear_model.TweedieRegressor(power=power, alpha=0, tol=1e-12, solver="newton-cholesky").fit(
        A, b
    )
    ours = solve(A * 50, b * unit, None, loss=Tweedie(power), **TIGHT)
    assert_allclose(ours.predict(A * 50), unit * theirs.predict(A), rtol=1e-5)
    wild = solve(A * 50, b * unit, None, loss=Tweedie(power), x0=np.ones(N) / 5, **TIGHT)
    assert_allclose(wild.objective, ours.objective)


def test_no_minimiser():
    A, counts = data("poisson")
    rare = np.arange(M) < 5
    dummies, time = np.column_stack([A, ~rare]), np.arange(M) + 1.0
    for X, b, loss in (
        (dummies, counts * ~rare, "poisson"),
        (dummies, np.where(rare, 2, counts % 2), "multinomial"),
        (A, A[:, :3].argmax(axis=1), "multinomial"),
        (dummies, np.column_stack([time, np.ones(M)]), "cox"),
    ):
        with pytest.warns(fpa_rs.ConvergenceWarning, match="no minimiser"):
            assert solve(X, b, None, loss=loss, intercept=True).status == "no_minimiser"


@pytest.mark.parametrize(
    ("b", "options", "message"),
    [
        (np.arange(M) - 1, {"loss": "poisson"}, "not be negative.*-1 at index 0"),
        (np.arange(M), {"loss": "gamma"}, "be positive"),
        (np.zeros(M), {"loss": "tweedie", "intercept": True}, "no minimiser"),
        (np.ones(M), {"loss": "poisson", "offset": np.full(M, 900)}, "offset is too large"),
        (np.ones(M), {"offset": [1, 2]}, "offset must have one value"),
        (np.ones(M), {"loss": "multinomial"}, "one class"),
        (np.ones(M), {"loss": "cox"}, "time and event"),
        (np.ones((M, 2)) * [1, 0], {"loss": "cox"}, "no events"),
        (np.ones((M, 2)) * [1, 2], {"loss": "cox"}, "0 or 1"),
        (np.ones((M, 3)), {"loss": "cox"}, "before its time"),
        (np.ones((M, 2)), {"loss": Cox(strata=[1, 2])}, "strata"),
        (np.ones((M, 2)), {"x0": np.ones(N)}, "a row of 2"),
        (np.ones(M), {"loss": "poisson", "method": "fista"}, "bounded"),
    ],
)
def test_refusals(b, options, message):
    with pytest.raises(ValueError, match=message):
        solve(data("huber")[0], b, 1.0, **options)


def test_an_outlying_first_death_does_not_stop_cox():
    A = np.random.default_rng(0).standard_normal((200, 3))
    b = np.column_stack([np.random.default_rng(1).exponential(np.exp(-A[:, 0])), np.ones(200)])
    rest, A[b[:, 0].argmin(), 0] = b[:, 0] > b[:, 0].min(), 2000
    ours, without = (fpa_rs.solve(A[rows], b[rows], 1.0, loss="cox") for rows in (slice(None), rest))
    assert ours.converged and ours.objective == pytest.approx(without.objective, rel=2e-6)


@pytest.mark.parametrize("loss", ["poisson", "huber"])
@pytest.mark.parametrize("seed", range(3))
def test_huge_targets_and_no_penalty_still_have_a_gap(loss, seed):
    random = np.random.default_rng(seed)
    A = random.standard_normal((100, 3))
    b = (
        random.poisson(1e6 * np.exp(A[:, 0]))
        if loss == "poisson"
        else 1e6 * (A[:, 0] + random.normal(size=100))
    )
    assert fpa_rs.solve(A, b, None, loss=loss, intercept=True).status == "gap"


def test_three_separable_classes_have_no_minimiser():
    A = np.random.default_rng(0).standard_normal((120, 6))
    with pytest.warns(fpa_rs.ConvergenceWarning, match="no minimiser"):
        fpa_rs.solve(
            A, np.digitize(A[:, 0] - A[:, 1] / 2, [-0.5, 0.5]), None, loss="multinomial", intercept=True
        )
