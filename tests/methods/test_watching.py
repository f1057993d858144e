"""A callback or a checkpoint changes neither the route nor the answer, and sees every iteration."""

import warnings

import fpa_rs
import numpy as np
import pytest
import routes
from fpa_rs import ConvergenceWarning
from fpa_rs._driver.controls import Controls
from fpa_rs._methods.working_set import WorkingSet
from numpy.testing import assert_array_equal
from reference import Model, regression

TALL, WIDE, WEAK = (
    regression(2000, 24, correlation=0.5),
    regression(40, 900),
    regression(70, 3000, correlation=0.5),
)
SCREENED = {"method": WorkingSet({"screening": True}), "n_lams": 60, "lam_ratio": 0.1}


def routes_of(result):
    """A checkpoint spends a few products on telling the data from others."""
    return {name: count for name, count in result.counts.items() if name != "products"}


def watchers(states, folder):
    return [{"callback": states.append}, {"checkpoint": folder / "run"}, {"max_time": 1e4, "progress": True}]


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("call", [fpa_rs.solve, fpa_rs.path])
def test_the_reduction_stays(call, standardize, tmp_path):
    options, states = {"penalty": fpa_rs.L1(30), "intercept": True, "standardize": standardize}, []
    plain = call(*TALL, **options)
    for watcher in watchers(states, tmp_path):
        watched = call(*TALL, **options, **watcher)
        assert routes_of(watched) == routes_of(plain) and plain.counts["reduction"] == 1
        assert_array_equal(watched.x, plain.x)
    assert len(states) == np.sum(plain.iterations)
    assert_array_equal(states[-1].x, plain.x.reshape(-1, 24)[-1])


def test_folds_stay_reduced_under_a_checkpoint(tmp_path):
    plain = fpa_rs.cross_validate(*TALL, n_lams=5)
    for _ in ("writes", "resumes"):
        watched = fpa_rs.cross_validate(*TALL, n_lams=5, checkpoint=tmp_path / "run")
        np.testing.assert_allclose(watched.scores, plain.scores, rtol=1e-13)


@pytest.mark.parametrize("first", [False, True])
def test_a_checkpoint_serves_the_rows_and_their_reduction_alike(first, tmp_path):
    options = {"checkpoint": tmp_path / "run", "standardize": True, "intercept": True}
    fpa_rs.solve(
        *TALL, 30, method=WorkingSet({"reduction": first}), callback=lambda _: True, tol=1e-10, **options
    )
    result = fpa_rs.solve(*TALL, 30, method=WorkingSet({"reduction": not first}), **options)
    assert result.converged and result.iterations >= 1 and ("reduction" in result.counts) != first


def test_a_run_that_returns_to_the_rows_is_one_run():
    A, states = TALL[0] + 100, []
    result = fpa_rs.solve(A, A @ np.ones(24), 1e-2, intercept=True, callback=states.append, max_iter=8)
    assert result.converged and result.counts["returns_to_rows"] == 1
    assert [state.iteration for state in states] == list(range(1, result.iterations + 1))


def test_a_stopped_reduction_does_not_start_again():
    states = []
    result = fpa_rs.path(*TALL, callback=lambda state: states.append(state) or len(states) == 5)
    assert len(states) == result.iterations.sum() == 5 and result.passes == 1


@pytest.mark.parametrize("penalty", [fpa_rs.L1(1), fpa_rs.GroupL2(1, 3), fpa_rs.MCP(1, 3, rows=40)], ids=repr)
def test_screening_stays(penalty, tmp_path):
    plain, states = fpa_rs.path(*WIDE, penalty, **SCREENED), []
    for watcher in watchers(states, tmp_path):
        watched = fpa_rs.path(*WIDE, penalty, **SCREENED, **watcher)
        assert routes_of(watched) == routes_of(plain) and plain.counts["screening"] > 0
        assert_array_equal(watched.x, plain.x)
    assert [state.iteration for state in states] == [
        i + 1 for count in plain.iterations for i in range(count)
    ]


