"""Algorithm 1 with each of its choices, and its rivals."""

import fpa_rs
import numpy as np
import pytest
from fpa_rs import datasets, solve
from fpa_rs.methods import ADMM, FISTA, FPA, Constant, Diminishing, GaussSeidel, GRock, LineSearch
from numpy.testing import assert_allclose
from reference import LOSSES, Model, assert_bounded, assert_certified, penalties, regression
from scipy import optimize, sparse


def soft(v, level):
    return np.sign(v) * np.maximum(np.abs(v) - level, 0)


def iterates(A, b, penalty, method, count, **options):
    seen = []
    solve(
        A,
        b,
        penalty,
        method=method,
        tol=0,
        callback=lambda s: seen.append(s.x) or len(seen) == count,
        **options,
    )
    return np.array(seen)


def the_papers_iterates(A, b, c, rho, count):
    """For |Ax - b|^2 + c |x|_1, as the paper writes it."""
    x, squares = np.zeros(A.shape[1]), (A**2).sum(axis=0)
    tau, gamma, falls = squares.sum() / (2 * len(x)), 0.9, 0

    def objective(x):
        return np.sum((A @ x - b) ** 2) + c * np.abs(x).sum()

    for _ in range(count):
        curvature = 2 * squares + tau
        z = soft(x - 2 * A.T @ (A @ x - b) / curvature, c / curvature)
        errors = np.abs(z - x)
        trial = x + gamma * (z - x) * (errors >= rho * errors.max())
        if objective(trial) < objective(x):
            x, falls = trial, falls + 1
        else:
            tau, falls = 2 * tau, 0
        if falls == 10:
            tau, falls = tau / 2, 0
        gamma *= 1 - 1e-5 * gamma
        yield x


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize(("method", "rho"), [("fpa", 0.5), (FPA(rho=0), 0), (FPA(rho=1), 1)])
def test_the_iterates_are_the_papers(form, method, rho):
    A, b = regression(50, 200, correlation=0.3)
    expected = list(the_papers_iterates(A, b, 4.0, rho, 80))
    assert_allclose(iterates(form(A), b, 2.0, method, 80), expected, atol=1e-10)


CHOICES = {
    "linear": FPA(surrogate="linear"),
    "newton": FPA(surrogate="newton"),
    "jacobi": FPA(rho=0),
    "southwell": FPA(rho=1),
    "residual": FPA(selection="residual"),
    "constant": FPA(step=Constant(0.7)),
    "search": FPA(rho=0, step=LineSearch()),
    "fixed tau": FPA(tau=300.0, step=Diminishing(1.0, 1e-4)),
    "searched tau": FPA(tau=1e-3, surrogate="newton", step=LineSearch()),
    "columns": FPA(surrogate="linear", scaling="columns"),
    "diagonal": FPA(scaling=np.linspace(0.5, 2, 8)),
    "one block": FPA(blocks=8, step=Constant(1)),
    "inexact": FPA(blocks=8, accuracy=(1e-2, 1.0)),
    "matrix": FPA(blocks=8, surrogate="linear", scaling=[np.eye(8) + 0.3]),
}


@pytest.mark.parametrize("penalty", ["none", "weighted l1", "elastic", "group", "weighted sparse group"])
@pytest.mark.parametrize("loss", LOSSES)
def test_every_choice_converges(loss, penalty):
    A, b = regression(loss=loss, correlation=0.3, density=0.5)
    model = Model(A, b, penalties(8, 2.0)[penalty], loss, intercept=True, bounds=(-0.4, 5))
    optimum = model.optimum()
    for number, method in enumerate(CHOICES.values()):
        model.A = sparse.csc_array(A) if number % 2 else A
        assert_certified(model, model.solve(method=method), optimum)


@pytest.mark.parametrize("surrogate", ["linear", "exact", "newton"])
@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_responses_solve_the_blocks_subproblems(surrogate, form):
    """Interleaved blocks with their own tau and Q, against a general-purpose solver."""
    A, b = regression(60, 6, loss="logistic", density=0.12)
    x0, blocks, taus = np.linspace(-1, 1, 6), [[4, 0, 2], [1, 5], [3]], [0.5, 2.0, 1.0]
    scaling = [np.diag(1.0 + np.arange(len(block))) + 0.4 for block in blocks]
    method = FPA(0, surrogate, Constant(1), taus, blocks, scaling)
    z = iterates(form(A), b, fpa_rs.L1L2(0, 0.3), method, 1, loss="logistic", x0=x0)[0]
    p = 1 / (1 + np.exp(b * (A @ x0)))
    for block, tau, Q in zip(map(sorted, blocks), taus, scaling, strict=True):

        def subproblem(d, block=block, tau=tau, Q=Q):
            move = A[:, block] @ d
            smooth = {
                "linear": -(b * p) @ move,
                "newton": -(b * p) @ move + (p * (1 - p)) @ move**2 / 2,
                "exact": np.logaddexp(0, -b * (A @ x0 + move)).sum(),
            }[surrogate]
            return smooth + tau / 2 * d @ Q @ d + 0.15 * np.sum((x0[block] + d) ** 2)

        assert_allclose(
            (z - x0)[block], optimize.minimize(subproblem, np.zeros(len(block)), tol=1e-10).x, atol=1e-5
        )


