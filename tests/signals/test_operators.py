"""Operators in place of `A`: every model against a conic solver, PyLops, and operators at fault."""

from dataclasses import replace
from types import SimpleNamespace

import fpa_rs
import launch
import models
import numpy as np
import pytest
import reference
from fpa_rs._methods.working_set import WorkingSet
from numpy.testing import assert_allclose
from reference import Model, assert_certified, regression
from signals_reference import convolution, measurements, operator

A, b = regression(40, 60)


def by_products(model, **options):
    return replace(model, A=operator(model.A)).solve(**options)


@pytest.mark.parametrize("loss", reference.LOSSES)
@pytest.mark.parametrize("penalty", reference.penalties(8, 2.0))
@pytest.mark.parametrize("bounds", reference.bounds(8))
def test_every_penalty_and_bound(loss, penalty, bounds):
    for options in ({}, {"intercept": True, "sample_weight": np.arange(60) % 3}):
        model = Model(
            *regression(loss=loss, correlation=0.5),
            reference.penalties(8, 2.0)[penalty],
            loss,
            bounds=reference.bounds(8)[bounds],
            **options,
        )
        assert_certified(model, by_products(model), model.optimum())


@pytest.mark.parametrize("name", models.LOSSES)
@pytest.mark.parametrize("penalty", ["l1", "weighted l1", "elastic", "weighted sparse group"])
def test_the_further_losses(name, penalty):
    model = models.General(
        *models.data(name),
        reference.penalties(8, 2.0)[penalty],
        models.LOSSES[name],
        True,
        1 + np.arange(48) % 2,
    )
    assert_certified(model, by_products(model), model.optimum())


@pytest.mark.parametrize("seed", range(12))
def test_gaps_hold_at_every_iteration_whatever_the_scales(seed):
    random, loss = np.random.default_rng(seed), reference.LOSSES[seed % 3]
    A, b = regression(*random.integers(20, 120, 2), seed, loss, correlation=random.choice([0, 0.9]))
    A = (A + seed % 2) * 10 ** (random.uniform(-20, 20) + random.uniform(-2, 2, A.shape[1]))
    options = {"loss": loss, "intercept": seed % 4 > 1, "offset": random.standard_normal(len(b)) / 4}
    lam = 10 ** random.uniform(-4, -1) * fpa_rs.lam_max(A, b, **options)
    best, result = (fpa_rs.solve(form, b, lam, tol=1e-8, **options) for form in (A, operator(A)))
    assert result.converged and result.counts["probed_scaling"] and result.iterations < 5000
    assert (result.history.objective - result.history.gap <= best.objective * (1 + 1e-13)).all()
    assert result.objective == pytest.approx(best.objective, rel=2e-8)


@pytest.mark.parametrize("choice", ["subspace", "probed_scaling", "band"])
def test_each_choice_saves_products_and_keeps_the_answer(choice):
    X, y = (
        convolution(1200)
        if choice == "band"
        else (A * np.geomspace(1, 30 if choice != "subspace" else 1, 60), b)
    )
    lam = 0.02 * fpa_rs.lam_max(X, y)
    taken, not_taken = (
        fpa_rs.solve(operator(X), y, lam, method=WorkingSet({choice: how})) for how in (True, False)
    )
    assert choice in taken.counts and choice not in not_taken.counts
    assert taken.counts["products"] < not_taken.counts["products"] / 1.5
    for result in (taken, not_taken):
        assert reference.lasso_gap(X, y, lam, result.x) < 1e-4
        assert result.objective == pytest.approx(fpa_rs.solve(X, y, lam, tol=1e-9).objective, rel=1e-6)


@pytest.mark.parametrize("kind", ["same", "full", "circular", "decimated"])
@pytest.mark.parametrize(
    "options", [{}, {"loss": "huber", "intercept": True, "bounds": (-1, 1)}, {"x0": np.ones(600)}]
)
def test_bands_of_any_kind_are_read(kind, options):
    X, y = convolution(kind=kind)
    for turn, penalty in ((1, 0.1), (1, fpa_rs.GroupL2(0.1, np.arange(600) % 200)), (1 + 2j, 0.3))[
        : 2 if "loss" in options else 3
    ]:
        result, best = (fpa_rs.solve(form, y, penalty, **options) for form in (operator(turn * X), turn * X))
        assert result.counts["band"] and "subspace" not in result.counts and result.converged
        assert abs(result.objective - best.objective) <= result.gap + best.gap


def test_a_band_that_does_not_hold_is_given_up():
    X, y = convolution()
    X = X.toarray()
    X[:, 100:110] += np.random.default_rng(0).standard_normal((600, 10))
    result, best = (fpa_rs.solve(form, y, 0.1) for form in (operator(X), X))
    assert result.counts["band"] and result.counts["subspace"] and result.converged
    assert abs(result.objective - best.objective) <= result.gap + best.gap


