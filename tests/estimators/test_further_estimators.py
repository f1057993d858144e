"""The estimators of the further models, and the paths in scikit-learn's units."""

from types import SimpleNamespace

import fpa_rs
import numpy as np
import pytest
from fpa_rs import estimators
from models import data, stationarity
from numpy.testing import assert_allclose
from sklearn import linear_model

TIGHT = {"tol": 1e-11, "max_iter": 100_000}


@pytest.mark.parametrize(
    "name", ["MultiTaskLasso", "MultiTaskElasticNet", "MultiTaskLassoCV", "MultiTaskElasticNetCV"]
)
def test_several_targets(name):
    options = {"alphas": 10} if "CV" in name else {"alpha": 0.1}
    ours, theirs = (
        getattr(module, name)(**options, **TIGHT).fit(*data("several"))
        for module in (estimators, linear_model)
    )
    for attribute in ["coef_", "intercept_", *["alphas_", "mse_path_"] * ("CV" in name)]:
        assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), atol=1e-4)


@pytest.mark.parametrize("name", ["lasso_path", "enet_path"])
@pytest.mark.parametrize("columns", [0, slice(None)])
def test_paths(name, columns):
    A, b = data("several")
    ours, theirs = (getattr(module, name)(A, b[:, columns], **TIGHT) for module in (fpa_rs, linear_model))
    for one, other in zip(ours, theirs, strict=True):
        assert_allclose(one, other, atol=1e-5)


def test_multinomial():
    A, b = data("multinomial")
    ours = estimators.SparseLogisticRegression(0.1, l1_ratio=0, multi_class="multinomial", **TIGHT).fit(A, b)
    theirs = linear_model.LogisticRegression(C=1 / (0.1 * len(b)), tol=1e-10).fit(A, b)
    assert_allclose(ours.predict_proba(A), theirs.predict_proba(A), atol=1e-5)
    assert (
        estimators.SparseLogisticRegressionCV(multi_class="multinomial", alphas=5).fit(A, b).score(A, b) > 0.5
    )


def test_counts_with_exposures():
    (A, b), exposure = data("poisson"), np.linspace(0.5, 2, 48)
    ours = estimators.SparseGLM(0.1, loss="poisson", l1_ratio=0, **TIGHT).fit(A, b, offset=np.log(exposure))
    theirs = linear_model.PoissonRegressor(alpha=0.1 / exposure.mean(), tol=1e-10).fit(
        A, b / exposure, exposure
    )
    assert_allclose(ours.predict(A, offset=0), theirs.predict(A), rtol=1e-5)
    assert estimators.SparseGLMCV(loss="poisson", alphas=5).fit(
        A, b, offset=np.log(exposure)
    ).loss_path_.shape == (5, 5)


def test_survival():
    A, b = data("efron")
    model = estimators.SparseCoxCV(alphas=6, eps=0.1, cv=3).fit(A, b)
    (entry, time, event), risk = b.T, model.predict(A)
    outlasts = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    pairs = (event[:, None] > 0) & outlasts & (entry < time[:, None])
    assert model.score(A, b) == pytest.approx((np.sign(risk[:, None] - risk)[pairs].mean() + 1) / 2)
    records = np.rec.fromarrays([event > 0, time], names="event,time")
    assert_allclose(
        estimators.SparseCox().fit(A, records).coef_, estimators.SparseCox().fit(A, b[:, 1:]).coef_
    )


def test_mcp_is_in_the_units_of_the_mean_loss():
    A, b = data("huber")
    model = estimators.MCPRegressionCV(alphas=10, tol=1e-9).fit(A, b)
    fitted = SimpleNamespace(x=model.coef_, intercept=model.intercept_)
    assert stationarity(A, b, fpa_rs.MCP(48 * model.alpha_, 3 / 48), fitted) < 1e-6
