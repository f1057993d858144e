"""Complex data in every form, against a conic solver."""

import pickle
import tracemalloc

import fpa_rs
import h5py
import numpy as np
import pytest
import reference
import scipy.io
from fpa_rs import L1, GroupL2, SparseGroup
from fpa_rs._methods.working_set import WorkingSet
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from signals_reference import FORMS, Signal, assert_solved, measurements

PENALTIES = reference.penalties(8, 6.0)
A, b = measurements()


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("targets", [(), (3,)])
@pytest.mark.parametrize(("complex_A", "complex_b"), [(True, True), (True, False), (False, True)])
def test_every_penalty_acts_on_moduli(penalty, targets, complex_A, complex_b):
    A, b = measurements(30, 8, targets, complex_A, complex_b)
    for options in ({}, {"intercept": True, "sample_weight": np.arange(30) % 3, "offset": b[::-1] / 4}):
        model = Signal(A, b, PENALTIES[penalty], **options)
        optimum = model.optimum()
        for form in FORMS:
            assert_solved(model, result := model.solve(form), optimum)
            assert result.x.dtype == complex and result.x.shape == (8, *targets)
            assert np.shape(result.intercept) == targets


@pytest.mark.parametrize("penalty", ["l1", "weighted l1", "weighted ridge", "weighted sparse group"])
@pytest.mark.parametrize("bounds", reference.bounds(8).values())
@pytest.mark.parametrize("targets", [(), (2,)])
@pytest.mark.parametrize("complex_A", [True, False])
def test_real_coefficients_take_bounds(penalty, bounds, targets, complex_A):
    model = Signal(*measurements(30, 8, targets, complex_A), PENALTIES[penalty], bounds=bounds, real=True)
    optimum = model.optimum()
    for form in FORMS:
        assert_solved(model, result := model.solve(form), optimum)
        assert result.x.dtype == float


@pytest.mark.parametrize("penalty", [L1(0.3), SparseGroup(0.2, 0.3, 4), GroupL2(0.3, 4)])
@pytest.mark.parametrize("targets", [(), (2,)])
def test_every_inner_solver_reaches_a_tight_gap_on_wide_data(penalty, targets):
    model = Signal(*measurements(20, 60, targets), penalty)
    optimum, newton = model.optimum(), {"gram": True, "second_order": True, "reweighting": False}
    for forced in ({}, {"gram": False, "anderson": False}, {"single_precision": True}, newton):
        assert_solved(model, result := model.solve(tol=1e-11, method=WorkingSet(forced)), optimum, 1e-11)
    assert result.counts["semismooth_newton"] and result.iterations < 40


