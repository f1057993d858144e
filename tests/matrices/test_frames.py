"""Data frames, masks and missing labels, which every entry point must take alike."""

import tracemalloc
from decimal import Decimal

import fpa_rs
import numpy as np
import pandas as pd
import pyarrow
import pytest
from fpa_rs import L1, GroupL2, estimators, matrix, solve
from numpy.testing import assert_allclose
from reference import regression
from scipy import sparse

X, Y = regression()
FRAME = pd.DataFrame(X, columns=list("abcdefgh"))
REGRESSORS = {
    "solve": lambda A, b, **options: solve(A, b, 1.0, tol=1e-10, **options).x,
    "lam_max": fpa_rs.lam_max,
    "path": lambda A, b, **options: fpa_rs.path(A, b, n_lams=3, tol=1e-10, **options).x,
    "cross_validate": lambda A, b, **options: (
        fpa_rs.cross_validate(A, b, n_lams=3, tol=1e-10, **options).scores
    ),
    "Lasso": lambda A, b, **options: estimators.Lasso(0.01, tol=1e-10).fit(A, b, **options).predict(A),
    "LassoCV": lambda A, b, **options: estimators.LassoCV(alphas=3, tol=1e-10).fit(A, b, **options).coef_,
}
CLASSIFIERS = {
    "solve": lambda b: solve(X, b, 1.0, loss="logistic"),
    "cross_validate": lambda b: fpa_rs.cross_validate(X, b, loss="logistic"),
    "SparseSVC": lambda b: estimators.SparseSVC().fit(X, b),
    "SparseLogisticRegressionCV": lambda b: estimators.SparseLogisticRegressionCV().fit(X, b),
}
every_regressor = pytest.mark.parametrize("fit", REGRESSORS.values(), ids=REGRESSORS)


def dummies(rows, levels, **options):
    return pd.get_dummies(np.arange(rows) % levels, prefix="level", **options)


FRAMES = {
    "booleans beside floats": FRAME.join(dummies(60, 3)),
    "sparse booleans": dummies(60, 5, sparse=True),
    "sparse integers": dummies(60, 5, sparse=True, dtype=np.uint8),
    "sparse beside floats": FRAME[["a"]].join(dummies(60, 9, sparse=True)),
    "mostly dense": FRAME.join(dummies(60, 2, sparse=True)),
    "sparse about one": FRAME.assign(a=pd.arrays.SparseArray(np.arange(60.0) % 2, fill_value=1.0)),
    "decimals": FRAME.assign(b=[Decimal(f"{value:.3f}") for value in X[:, 1]]),
    "nullable": FRAME.assign(a=pd.array(np.arange(60) % 4, "Int8"), b=pd.array(Y > 0, "boolean")),
    "an indicator as a category": FRAME.assign(a=pd.Categorical(np.arange(60) % 2)),
    "arrow-backed": FRAME.astype("float64[pyarrow]"),
}


@every_regressor
@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_is_its_numbers(name, fit):
    frame = FRAMES[name]
    assert_allclose(fit(frame, Y), fit(frame.to_numpy(object).astype(float), Y), atol=1e-6)


def test_an_arrow_table_is_a_frame():
    table = pyarrow.Table.from_pandas(FRAMES["booleans beside floats"])
    assert_allclose(solve(table, Y, 1.0).x, solve(FRAMES["booleans beside floats"], Y, 1.0).x)


def test_coefficients_do_not_take_the_type_of_the_data():
    frame, y = pd.get_dummies(list("uvw") * 4, sparse=True), [-2.25, 0.25, 1.75] * 4
    for A in (
        frame,
        frame.sparse.to_dense(),
        sparse.csr_array(frame.to_numpy(bool)),
        frame.to_numpy(np.int8),
    ):
        assert_allclose(estimators.Lasso(0.01, tol=1e-10).fit(A, y).coef_, [-2.47, 0, 1.47], atol=1e-8)
    assert estimators.Lasso().fit(FRAME.astype(np.float32), Y).coef_.dtype == np.float32


