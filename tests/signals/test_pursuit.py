"""Basis pursuit, with noise and without, against a conic solver."""

import re

import fpa_rs
import numpy as np
import pytest
from fpa_rs import L1, GroupL2, SparseGroup, basis_pursuit
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator
from signals_reference import FORMS, Signal, assert_solved, measurements

WEIGHTS = np.r_[0, np.inf, 0, np.linspace(0.5, 2, 37)]
NORMS = {
    "l1": L1(1),
    "weighted": L1(2, WEIGHTS),
    "group": GroupL2(1, 4),
    "sparse group": SparseGroup(0.5, 1, 4),
}


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("targets", [(), (3,)])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("share", [0.5, 0.02, 1e-5, 0])
def test_the_least_norm(norm, targets, is_complex, share):
    A, b = measurements(16, 40, targets, is_complex, is_complex, noise=0.1)
    model = Signal(A, b, NORMS[norm], sigma=share * np.linalg.norm(b))
    optimum = model.optimum()
    for form in ("rows", "sparse", "operator"):
        if optimum > 1e-7:
            assert_solved(model, model.solve(form), optimum)
        else:
            assert model.solve(form).objective == 0


@pytest.mark.parametrize("bounds", [(0, None), (-0.4, 0.5), (np.r_[0.3, np.full(59, -2)], None)])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("share", [2.0, 0.3, 0])
def test_bounds(bounds, is_complex, share):
    A = measurements(12, 60, (), is_complex)[0]
    b = A[:, :6] @ np.linspace(0.45, 0.1, 6) + 0.05
    model = Signal(A, b, L1(1), bounds=bounds, real=True, sigma=share * np.linalg.norm(b))
    optimum = model.optimum()
    for form in ("rows", "operator"):
        result = model.solve(form)
        assert_solved(model, result, optimum) if optimum > 1e-7 else assert_allclose(result.x, 0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_a_sparse_signal_is_recovered(form, is_complex, scale):
    A = measurements(80, 300, (), is_complex)[0] * scale
    x = np.zeros(300, A.dtype)
    x[::30] = np.geomspace(1e-3, 10, 10) * (1j if is_complex else -1) ** np.arange(10)
    result = basis_pursuit(FORMS[form](A), A @ x, tol=1e-9)
    assert result.converged and result.counts["multiplier_steps"]
    assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_sigma_out_of_reach_is_an_error_with_the_least_residual(form, is_complex, share):
    A, b = measurements(50, 12, (), is_complex, is_complex)
    A[:, 5] = A[:, 4]
    least = np.linalg.norm(A @ np.linalg.lstsq(A, b, rcond=1e-10)[0] - b)
    with pytest.raises(ValueError, match="cannot be met") as error:
        basis_pursuit(FORMS[form](A), b, share * least)
    assert float(re.findall(r"[\d.]+$", str(error.value))[0]) == pytest.approx(least, rel=1e-6)
    model = Signal(A, b, L1(1), sigma=1.001 * least)
    assert_solved(model, model.solve(form), model.optimum())


def test_bounds_or_zeros_can_put_it_out_of_reach():
    with pytest.raises(ValueError, match=r"least residual.* is 2$"):
        basis_pursuit(np.eye(2), [-2.0, 1.0], 1.0, bounds=(0, None))
    with pytest.raises(ValueError, match=r"least residual.* is 5$"):
        basis_pursuit(np.zeros((2, 3)), [3.0, 4.0])
    assert (
        basis_pursuit(np.eye(2), [0.0, 0.0]).objective == basis_pursuit(np.eye(2), [3.0, 4.0], 5.1).gap == 0
    )


@pytest.mark.parametrize("form", ["rows", "operator"])
@pytest.mark.parametrize("share", [0.05, 0])
def test_every_gap_on_the_way_is_of_a_feasible_point_and_runs_resume(form, share, tmp_path):
    A, b = measurements(30, 90, (), False, False)
    model, states = Signal(A, b, L1(1), sigma=share * np.linalg.norm(b)), []
    optimum, whole = model.optimum(), model.solve(form, callback=states.append)
    for state in states:
        is_met = np.linalg.norm(A @ state.x - b) <= (model.sigma or 1e-6 * np.linalg.norm(b))
        assert state.gap is None or (is_met and state.objective - optimum <= state.gap + 1e-8 * optimum)
    with pytest.warns(fpa_rs.ConvergenceWarning, match="max_iter"):
        assert model.solve(form, max_iter=1).gap is None
        model.solve(form, max_iter=whole.iterations // 2, checkpoint=tmp_path / "run")
    assert_solved(model, model.solve(form, checkpoint=tmp_path / "run"), optimum)
    with pytest.raises(ValueError, match="another problem"):
        basis_pursuit(FORMS[form](A), b, 0.1, checkpoint=tmp_path / "run")


@pytest.mark.parametrize("form", ["rows", "operator"])
@pytest.mark.parametrize("sigma", [0, 0.5])
def test_a_tolerance_below_rounding_stalls(form, sigma):
    A, b = measurements(16, 40, (), False, False)
    with pytest.warns(fpa_rs.ConvergenceWarning, match="stopped making progress"):
        basis_pursuit(FORMS[form](A), b, sigma, tol=0)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"sigma": -1}, "sigma"),
        ({"sigma": np.nan}, "sigma"),
        ({"penalty": fpa_rs.L1L2(1, 1)}, "must be a norm"),
    ],
)
def test_bad_input_is_named(changed, message):
    with pytest.raises((ValueError, TypeError), match=message):
        basis_pursuit(np.eye(2), [1.0, 2.0], **changed)


def test_zero_meets_a_sigma_as_long_as_b():
    result = fpa_rs.basis_pursuit(np.eye(2), [3.0, 4.0], 5.0)
    assert result.converged and not result.x.any()


@pytest.mark.parametrize("sigma", [0.5, 0.8, 0.99])
def test_a_b_that_no_column_sees_cannot_be_met(sigma):
    with pytest.raises(ValueError, match=r"least residual.* is 1$"):
        fpa_rs.basis_pursuit(np.eye(3)[:, :2], [0.0, 0.0, 1.0], sigma)


@pytest.mark.filterwarnings("ignore::fpa_rs.ConvergenceWarning")
@pytest.mark.parametrize("computed_in", ["f", "d"])
@pytest.mark.parametrize("seed", range(4))
def test_an_operator_of_single_precision_meets_sigma(seed, computed_in):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((40, 100)).astype("f"), random.standard_normal(40)
    products = [lambda v, M=M: M @ v.astype(computed_in) for M in (A, A.T)]
    sigma = 0.9 * np.linalg.norm(b)
    result = fpa_rs.basis_pursuit(LinearOperator(A.shape, *products, dtype="f"), b, sigma)
    assert np.linalg.norm(A @ result.x - b) <= sigma
    assert result.converged if computed_in == "d" else result.gap < 1e-4 * result.objective