@pytest.mark.parametrize("form", ["rows", "columns", "sparse"])
@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_a_matrix_is_read_in_place(form, kind):
    A, b = measurements(301, 1001, noise=1.0)
    A = sparse.csc_array(A.astype(kind)) if form == "sparse" else FORMS[form](A.astype(kind))
    lam = 0.1 * abs(A.conj().T @ b).max()
    tracemalloc.start()
    result = fpa_rs.solve(A, b, lam, threads=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    r = b - A.astype(complex) @ result.x
    u = r * min(1, lam / abs(A.astype(complex).conj().T @ r).max())
    assert result.objective - (np.vdot(u, b) - np.vdot(u, u) / 2).real <= 1.01e-6 * result.objective
    assert peak < 301 * 1001 * 2


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("targets", [(), (2,)])
@pytest.mark.parametrize("intercept", [False, True])
def test_paths_starts_callbacks_and_predictions(real, targets, intercept, tmp_path):
    (A, b), options = measurements(30, 8, targets), {"real": real, "intercept": intercept, "tol": 1e-10}
    path, states = fpa_rs.path(A, b, n_lams=6, **options), []
    assert path.lams[0] == fpa_rs.lam_max(A, b, real=real, intercept=intercept) and not path.x[0].any()
    assert fpa_rs.solve(A, b, 0.999 * path.lams[0], **options).x.any()
    alone = fpa_rs.solve(A, b, path.lams[3], callback=states.append, checkpoint=tmp_path / "run", **options)
    assert_allclose(path.x[3], alone.x, atol=1e-4)
    assert_array_equal(states[-1].x, alone.x)
    assert_allclose(alone.predict(A), A @ alone.x + alone.intercept)
    assert_allclose(
        pickle.loads(pickle.dumps(path)).predict(A)[3], alone.predict(FORMS["operator"](A)), atol=1e-3
    )
    assert path.x.dtype == path.sparse_x.dtype == alone.x.dtype and path.plot().lines
    assert fpa_rs.solve(A, b, path.lams[3], x0=alone.x, **options | {"tol": 1e-6}).iterations == 0
    resumed = fpa_rs.solve(A, b, path.lams[3], checkpoint=tmp_path / "run", **options | {"tol": 1e-6})
    assert_array_equal(resumed.x, alone.x)


@pytest.mark.parametrize("form", FORMS)
def test_cross_validation_scores_the_squared_moduli(form):
    folds = [(np.arange(20), np.arange(20, 30)), (np.arange(10, 30), np.arange(10))]
    found = fpa_rs.cross_validate(FORMS[form](A), b, lams=[6.0], cv=folds, tol=1e-11)
    for score, (train, test) in zip(found.scores[0], folds, strict=True):
        x = fpa_rs.solve(A[train], b[train], 4.0, tol=1e-11).x
        assert score == pytest.approx(np.mean(abs(A[test] @ x - b[test]) ** 2) / 2, rel=1e-4)
    assert found.refit.x.dtype == complex


def test_standardising_divides_by_the_root_mean_square():
    scaled = A * np.geomspace(1e-3, 1e3, 8)
    spreads = np.sqrt(np.mean(abs(scaled) ** 2, axis=0))
    result = fpa_rs.solve(scaled, b, 6.0, standardize=True, tol=1e-11)
    assert_allclose(result.x * spreads, fpa_rs.solve(scaled / spreads, b, 6.0, tol=1e-11).x, atol=1e-5)
    assert_allclose(result.spreads, spreads)


def test_mcp_is_stationary_in_moduli():
    result = fpa_rs.solve(A, b, fpa_rs.MCP(12.0, 0.1), tol=1e-9)
    slope, sizes = A.conj().T @ (b - A @ result.x), abs(result.x)
    pull = np.maximum(12 - sizes / 0.1, 0) * np.exp(1j * np.angle(result.x))
    assert 0 < (sizes > 0).sum() < 8 and np.where(sizes > 0, abs(slope - pull), abs(slope) - 12).max() < 1e-6


@pytest.mark.parametrize("method", ["fpa", "fista"])
def test_other_methods(method):
    model = Signal(A, b, 6.0)
    assert_solved(model, model.solve(method=method), model.optimum())


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"bounds": (0, None)}, "real=True"),
        ({"loss": "logistic"}, "squared loss"),
        ({"real": True, "x0": np.full(8, 1j)}, "x0 must be real"),
        ({"x0": np.ones(7)}, "x0"),
        ({"real": 1}, "real must be True or False"),
        ({"b": b[1:]}, "each row"),
        ({"b": np.append(b[1:], complex(0, np.nan))}, "b must be finite"),
        ({"sample_weight": b}, "sample_weight must be real"),
        (
            {"A": np.where(np.arange(240).reshape(30, 8) == 43, complex(1, np.nan), A)},
            "NaN in row 5, column 3",
        ),
        ({"standardize": True, "intercept": True}, "standardize does not combine"),
        ({"method": "admm"}, "for the Lasso"),
    ],
)
def test_bad_input_is_named(changed, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fpa_rs.solve(**{"A": A, "b": b, "penalty": 1.0} | changed)


def test_what_is_only_real_says_so():
    for refuse in (
        lambda: fpa_rs.hstack([A, A]),
        lambda: fpa_rs.hstack([sparse.csc_array(A)]),
        lambda: fpa_rs.matrix.nmf(A, 2),
    ):
        with pytest.raises(TypeError, match="must be real"):
            refuse()


def _write_hdf5(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            part = values.real.dtype
            file[name] = np.ascontiguousarray(np.atleast_2d(values.T)).view([("real", part), ("imag", part)])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_files(tmp_path, kind):
    stored = A.astype(kind)
    np.save(tmp_path / "A.npy", stored)
    np.save(tmp_path / "b.npy", b)
    np.save(tmp_path / "both.npy", np.column_stack([stored, b.astype(kind)]))
    np.savez(tmp_path / "all.npz", A=stored, b=b, x=b[:8])
    scipy.io.savemat(tmp_path / "dense.mat", {"Phi": stored, "y": b})
    scipy.io.savemat(tmp_path / "sparse.mat", {"A": sparse.csc_array(stored.astype(complex)), "b": b})
    scipy.io.mmwrite(tmp_path / "A.mtx", sparse.coo_array(stored.astype(complex)))
    _write_hdf5(tmp_path / "new.mat", A=stored, b=b)
    beside, expected = tmp_path / "b.npy", fpa_rs.solve(stored, b, 6.0).objective
    targets = {"A.npy": beside, "A.mtx": beside, "both.npy": -1}
    for name in (*targets, "all.npz", "dense.mat", "sparse.mat", "new.mat"):
        data = fpa_rs.load(tmp_path / name, target=targets.get(name))
        assert fpa_rs.solve(data.A, data.b, 6.0).objective == pytest.approx(expected, rel=1e-5), name
        assert sparse.issparse(data.A) or data.A.dtype == kind
    assert isinstance(fpa_rs.load(tmp_path / "A.npy").A, np.memmap)
    with pytest.raises(ValueError, match="complex data"):
        fpa_rs.fit(tmp_path / "all.npz", lam=1.0)
    with pytest.raises(ValueError, match="is complex"):
        fpa_rs.load(tmp_path / "A.npy", categorical=0)