@pytest.mark.parametrize("allowed", [1e-1, 1e-3])
def test_inexact_responses_are_within_their_accuracy(allowed):
    A, b = regression(correlation=0.9)
    exact, inexact = (
        iterates(A, b, 1.0, FPA(0, step=Constant(1), tau=1.0, blocks=8, accuracy=accuracy), 1)[0]
        for accuracy in (None, (allowed * np.linalg.norm(A.T @ b), 1e9))
    )
    assert 1e-9 < np.linalg.norm(inexact - exact) <= allowed


@pytest.mark.parametrize(
    "make",
    [
        lambda: FPA(rho=1.5),
        lambda: FPA(surrogate="cubic"),
        lambda: FPA(step=0.5),
        lambda: FPA(tau=0),
        lambda: FPA(tau=[1, -1]),
        lambda: FPA(scaling=[1, 0]),
        lambda: FPA(scaling=[[[1, 2], [2, 1]]]),
        lambda: FPA(accuracy=(-1, 1)),
        lambda: Diminishing(gamma0=1.1),
        lambda: Diminishing(theta=0),
        lambda: Constant(0),
        lambda: LineSearch(shrink=1),
        lambda: GRock(0),
        lambda: solve(*regression(), fpa_rs.GroupL2(1, 4), method=FPA(blocks=2)),
        lambda: solve(*regression(), fpa_rs.L1L2(1, 1), method=FPA(accuracy=(1, 1))),
        lambda: solve(*regression(), 1, method=FPA(tau=[1, 2])),
    ],
)
def test_settings_outside_the_theorem_are_refused(make):
    with pytest.raises((ValueError, TypeError)):
        make()


@pytest.mark.parametrize("method", [FISTA(), GRock(1), GRock(3), GaussSeidel(), ADMM()], ids=repr)
@pytest.mark.parametrize("shape", [(80, 200), (200, 40)])
def test_the_rivals(method, shape):
    known = datasets.nesterov(*shape, 0.1, seed=2)
    for A in (known.A, np.ascontiguousarray(known.A), sparse.csr_array(known.A)):
        model = Model(A, known.b, known.lam)
        assert_certified(model, model.solve(method=method), known.objective)
    with pytest.warns(fpa_rs.ConvergenceWarning):
        early = model.solve(method=method, max_iter=3)
    assert_bounded(model, early, known.objective)
    assert np.isfinite(early.stationarity)
    model = Model(known.A + 1, known.b, known.lam, intercept=True)
    assert_certified(model, model.solve(method=method), model.solve(tol=1e-12).objective)


def test_fista_and_gauss_seidel_follow_their_textbook_iterates():
    A, b = regression(30, 50)
    x = np.zeros(50)
    for ours in iterates(A, b, 2.0, "gauss_seidel", 6):
        for j, a in enumerate(A.T):
            x[j] = soft(x[j] + a @ (b - A @ x) / (a @ a), 2 / (a @ a))
        assert_allclose(ours, x, atol=1e-12)

    ours = iterates(A, b, 2.0, "fista", 20)
    step = np.abs(ours[0]).max() / (np.abs(A.T @ b).max() - 2)
    assert 0.97 < step * np.linalg.norm(A, 2) ** 2 <= 1
    x, y, t = np.zeros(50), np.zeros(50), 1.0
    for each in ours:
        last, x = x, soft(y + step * A.T @ (b - A @ y), 2 * step)
        earlier, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        y = x + (earlier - 1) / t * (x - last)
        assert_allclose(each, x, atol=1e-10)


@pytest.mark.parametrize(
    "method", [GRock(16), FPA(rho=0, tau=1e-3, step=Constant(1))], ids=["grock", "jacobi"]
)
def test_divergence_is_reported(method):
    with pytest.warns(fpa_rs.ConvergenceWarning, match="diverged"):
        result = solve(*regression(60, 64, correlation=0.95), 0.1, method=method)
    assert result.status == "diverged" and np.isfinite(result.x).all()
