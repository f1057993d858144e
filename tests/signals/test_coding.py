"""Many targets as independent problems, against each target's own solve and a conic solver."""

import fpa_rs
import launch
import numpy as np
import pytest
import reference
from fpa_rs._methods.working_set import WorkingSet
from numpy.testing import assert_allclose, assert_array_equal
from signals_reference import FORMS, Signal, assert_solved, measurements, operator

PENALTIES = {
    name: reference.penalties(8, 2.0)[name]
    for name in ("none", "l1", "weighted l1", "elastic", "weighted ridge")
}
ROUTES = {
    "dictionary": WorkingSet({"dictionary": True}),
    "batches": WorkingSet({"dictionary": False, "batches": True}),
    "joint": WorkingSet({"dictionary": False, "batches": False}),
}


def patches(m, n, count, seed=0):
    return measurements(m, n, (count,), False, False, seed)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("bounds", reference.bounds(8).values())
@pytest.mark.parametrize("is_plain", [True, False])
def test_every_route_finds_the_optimum(penalty, bounds, is_plain):
    A, b = patches(20, 8, 5)
    options = (
        {} if is_plain else {"intercept": True, "sample_weight": np.arange(20) % 3, "offset": b[::-1] / 3}
    )
    model = Signal(A, b, PENALTIES[penalty], bounds=bounds, **options)
    optimum = model.optimum()
    for route, method in ROUTES.items():
        for start in (None, np.ones((8, 5))):
            assert_solved(model, result := model.solve("sparse", method=method, x0=start), optimum)
            assert route == "joint" or route in result.counts


@pytest.mark.parametrize("seed", range(10))
def test_a_dictionary_solves_degenerate_problems_by_itself(seed):
    random = np.random.default_rng(seed)
    A, b = patches(random.integers(2, 30), random.integers(8, 150), 70, seed)
    A[:, 1], A[:, 2], A[:, 3], b[:, 0] = A[:, 0], 0, 7, 0
    A = A * 10 ** random.uniform(-2, 2, A.shape[1]) + seed % 3
    options = {
        "intercept": seed % 2 > 0,
        "standardize": seed % 4 > 1,
        "bounds": (0, None) if seed > 6 else None,
    }
    lam = 10 ** random.uniform(-4, -1) * fpa_rs.lam_max(A, b, **options)
    result, joint = (
        fpa_rs.solve(A, b, lam, method=ROUTES[route], **options) for route in ("dictionary", "joint")
    )
    assert result.converged and "batches" not in result.counts
    assert abs(result.objective - joint.objective) <= result.gap + joint.gap
    assert_allclose(result.spreads, joint.spreads)


def test_codes_that_outgrow_the_dictionary_go_on_in_the_working_set():
    A, b = patches(300, 400, 9)
    b[:, 1:] /= 100
    result = fpa_rs.solve(A, b, 0.5, method=ROUTES["dictionary"])
    assert result.converged and (result.counts["dictionary"], result.counts["batches"]) == (1, 1)
    assert max(reference.lasso_gap(A, *pair) for pair in zip(b.T, [0.5] * 9, result.x.T, strict=True)) < 1e-5


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("real", [False, True])
def test_complex_targets_and_operators_go_in_batches(form, real):
    model = Signal(*measurements(12, 8, (66,)), 2.0, intercept=True, real=real)
    assert_solved(model, result := model.solve(form), model.optimum())
    assert result.counts["batches"] == 2 * (66 if form == "operator" else 2)


def test_what_joins_the_targets_keeps_them_together():
    A, b = patches(20, 8, 40)
    for penalty, bounds in ((fpa_rs.GroupL2(2.0, 1), None), (2.0, (np.zeros((8, 40)), None))):
        assert not {"dictionary", "batches"} & set(fpa_rs.solve(A, b, penalty, bounds=bounds).counts)


def test_limits_callbacks_and_checkpoints(tmp_path):
    (A, b), states = patches(20, 30, 40), []
    result = fpa_rs.solve(A, b, 2.0, intercept=True, callback=states.append)
    assert_array_equal(states[-1].x, result.x)
    assert_allclose(result.predict(A), A @ result.x + result.intercept)
    for limit in ({"max_iter": 0}, {"max_time": 0}):
        with pytest.warns(fpa_rs.ConvergenceWarning):
            early = fpa_rs.solve(A, b, 2.0, intercept=True, **limit)
        assert (
            not early.x.any()
            and early.objective - early.gap <= result.objective
            and early.stationarity < np.inf
        )
    with pytest.warns(fpa_rs.ConvergenceWarning):
        fpa_rs.solve(
            A, b, 2.0, intercept=True, checkpoint=tmp_path / "run", max_iter=1, method=ROUTES["joint"]
        )
    resumed = fpa_rs.solve(A, b, 2.0, intercept=True, checkpoint=tmp_path / "run")
    assert resumed.iterations == 2 and resumed.objective == pytest.approx(result.objective)
    assert fpa_rs.solve(A, b, None).status == "stationarity"
    with pytest.warns(fpa_rs.ConvergenceWarning, match="stopped making progress"):
        assert fpa_rs.solve(A, b, 2.0, tol=0).iterations < 5
    with pytest.raises(ValueError, match="NaN in row 0, column 0"):
        fpa_rs.solve(A * np.nan, b, 2.0)
    with pytest.raises(ValueError, match="x0"):
        fpa_rs.solve(A, b, 2.0, x0=np.zeros((29, 40)))


def test_memory_grows_only_with_the_result():
    code = """
        random = np.random.default_rng(0)
        A, b = random.standard_normal((32, 256)), random.standard_normal((32, 50_000))
        before = peak()
        result = fpa_rs.solve(A, b, fpa_rs.L1(10.0, np.linspace(1, 2, 256)), intercept=True)
        assert result.converged and peak() - before < 1.6 * result.x.nbytes
    """
    launch.in_new_process(code)


def test_targets_that_run_out_of_time_say_so_and_an_operators_products_are_counted():
    random = np.random.default_rng(0)
    A, B = operator(random.standard_normal((20, 50))), random.standard_normal((20, 4))
    with pytest.warns(fpa_rs.ConvergenceWarning):
        assert fpa_rs.solve(A, B, 1.0, max_time=1e-9).status == "max_time"
    assert fpa_rs.solve(A, B, 1.0).counts["products"] > 8