def _pylops_operators():
    import pylops
    from pylops.signalprocessing import DCT, FFT, FFT2D, Convolve1D, Convolve2D

    seen, wavelet = (
        np.random.default_rng(0).permutation(256)[:100],
        pylops.utils.wavelets.ricker(np.arange(9) * 0.004, 20)[0],
    )
    yield pylops.Restriction(256, seen) @ DCT(256).H, {}
    yield pylops.Restriction(256, seen, dtype=complex) @ FFT2D((16, 16)), {}
    yield pylops.Restriction(129, seen[seen < 129], dtype=complex) @ FFT(256, real=True), {"real": True}
    yield Convolve1D(800, wavelet, offset=8), {}
    yield Convolve2D((16, 16), np.outer(np.hanning(5), np.hanning(5)), offset=(2, 2)), {"bounds": (0, None)}
    yield pylops.HStack([pylops.Identity(64), DCT(64).H]), {}
    yield pylops.Identity(64), {}


@pytest.mark.parametrize("number", range(7))
def test_pylops(number):
    pytest.importorskip("pylops")
    op, options = list(_pylops_operators())[number]
    random, X = np.random.default_rng(number), np.column_stack([op.matvec(e) for e in np.eye(op.shape[1])])
    y = X @ random.exponential(random.random(op.shape[1]) < 0.05) + 0.01 * random.standard_normal(len(X))
    lam = 0.02 * fpa_rs.lam_max(op, y, **options)
    assert lam == pytest.approx(0.02 * fpa_rs.lam_max(X, y, **options))
    result, best = (fpa_rs.solve(form, y, lam, **options) for form in (op, X))
    assert result.converged and abs(result.objective - best.objective) <= result.gap + best.gap
    assert_allclose(result.predict(op), X @ result.x, atol=1e-12)


def test_single_precision_products():
    single = A.astype(np.float32)
    op = operator(single, matvec=lambda x: single @ x.astype("f"), rmatvec=lambda u: single.T @ u.astype("f"))
    result = fpa_rs.solve(op, b, 5.0, tol=1e-5)
    assert result.converged and result.objective == pytest.approx(
        fpa_rs.solve(single, b, 5.0).objective, rel=1e-5
    )
    with pytest.warns(fpa_rs.ConvergenceWarning, match="stopped making progress"):
        assert fpa_rs.solve(op, b, 5.0, tol=1e-12).iterations < 2000


def test_paths_with_free_columns_and_checkpoints(tmp_path):
    shape, options = fpa_rs.L1(1, np.arange(60) > 2), {"n_lams": 12, "intercept": True}
    best, calls = fpa_rs.path(A, b, shape, tol=1e-10, **options), iter(range(10**6))
    fpa_rs.path(
        operator(A), b, shape, checkpoint=tmp_path / "run", callback=lambda _: next(calls) == 150, **options
    )
    path = fpa_rs.path(operator(A), b, shape, checkpoint=tmp_path / "run", **options)
    assert_allclose(path.lams, best.lams, rtol=1e-8)
    assert (
        path.converged.all()
        and (path.objectives - best.objectives <= path.gaps + 1e-7 * best.objectives).all()
    )
    for other in (2 * A, A[:, ::-1]):
        with pytest.raises(ValueError, match="other data"):
            fpa_rs.path(
                operator(other), b, shape, checkpoint=tmp_path / "run", lams=path.lams, intercept=True
            )


def test_products_are_counted_and_the_operator_may_keep_or_spoil_its_vectors():
    calls, buffers = [], {40: np.empty(40), 60: np.empty(60)}

    def product(matrix, v):
        calls.append(1)
        np.matmul(matrix, v, out=buffers[len(matrix)])
        v[:] = np.nan
        return buffers[len(matrix)]

    op = SimpleNamespace(
        shape=(40, 60), dtype=float, matvec=lambda x: product(A, x), rmatvec=lambda u: product(A.T, u)
    )
    result = fpa_rs.solve(op, b, 3.0)
    assert result.counts["products"] == len(calls) and reference.lasso_gap(A, b, 3.0, result.x) < 1e-4