@pytest.mark.parametrize("fit", [REGRESSORS["solve"], REGRESSORS["Lasso"]])
@pytest.mark.parametrize(("levels", "is_sparse", "most"), [(40, False, 1.5), (400, True, 0.1)])
def test_a_frame_makes_no_objects_and_stays_sparse(fit, levels, is_sparse, most):
    frame = dummies(20_000, levels, sparse=is_sparse).assign(x=np.linspace(0, 1, 20_000))
    tracemalloc.start()
    fit(frame, frame.x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * most * 8 * frame.size


@pytest.mark.parametrize("fit", [*REGRESSORS.values(), lambda A, b: matrix.graphical_lasso(A, 1)])
@pytest.mark.parametrize(
    "column",
    [
        ["word"] * 60,
        [*X[:59, 0], np.nan],
        pd.array([1] * 59 + [None]),
        [Decimal(1)] * 59 + [None],
        pd.date_range("2020-01-01", periods=60),
        pd.arrays.SparseArray([0.0] * 59 + [np.inf], fill_value=0.0),
    ],
)
def test_an_error_names_the_column(fit, column):
    with pytest.raises((ValueError, TypeError), match="column 'c'"):
        fit(FRAME.assign(c=column), Y)


@pytest.mark.parametrize("call", [matrix.complete, matrix.nmf, lambda M, lam: matrix.robust_pca(M, lam, 1)])
def test_where_gaps_are_allowed_an_infinity_is_still_named(call):
    frame = FRAME.abs().assign(c=pd.array([1] * 59 + [None]))
    assert call(frame, 1).objective == pytest.approx(
        call(frame.to_numpy(float, na_value=np.nan), 1).objective
    )
    with pytest.raises(ValueError, match=r"column 'c'.*infinity"):
        call(FRAME.assign(c=[np.nan] * 59 + [np.inf]), 1)


def test_estimators_read_text_that_spells_numbers():
    assert_allclose(REGRESSORS["Lasso"](FRAME.astype(str), Y), REGRESSORS["Lasso"](X, Y))


def test_missing_entries_of_a_frame_are_completed():
    holes = FRAME.mask(np.eye(60, 8, dtype=bool))
    assert_allclose(matrix.complete(holes.astype("Float64"), 1).X, matrix.complete(holes.to_numpy(), 1).X)


def masked(values):
    return np.ma.masked_array(values, np.arange(np.size(values)).reshape(np.shape(values)) == 3)


@every_regressor
def test_masked_entries_are_refused(fit):
    for A, b, weights in (
        (masked(X), Y, None),
        (list(masked(X)), Y, None),
        (X, masked(Y), None),
        (X, Y, masked(Y * Y)),
    ):
        with pytest.raises(ValueError, match="masked"):
            fit(A, b, sample_weight=weights)


def test_other_masked_arguments_are_refused():
    model = estimators.Lasso().fit(X, Y)
    for call in (
        lambda: model.predict(masked(X)),
        lambda: solve(X, Y, GroupL2(1, masked(np.arange(8) // 2))),
        lambda: solve(X, Y, 1, bounds=(np.ma.masked, 1)),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()


@pytest.mark.parametrize("fit", CLASSIFIERS.values(), ids=CLASSIFIERS)
@pytest.mark.parametrize(
    "labels",
    [
        masked(np.arange(60) % 2),
        ["yes", np.nan] * 30,
        ["yes", None] * 30,
        np.array([1, np.nan] * 30, object),
        pd.Series(["yes", None] * 30, dtype="string"),
        pd.Categorical(["yes", None] * 30),
        np.array(["2020", "NaT"] * 30, "datetime64[Y]"),
    ],
)
def test_a_missing_label_is_no_class(fit, labels):
    with pytest.raises(ValueError, match=r"masked|missing"):
        fit(labels)


def test_a_missing_label_is_no_group():
    with pytest.raises(ValueError, match="groups has a missing value"):
        solve(X, Y, GroupL2(1, ["a", np.nan] * 4))


@every_regressor
def test_rows_labelled_in_another_order_warn(fit):
    y, weights = pd.Series(Y), pd.Series(np.ones(60))
    with pytest.warns(UserWarning, match="another order") as caught:
        fit(FRAME, y[::-1])
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="sample_weight has the labels"):
        fit(X, y, sample_weight=weights[::-1])
    fit(FRAME[::-1], y[::-1])
    fit(FRAME, y.set_axis(range(100, 160)))


def test_columns_labelled_in_another_order_warn():
    backwards = pd.Series(np.arange(8.0), FRAME.columns[::-1])
    for options in ({"penalty": L1(1, backwards)}, {"bounds": (None, backwards)}, {"x0": backwards}):
        with pytest.warns(UserWarning, match="columns of A, but in another order"):
            solve(FRAME, Y, **{"penalty": 1.0, **options})


def test_estimators_check_sparse_indices_before_scipy_reads_them():
    model, A = estimators.Lasso().fit(X, Y), sparse.csr_array(X)
    A.indices[5] = 10**9
    for call in (lambda: model.predict(A), lambda: model.fit(A, Y)):
        with pytest.raises(ValueError, match="out of range"):
            call()


def coded(values, levels, ordered=False):
    """A categorical column of each library."""
    series = pd.Series(pd.Categorical(values, levels, ordered))
    arrow = pyarrow.array(series)
    return [
        series,
        arrow,
        pyarrow.chunked_array([arrow[:9], arrow[9:]]),
        pd.Series(pd.arrays.ArrowExtensionArray(arrow)),
    ]


@every_regressor
def test_declared_categories_are_not_taken_for_numbers_in_silence(fit):
    codes = np.resize([1, 2, 30], 60)
    series, arrow, _, backed = coded(codes, [1, 2, 30])
    for frame in (FRAME.assign(a=series), FRAME.assign(a=backed), pyarrow.table({"a": arrow, "b": X[:, 1]})):
        with pytest.warns(UserWarning, match="column 'a' of . is categorical"):
            ours = fit(frame, Y)
        assert_allclose(ours, fit(np.column_stack([codes, X[:, 1 : frame.shape[1]]]), Y), atol=1e-6)
    with pytest.warns(UserWarning, match="matrix 0 of hstack is categorical"):
        fpa_rs.hstack([series, X])


def test_an_ordered_target_keeps_its_order():
    expected = solve(X, Y > 0, 1.0, loss="logistic")
    columns = coded(np.where(Y > 0, "case", "control"), ["unused", "control", "case"], ordered=True)
    for b in (*columns, columns[0].array, columns[0].to_frame(), pyarrow.table({"b": columns[1]})):
        result = solve(X, b, 1.0, loss="logistic")
        assert result.classes.tolist() == ["control", "case"]
        assert_allclose(result.x, expected.x)
        assert (result.predict(X) == "case").tolist() == expected.predict(X).tolist()
    levels, grades = ["low", "middle", "high"], np.digitize(Y, [-0.5, 1])
    result = solve(X, coded(np.array(levels)[grades], levels, ordered=True)[0], 1.0, loss="multinomial")
    assert result.classes.tolist() == levels
    assert_allclose(result.x, solve(X, grades, 1.0, loss="multinomial").x)
    days = pd.to_datetime(["2021-01-01", "2020-01-01"]).as_unit("ns")
    assert_allclose(
        solve(X, pd.Categorical(days[(Y > 0) * 1], days, True), 1.0, loss="logistic").x, expected.x
    )
    with pytest.warns(UserWarning, match="declares the order"):
        assert estimators.SparseSVC().fit(X, columns[0]).classes_.tolist() == ["case", "control"]


@pytest.mark.parametrize("form", range(1, 4))
def test_a_null_in_a_dictionary_is_missing(form):
    column = coded([0, 1, None] + [0, 1, 1] * 19, [0, 1])[form]
    words = coded(["a", "b", None] * 20, ["a", "b"])[form]
    table = FRAME.assign(a=column) if form == 3 else pyarrow.table({"a": column, "b": X[:, 0]})
    for call in (
        lambda: solve(table, Y, 1.0),
        lambda: solve(X, table, 1.0),
        lambda: solve(X, column, 1.0),
        lambda: solve(X, words, 1.0, loss="logistic"),
        lambda: solve(X, Y, 1.0, sample_weight=column),
        lambda: fpa_rs.cross_validate(X, Y, cv=2, fold_groups=words),
        lambda: fpa_rs.losses.Cox(strata=words),
        lambda: estimators.Lasso().fit(X, column),
        lambda: estimators.SparseSVC().fit(X, words),
        lambda: estimators.SparseGLM().fit(X, Y).score(X, column),
        lambda: estimators.SparseSVC().fit(X, Y > 0).score(X, column),
    ):
        with pytest.raises((ValueError, TypeError), match=r"NaN|missing|<NA>"):
            call()
