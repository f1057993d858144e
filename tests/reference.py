"""Independent answers: objectives in plain NumPy, and optima from a conic solver."""

import warnings
from dataclasses import dataclass, replace

import fpa_rs
import numpy as np
from scipy import sparse

LOSSES = ["squared", "logistic", "squared_hinge"]


def regression(m=60, n=8, seed=0, loss="squared", correlation=0.0, density=1.0):
    random = np.random.default_rng(seed)
    A = np.sqrt(1 - correlation) * random.standard_normal((m, n))
    A += np.sqrt(correlation) * random.standard_normal((m, 1))
    A *= random.random((m, n)) < density
    k = max(1, min(n // 2, m // 4))
    z = A[:, :k] @ random.standard_normal(k) / np.sqrt(k * density) + 0.3 + random.standard_normal(m)
    return A, z if loss == "squared" else np.where(z > np.quantile(z, 0.4), 1.0, -1.0)


def losses(z, b, loss):
    if loss == "squared":
        return (z - b) ** 2 / 2
    return np.logaddexp(0, -b * z) if loss == "logistic" else np.maximum(0, 1 - b * z) ** 2


def lasso_gap(A, b, lam, x):
    """The relative duality gap of a Lasso, by the textbook formula."""
    r = b - A @ x
    u = r * min(1, lam / np.abs(A.T @ r).max())
    objective = r @ r / 2 + lam * np.abs(x).sum()
    return (objective - (u @ b - u @ u / 2)) / objective


@dataclass
class Model:
    A: object
    b: np.ndarray
    penalty: object
    loss: str = "squared"
    intercept: bool = False
    sample_weight: object = None
    bounds: object = None

    def solve(self, **options):
        posed = {name: getattr(self, name) for name in ("loss", "intercept", "sample_weight", "bounds")}
        return fpa_rs.solve(self.A, self.b, self.penalty, **posed, **options)

    def parts(self):
        """Each column's l1 and l2, each group's columns and strength, and the bounds with exclusions."""
        n, penalty = self.A.shape[1], self.penalty
        lower, upper = self.bounds or (None, None)
        lower = np.zeros(n) + (-np.inf if lower is None else lower)
        upper = np.zeros(n) + (np.inf if upper is None else upper)
        if not hasattr(penalty, "weights"):
            penalty = fpa_rs.L1(penalty or 0.0)
        members = [np.array([j]) for j in range(n)]
        if hasattr(penalty, "groups"):
            labels = np.arange(n) // penalty.groups if np.ndim(penalty.groups) == 0 else penalty.groups
            members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        weights = np.ones(len(members)) if penalty.weights is None else penalty.weights.copy()
        for group in np.flatnonzero(np.isinf(weights)):
            lower[members[group]] = upper[members[group]] = weights[group] = 0
        if hasattr(penalty, "groups"):
            groups = list(zip(members, penalty.lam * weights, strict=True))
            return np.full(n, getattr(penalty, "l1", 0.0)), np.zeros(n), groups, lower, upper
        l1 = penalty.lam if hasattr(penalty, "lam") else penalty.l1
        return l1 * weights, getattr(penalty, "l2", 0.0) * weights, [], lower, upper

    def weights(self):
        return np.ones(len(self.b)) if self.sample_weight is None else self.sample_weight

    def spreads(self):
        """What `standardize` divides the columns by."""
        A, w = self.A.astype(float), self.weights()
        means = np.average(A, 0, w) * self.intercept
        spreads = np.sqrt(np.average((A - means) ** 2, 0, w))
        noise = max(np.finfo(np.float32).eps * (self.A.dtype == np.float32), 1e-14)
        return np.where(spreads > noise * np.abs(means), spreads, 1.0)

    def in_units(self, scales, factor):
        """With the columns divided by `scales`, and `factor` times the penalty."""
        names = [name for name in ("lam", "l1", "l2") if hasattr(self.penalty, name)]
        penalty = replace(self.penalty, **{name: factor * getattr(self.penalty, name) for name in names})
        bounds = self.bounds and tuple(None if side is None else side * scales for side in self.bounds)
        return replace(self, A=self.A.astype(float) / scales, penalty=penalty, bounds=bounds)

    def objective(self, x, intercept=0.0):
        l1, l2, groups, lower, upper = self.parts()
        assert (lower <= x).all() and (x <= upper).all()
        penalty = l1 @ abs(x) + l2 @ x**2 / 2 + sum(lam * np.linalg.norm(x[at]) for at, lam in groups)
        return self.weights() @ losses(self.A @ x + intercept, self.b, self.loss) + penalty

    def optimum(self):
        """The objective at the conic solver's feasible answer, so never below the true optimum."""
        import cvxpy as cp

        l1, l2, groups, lower, upper = self.parts()
        x, c = cp.Variable(len(l1)), cp.Variable()
        z = (self.A.toarray() if sparse.issparse(self.A) else self.A) @ x + c
        each = {
            "squared": cp.square(z - self.b) / 2,
            "logistic": cp.logistic(-cp.multiply(self.b, z)),
            "squared_hinge": cp.square(cp.pos(1 - cp.multiply(self.b, z))),
        }[self.loss]
        total = self.weights() @ each + l1 @ cp.abs(x) + l2 @ cp.square(x) / 2
        total += sum(lam * cp.norm(x[at]) for at, lam in groups)
        low, high = np.isfinite(lower), np.isfinite(upper)
        constraints = [x[low] >= lower[low]] * bool(low.any()) + [x[high] <= upper[high]] * bool(high.any())
        conic(cp.Problem(cp.Minimize(total), constraints + [c == 0] * (not self.intercept)))
        return self.objective(np.clip(x.value, lower, upper), c.value * self.intercept)


def conic(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It calls an answer inaccurate that misses these tight tolerances.
        return problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)


def assert_certified(model, result, optimum, tol=1e-6):
    assert result.converged and result.gap <= tol * result.objective
    assert_bounded(model, result, optimum)
    assert abs(result.objective - optimum) <= (tol + 1e-7) * optimum


def assert_bounded(model, result, optimum):
    assert abs(model.objective(result.x, result.intercept) - result.objective) <= 1e-10 * result.objective
    assert result.objective - optimum <= result.gap + 1e-13 * optimum


def penalties(n, lam):
    """One of each kind, plain and with weights that free and exclude. Groups are uneven and interleaved."""
    weights, labels = np.linspace(0.5, 2, n), np.array([7, 3, 7, 5, 3, 7, 9, 1] * n)[:n]
    weights[[1, 4]] = 0, np.inf
    by_group = [1.0, 0.0, np.inf, 1.5, 0.5]
    return {
        "none": None,
        "l1": lam,
        "weighted l1": fpa_rs.L1(lam, weights),
        "elastic": fpa_rs.L1L2(lam, 2 * lam),
        "weighted ridge": fpa_rs.L1L2(0, lam, weights),
        "group": fpa_rs.GroupL2(lam, 2),
        "weighted group": fpa_rs.GroupL2(lam, labels, by_group),
        "sparse group": fpa_rs.SparseGroup(lam / 2, lam, labels),
        "weighted sparse group": fpa_rs.SparseGroup(lam / 2, lam, labels, by_group),
    }


def bounds(n):
    """The last keeps one column away from zero."""
    lower, upper = np.resize([-0.2, 0.0, -np.inf], n), np.resize([0.1, np.inf, 0.3, 0.0], n)
    lower[0] = 0.05
    return {"free": None, "nonnegative": (0, None), "mixed": (lower, upper)}
