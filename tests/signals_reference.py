"""Small complex problems and operators, with objectives in plain NumPy and optima from a conic solver."""

from dataclasses import dataclass

import fpa_rs
import numpy as np
from reference import Model, conic
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator


def normal(random, shape, is_complex=True):
    return random.standard_normal(shape) + (1j * random.standard_normal(shape) if is_complex else 0)


def measurements(m=30, n=8, targets=(), complex_A=True, complex_b=True, seed=0, noise=0.5):
    random = np.random.default_rng(seed)
    A, k = normal(random, (m, n), complex_A) * (random.random((m, n)) < 0.8), max(n // 10, 3)
    b = A[:, :k] @ normal(random, (k, *targets)) + noise * (normal(random, (m, *targets)) + 0.5 - 1j)
    return A, b if complex_b else b.real


FORMS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "sparse": sparse.csr_array,
    "operator": aslinearoperator,
}


def convolution(n=600, width=7, kind="same", seed=0):
    """A matrix whose wavelet grows wider along the trace, and its noisy response to a few spikes."""
    random, rows = np.random.default_rng(seed), np.arange(n + 2 * width * (kind == "full"))
    lag = rows[:, None] - np.arange(n) - width * (kind == "full")
    lag = (lag + n // 2) % n - n // 2 if kind == "circular" else lag
    A = (1 - (lag / width) ** 2) ** 2 * np.cos(lag * np.linspace(0.6, 0.4, n)) * (abs(lag) < width)
    A = A[::2] if kind == "decimated" else A
    x = random.standard_normal(n) * (random.random(n) < 0.05)
    x[[0, -1]] = 2
    return sparse.csc_array(A), A @ x + 0.05 * random.standard_normal(len(A))


def operator(A, **changed):
    parts = {
        "shape": A.shape,
        "dtype": A.dtype,
        "matvec": lambda x: A @ x,
        "rmatvec": lambda u: A.conj().T @ u,
    }
    return LinearOperator(**parts | changed)


@dataclass
class Signal(Model):
    """Least squares of any targets, real or complex; or with a `sigma`, the least penalty within it."""

    real: bool = False
    offset: object = None
    sigma: float | None = None

    def solve(self, form="rows", **options):
        posed = {"bounds": self.bounds, "real": self.real, **options}
        if self.sigma is not None:
            return fpa_rs.basis_pursuit(FORMS[form](self.A), self.b, self.sigma, self.penalty, **posed)
        posed |= {"intercept": self.intercept, "sample_weight": self.sample_weight, "offset": self.offset}
        return fpa_rs.solve(FORMS[form](self.A), self.b, self.penalty, **posed)

    def _parts(self, x, intercept, xp):
        l1, l2, groups, _, _ = self.parts()
        b = (self.b - (0 if self.offset is None else self.offset)).reshape(len(self.b), -1)
        residual = np.diag(self.weights() ** 0.5) @ (self.A @ x + np.ones((len(b), 1)) @ intercept - b)
        norm = np.linalg.norm if xp is np else xp.norm
        penalty = xp.sum(l1 @ xp.abs(x)) + (xp.sum(l2 @ xp.square(xp.abs(x))) / 2 if l2.any() else 0)
        return residual if xp is not np else norm(residual), penalty + sum(
            lam * norm(x[at], "fro") for at, lam in groups
        )

    def objective(self, x, intercept=0.0):
        x, (*_, lower, upper) = x.reshape(len(x), -1), self.parts()
        assert (lower <= x.real.T).all() and (upper >= x.real.T).all() and not x[lower == upper].any()
        residual, penalty = self._parts(x, np.reshape(intercept, (1, -1)), np)
        return penalty + (residual**2 / 2 if self.sigma is None else 0)

    def optimum(self):
        import cvxpy as cp

        is_complex, count = np.iscomplexobj(self.A) or np.iscomplexobj(self.b), self.b[0].size
        x = cp.Variable((self.A.shape[1], count), complex=is_complex and not self.real)
        c = cp.Variable((1, count), complex=is_complex) if self.intercept else np.zeros((1, count))
        (*_, lower, upper), (residual, penalty) = self.parts(), self._parts(x, c, cp)
        limits = [x[j] == 0 for j in np.flatnonzero(lower == upper)]
        limits += [x[j] >= lower[j] for j in np.flatnonzero(np.isfinite(lower) & (lower < upper))]
        limits += [x[j] <= upper[j] for j in np.flatnonzero(np.isfinite(upper) & (lower < upper))]
        if self.sigma is None:
            return conic(cp.Problem(cp.Minimize(cp.sum_squares(residual) / 2 + penalty), limits))
        b = self.b.reshape(len(self.b), -1)
        return conic(
            cp.Problem(
                cp.Minimize(penalty),
                [*limits, cp.norm(residual, "fro") <= self.sigma if self.sigma else self.A @ x == b],
            )
        )


def assert_solved(model, result, optimum, tol=1e-6):
    """The conic solver's value may be a little to either side of the optimum."""
    assert result.converged and result.gap <= tol * result.objective
    assert abs(model.objective(result.x, result.intercept) - result.objective) <= 1e-10 * result.objective
    assert result.objective - optimum <= result.gap + 2e-8 * optimum
    if model.sigma is not None:
        assert np.linalg.norm(model.A @ result.x - model.b) <= (model.sigma or tol * np.linalg.norm(model.b))
    assert model.sigma == 0 or result.objective >= optimum * (1 - 1e-7)