def test_a_callback_sees_only_true_gaps_even_if_checks_fail(monkeypatch):
    from fpa_rs._problems.linear import screening

    monkeypatch.setattr(screening, "SCREENING", screening.SCREENING._replace(rate=-0.9, rate_rise=0.0))
    states = []
    path = fpa_rs.path(*WIDE, callback=states.append, **SCREENED)
    exact = fpa_rs.path(*WIDE, lams=path.lams, tol=1e-13)
    assert path.counts["failed_kkt_checks"] > 0 and path.converged.all()
    for state, at in zip(states, np.repeat(np.arange(60), path.iterations), strict=True):
        assert Model(*WIDE, path.lams[at]).objective(state.x) == pytest.approx(state.objective, rel=1e-12)
        assert state.objective - exact.objectives[at] <= state.gap + 1e-12


@pytest.mark.parametrize("count", range(7, 40, 4))
def test_a_callback_stops_a_screened_path_where_it_asks_to(count):
    A, b = regression(40, 900, loss="logistic")
    options, states = SCREENED | {"loss": "logistic", "tol": 1e-10}, []
    path = fpa_rs.path(A, b, callback=lambda state: states.append(state) or len(states) == count, **options)
    assert len(states) == path.iterations.sum() == count and path.counts["screening"]
    assert_array_equal(path.x[-1], states[-1].x)
    assert (path.objectives - fpa_rs.path(A, b, **options).objectives <= path.gaps).all()


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_the_stages_towards_a_weak_penalty_are_iterations(loss):
    options, states = {"penalty": 1e-5 * fpa_rs.lam_max(*WEAK, loss=loss), "loss": loss}, []
    plain, watched = fpa_rs.solve(*WEAK, **options), fpa_rs.solve(*WEAK, callback=states.append, **options)
    assert_array_equal(watched.x, plain.x)
    assert len(states) == plain.iterations >= plain.counts["continuation"] > 3
    assert (np.diff(plain.history.objective) <= 0).all()
    assert all(state.objective - plain.objective <= state.gap for state in states)
    for limit in (3, 6, 9):
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            short = fpa_rs.solve(*WEAK, max_iter=limit, **options)
        assert short.iterations == limit and short.passes < plain.passes
        assert short.objective == states[limit - 1].objective <= plain.objective + short.gap


def test_a_stage_shows_the_objective_of_the_penalty_that_was_asked_for():
    model, states = routes.model("weak"), []
    assert model.solve(callback=states.append).counts["continuation"]
    for state in states:
        assert model.objective(state.x, state.intercept) == pytest.approx(state.objective, rel=1e-10)


def test_the_stages_heed_the_time_limit(monkeypatch):
    states = []

    def run_out_of_time(state):
        states.append(state)
        if state.stationarity == np.inf:
            monkeypatch.setattr(Controls, "elapsed", lambda _: 1e6)

    with pytest.warns(ConvergenceWarning, match="max_time"):
        result = fpa_rs.solve(*WEAK, 1e-5 * fpa_rs.lam_max(*WEAK), max_time=1e5, callback=run_out_of_time)
    assert result.counts["continuation"] == 1 and result.objective == states[-1].objective
    assert np.isfinite(result.stationarity)


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
@pytest.mark.parametrize("limit", [1, 3])
def test_short_runs_that_resume_each_other_get_through_the_stages(loss, limit, tmp_path):
    A, b = regression(60, 600, loss=loss, correlation=0.5)
    options = {"penalty": 1e-4 * fpa_rs.lam_max(A, b, loss=loss), "loss": loss}
    assert fpa_rs.solve(A, b, **options).counts["continuation"]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        runs = (
            fpa_rs.solve(A, b, max_iter=limit, checkpoint=tmp_path / "run", **options) for _ in range(300)
        )
        assert any(run.converged for run in runs)
        assert np.isfinite(fpa_rs.solve(A, b, max_iter=4, **options).history.stationarity[-1])