def test_degenerate_problems():
    assert not fpa_rs.solve(operator(0 * A), b, 1.0).x.any()
    assert fpa_rs.solve(operator(A), 0 * b, 1.0).objective == 0
    assert fpa_rs.solve(operator(A), b, None).status == "stationarity"
    assert fpa_rs.solve(operator(np.full((1, 1), 2.0)), [3.0], 2.0, tol=1e-12).x == pytest.approx(1.0)
    with pytest.warns(fpa_rs.ConvergenceWarning, match="no minimiser"):
        fpa_rs.solve(operator(A), A[:, 0] > 0, fpa_rs.L1(1.0, np.arange(60) > 0), loss="logistic")
    with pytest.warns(fpa_rs.ConvergenceWarning, match="max_iter"):
        assert fpa_rs.solve(operator(A), b, 1.0, max_iter=3).gap > 0


def test_memory_is_a_few_vectors():
    code = """
        from scipy import fft
        from scipy.sparse.linalg import LinearOperator
        n = 2**20
        adjoint = lambda u: fft.idct(np.kron(u, [1, 0]), norm="ortho")
        A = LinearOperator((n // 2, n), lambda x: fft.dct(x, norm="ortho")[::2], adjoint, dtype=float)
        b = A @ (np.random.default_rng(0).random(n) < 0.01)
        A.rmatvec(b)
        before = peak()
        assert fpa_rs.solve(A, b, 0.05, tol=1e-4).converged
        assert peak() - before < 40 * 8 * n, (peak() - before) / (8 * n)
    """
    launch.in_new_process(code)


def _failing_after(count):
    calls = iter(range(10**6))
    return lambda x: A @ x * (np.nan if next(calls) >= count else 1)


C = measurements(40, 60)[0]
OFF = A + 1e-2 * np.outer(np.arange(40) == 7, np.arange(60) == 9)


@pytest.mark.parametrize(
    ("op", "options", "message"),
    [
        (operator(A, rmatvec=lambda u: 1.001 * A.T @ u), {}, "not the adjoint"),
        (operator(A, rmatvec=lambda u: OFF.T @ u), {}, "not the adjoint"),
        (operator(A, rmatvec=lambda u: np.zeros(60)), {}, "not the adjoint"),
        (operator(C, rmatvec=lambda u: C.T @ u), {}, "not the adjoint"),
        (operator(A, matvec=lambda x: A @ x + 1), {}, "not linear"),
        (operator(A, rmatvec=None), {}, "no rmatvec"),
        (SimpleNamespace(shape=(40, 60), dtype=float, matvec=A.dot), {}, "no rmatvec"),
        (
            SimpleNamespace(shape=(40, 60), dtype=float, matvec=A[1:].dot, rmatvec=A.T.dot),
            {},
            "matvec must have 40 values",
        ),
        (operator(A, rmatvec=lambda u: u), {}, "rmatvec does not fit its shape"),
        (operator(A, rmatvec=lambda u: np.full(60, np.inf)), {}, "rmatvec must be finite, but has infinity"),
        (operator(A, matvec=_failing_after(20)), {}, "matvec must be finite, but has NaN"),
        (operator(C, dtype=float), {}, "is complex, but its dtype"),
        (operator(A[1:]), {}, "each row"),
        (operator(1e150 * A), {}, "rescale"),
        (operator(A), {"standardize": True}, "standardize does not combine with an operator"),
        (operator(A), {"penalty": fpa_rs.MCP(1.0)}, "MCP or SCAD does not combine with an operator"),
        *(
            (operator(A), {"method": method}, 'must be "auto"')
            for method in ("fpa", "fista", "admm", "grock")
        ),
    ],
)
def test_faults_are_named(op, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fpa_rs.solve(op, b, **{"penalty": 1.0} | options)


def test_what_needs_entries_says_so():
    with pytest.raises(TypeError, match="not an operator"):
        fpa_rs.hstack([A, operator(A)])


@pytest.mark.parametrize("seed", range(12))
def test_the_search_does_not_cycle_on_tiny_problems(seed):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((3, 8)), random.standard_normal(3)
    result = fpa_rs.solve(operator(A), b, 0.05, intercept=True, max_iter=1000)
    assert result.objective == pytest.approx(fpa_rs.solve(A, b, 0.05, intercept=True).objective, rel=2e-6)


@pytest.mark.filterwarnings("ignore::fpa_rs.ConvergenceWarning")
@pytest.mark.parametrize("flaw", ["twin in single precision", "tiny"])
def test_an_ill_conditioned_operator_gets_no_false_gap(flaw):
    random = np.random.default_rng(0)
    A, b = random.standard_normal((20, 20)), random.standard_normal(20)
    A[:, 1] = 1e-13 * A[:, 1] if flaw == "tiny" else A[:, 0] + 1e-7 * A[:, 1]
    result = fpa_rs.solve(operator(A if flaw == "tiny" else A.astype("f")), b, None, max_iter=2000)
    assert result.gap is None or result.objective - result.gap <= 1e-9
