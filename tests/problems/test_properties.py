"""Seeded random problems of every shape, scale, type and option, each judged by a gap made in plain NumPy.

`DRAWS=5000 pytest tests/test_properties.py` searches further.
"""

import os
import warnings

import fpa_rs
import numpy as np
import pandas as pd
import pytest
from reference import LOSSES, Model
from scipy import sparse, special

FORMS = [np.ascontiguousarray, np.asfortranarray, sparse.csc_array, sparse.csr_matrix, pd.DataFrame]


def draw_matrix(random):
    m, n = (int(np.exp(random.uniform(np.log(least), np.log(300)))) for least in (3, 1))
    A = random.standard_normal((m, n)) + random.choice([0, 0, 1, 10]) * random.standard_normal((m, 1))
    A = (A + random.choice([0, 0, 3, 1000])) * (random.random((m, n)) < random.choice([1, 1, 0.5, 0.05]))
    for column in random.integers(n, size=random.integers(3)):
        A[:, column] = [0.0, 0.7, A[:, 0], -2 * A[:, -1]][random.integers(4)]
    kind = random.choice(["float64", "float64", "float32", "int32", "bool"])
    if kind.startswith("float"):
        A *= 10.0 ** (random.uniform(-8, 8) + random.choice([0, 0, 3]) * random.uniform(-1, 1, n))
    return (A > 0.5 if kind == "bool" else A).astype(kind)


def draw_model(random):
    """Its penalty has unit strength, and leaves no column free."""
    A, loss = draw_matrix(random), random.choice(LOSSES)
    m, n = A.shape
    signal = A.astype(float) @ (random.standard_normal(n) / (np.abs(A.astype(float)).max(axis=0) + 1e-300))
    b = (signal - np.median(signal)) / (signal.std() + 1e-9) + random.choice(
        [0.01, 1]
    ) * random.standard_normal(m)
    b = (
        (b + random.choice([0, 50])) * 10.0 ** random.uniform(-6, 6)
        if loss == "squared"
        else np.where(b > 0, 1.0, -1.0)
    )
    weights = [None, None, random.integers(0, 4, m) * 1.0, random.random(m) * 10.0 ** random.uniform(-6, 6)][
        random.integers(4)
    ]
    if loss != "squared":
        b[:2] = -1, 1
    if weights is not None:
        weights[:2] = weights.max() or 1.0
    labels = random.integers(max(n // 3, 1), size=n)
    uneven = lambda count: random.choice([0.3, 1, 1, 5, np.inf], count)  # noqa: E731
    penalty = [
        fpa_rs.L1(1.0),
        fpa_rs.L1(1.0, uneven(n)),
        fpa_rs.L1L2(1.0, 10.0 ** random.uniform(-3, 3)),
        fpa_rs.GroupL2(1.0, labels, uneven(len(set(labels)))),
        fpa_rs.SparseGroup(0.5, 1.0, labels),
    ][random.integers(5)]
    reach = np.abs(b).max() / (np.abs(A.astype(float)).max(axis=0) + 1e-30) * 10.0 ** random.uniform(-2, 1, n)
    bounds = [None, None, (0, None), (-reach, reach * (random.random(n) < 0.8))][random.integers(4)]
    return Model(A, b, penalty, loss, bool(random.integers(2)), weights, bounds)


def conjugate(u, b, loss):
    """Of each row's loss, at minus `u`."""
    if loss == "logistic":
        return -special.entr(b * u) - special.entr(1 - b * u)
    return u * u / (2 if loss == "squared" else 4) - u * b


def lower_bound(model, x, intercept):
    """The textbook dual value at the loss's slope. Bounds, ridge and norms each take their part of `A'u`."""
    l1, l2, groups, lower, upper = model.parts()
    w, b, z = model.weights(), model.b, model.A @ x + intercept
    u = {
        "squared": b - z,
        "logistic": b * special.expit(-b * z),
        "squared_hinge": 2 * b * np.maximum(1 - b * z, 0),
    }[model.loss]
    if model.intercept and model.loss == "squared":
        u = u - w @ u / w.sum()
    elif model.intercept:
        up, down = w @ (u * (b > 0)), -w @ (u * (b < 0))
        u = u * np.where(b > 0, min(1, down / (up or 1)), min(1, up / (down or 1)))
    v, pull = model.A.T @ (w * u), l1 * np.sign(x) + l2 * x
    for at, strength in groups:
        pull[at] += strength * x[at] / (np.linalg.norm(x[at]) or 1)
    near = lambda bound: np.abs(x - bound) <= 1e-14 * np.abs(x)  # noqa: E731
    held = np.where((near(upper) & (v > pull)) | (near(lower) & (v < pull)), v - pull, 0)

    def value(scale):
        beyond = np.maximum(scale * np.abs(v - held) - l1, 0)
        if any(np.linalg.norm(beyond[at]) > strength for at, strength in groups) or (
            not groups and beyond[l2 == 0].any()
        ):
            return -np.inf
        ridge = (beyond[l2 > 0] ** 2 / (2 * l2[l2 > 0])).sum()
        return -w @ conjugate(scale * u, b, model.loss) - scale * held @ x - ridge

    return max(value(1 - slack) for slack in [0, *np.geomspace(1e-15, 1, 150)])


@pytest.mark.parametrize("seed", range(int(os.environ.get("DRAWS", 300))))
def test_a_random_problem(seed):
    random = np.random.default_rng(seed)
    model, form = draw_model(random), FORMS[random.integers(len(FORMS))]
    standardize, tol = random.random() < 0.3, random.choice([1e-3, 1e-6, 1e-6, 1e-8])
    options = {name: getattr(model, name) for name in ("loss", "intercept", "sample_weight", "bounds")}
    options |= {"standardize": standardize, "threads": int(random.integers(1, 4))}
    given, before = form(model.A), model.A.copy()
    lam = (fpa_rs.lam_max(given, model.b, model.penalty, **options) or 1.0) * 10.0 ** random.uniform(-3, 0.1)
    limit = random.choice([None, None, None, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpa_rs.ConvergenceWarning)
        found = fpa_rs.path(given, model.b, model.penalty, lams=[lam], tol=tol, max_iter=limit, **options)
        best = fpa_rs.path(given, model.b, model.penalty, lams=[lam], tol=1e-13, **options)
    assert np.array_equal(model.A, before)

    scales = model.spreads() if standardize else 1.0
    judge = model.in_units(scales, lam)
    objective, gap = found.objectives[0], found.gaps[0]
    # What the predictions' own rounding can do to a value.
    sizes = np.abs(judge.A) @ np.abs(best.x[0] * scales) + abs(best.intercepts[0]) + np.abs(model.b)
    rounding = 1e-13 * np.sqrt(
        (model.weights() @ sizes**2) * (objective + 1e-26 * model.weights() @ sizes**2)
    )
    assert (
        abs(judge.objective(found.x[0] * scales, found.intercepts[0]) - objective)
        <= 1e-10 * objective + rounding
    )
    bound = max(lower_bound(judge, each.x[0] * scales, each.intercepts[0]) for each in (found, best))
    assert found.converged[0] or limit
    assert objective - bound <= gap + 1e-7 * objective + 1e3 * rounding
    assert not found.converged[0] or gap <= tol * objective
