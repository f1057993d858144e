"""Every route of the default method, forced and forbidden, and what the counts say of a run."""

import pickle

import fpa_rs
import numpy as np
import pytest
import routes
from fpa_rs._methods.working_set import WorkingSet
from fpa_rs._problems.plan import CHOICES, Plan, Shape, is_too_weak, reduces, room
from reference import assert_certified, regression


def test_every_choice_has_a_route():
    assert {*routes.ROUTES, *routes.PRICED, *routes.OF_SIGNALS} == set(CHOICES)


@pytest.mark.parametrize("choice", routes.ROUTES)
def test_a_route_finds_the_optimum(choice):
    routes.check(choice, routes.optimum(routes.ROUTES[choice].model))


@pytest.mark.parametrize(
    "name", ["lasso", "sparse", "groups", "logistic", "hinge", "several", "multinomial", "cox"]
)
@pytest.mark.parametrize("is_single", [False, True])
@pytest.mark.parametrize(
    ("forced", "solver"),
    [
        ({"gram": False, "anderson": False}, "conjugate_gradients"),
        ({"gram": False, "anderson": True}, "anderson"),
        ({"gram": True, "anderson": False, "second_order": False}, "conjugate_gradients"),
        ({"gram": True, "second_order": True, "active_set": False}, "semismooth_newton"),
    ],
)
def test_every_solver_serves_every_model(name, is_single, forced, solver):
    result = routes.model(name).solve(method=WorkingSet(forced | {"single_precision": is_single}))
    assert_certified(routes.model(name), result, routes.optimum(name))
    assert {"active_set", "semismooth_newton"} & set(result.counts) <= {solver} <= set(result.counts)
    assert ("gram" in result.counts) == forced["gram"]


def test_an_unknown_route_is_refused():
    with pytest.raises(ValueError, match='no route named "grams"'):
        routes.model("lasso").solve(method=WorkingSet({"grams": True}))


@pytest.mark.parametrize("method", ["auto", "fpa", "fista"])
def test_counts_are_whole_numbers_and_are_stored(method):
    A, b = regression(60, 30)
    for result in (
        fpa_rs.solve(A, b, 5.0, method=method),
        fpa_rs.path(A, b, n_lams=3, lam_ratio=0.3, method=method),
    ):
        counts = result.counts
        assert {type(count) for count in counts.values()} == {int}
        assert counts["products"] >= counts["passes"] == np.ceil(result.passes) and counts["exchanges"] == 0
        assert pickle.loads(pickle.dumps(result)).counts == counts


def test_counts_are_of_the_result_alone():
    A, b = regression(60, 30)
    found = fpa_rs.cross_validate(A, b, lams=[5.0])
    assert found.refit.counts == fpa_rs.solve(A, b, 5.0).counts
    result = fpa_rs.minimize(lambda x: (x @ x / 2 - x.sum(), x - 1), np.zeros(3), penalty=0.5)
    assert result.counts == {"passes": result.passes, "products": 0, "exchanges": 0}


def test_the_rules_follow_the_shape():
    wide, tall, plan = Shape(100, 5000, 5000, is_piecewise_quadratic=True), Shape(5000, 100, 100), Plan()
    assert is_too_weak(wide, 60, 3000, 0.01, plan) and not is_too_weak(tall, 90, 10, 0.01, plan)
    assert not is_too_weak(wide, 40, 3000, 0.01, plan) and not is_too_weak(wide, 60, 3000, 0.5, plan)
    assert [room(wide, support, plan) for support in (0, 1000)] == [70, 700]
    assert room(Shape(1000, 10**5, 10**5), 2000, plan) == 500
    assert reduces(10_000, 100, 1) and not reduces(300, 100, 1)
    assert reduces(10_000, 900, 100) and not reduces(10_000, 900, 1)
