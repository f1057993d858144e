"""Seeded problems that are large enough for every route, and a judge that shares no code with the solver.

The judge recomputes the objective, and the distance of each slope from the penalty's subdifferential. Where
the result has a gap, it also looks for a lower point with SciPy's L-BFGS-B, which the gap must allow.
"""

from dataclasses import dataclass
from typing import Any

import fpa_rs
import numpy as np
from fpa_rs.losses import Cox, Huber, Tweedie
from scipy import optimize, sparse, special

LOSSES = [
    "squared",
    "several",
    "huber",
    "logistic",
    "squared_hinge",
    "multinomial",
    "poisson",
    "tweedie",
    "cox",
]
SHAPES = {"tall": (2500, 24), "wide": (70, 900), "square": (230, 250), "long": (600, 110)}


def columns_of(kind, m, n, random):
    A = random.standard_normal((m, n))
    if kind == "chained":
        return np.cumsum(A, axis=1) / np.sqrt(np.arange(1, n + 1))
    if kind == "repeated":
        return A[:, random.integers(2 * n // 3, size=n)]
    if kind == "dummies":
        return np.hstack([np.eye(6)[random.integers(6, size=m)] for _ in range(n // 6 + 1)])[:, :n]
    if kind == "counts":
        return random.binomial(2, random.uniform(0.02, 0.5, n), (m, n)) * 1.0
    return {
        "normal": A,
        "outliers": A / np.maximum(random.random((m, n)), 1e-2) ** 0.7,
        "units": A * 10.0 ** random.integers(-3, 4, n),
        "shifted": A + random.uniform(3, 60, n),
        "sparse": A * (random.random((m, n)) < random.uniform(0.01, 0.15, n)),
    }[kind]


COLUMNS = ["normal", "chained", "repeated", "dummies", "counts", "outliers", "units", "shifted", "sparse"]
STORAGES = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "single": lambda A: A.astype(np.float32),
    "csc": sparse.csc_array,
    "stacked": lambda A: fpa_rs.hstack([A[:, :9].copy(), sparse.csc_array(A[:, 9:])]),
}


def targets_of(name, Z, random):
    z, m = Z[:, 0], len(Z)
    if name == "cox":
        times = np.ceil(20 * random.exponential(np.exp(-z)))
        return Cox("breslow"), np.column_stack([times, random.random(m) < 0.7])
    return {
        "squared": ("squared", z + random.standard_normal(m)),
        "several": ("squared", Z + random.standard_normal(Z.shape)),
        "huber": (Huber(0.7), z + random.standard_t(2, m)),
        "logistic": ("logistic", np.sign(z + random.logistic(size=m))),
        "squared_hinge": ("squared_hinge", np.sign(z + random.logistic(size=m))),
        "multinomial": ("multinomial", (Z + random.gumbel(size=Z.shape)).argmax(axis=1)),
        "poisson": ("poisson", random.poisson(np.exp(z.clip(-3, 3))) * 1.0),
        "tweedie": (Tweedie(1.4), random.poisson(np.exp(z.clip(-3, 3))) * random.gamma(2, 1, m)),
    }[name]


@dataclass
class Problem:
    """`sum w loss + lam (sum l1 |x| + ridge x^2 / 2 + sum over groups of their norms)`, with `x >= lower`."""

    name: str
    A: np.ndarray
    stored: Any
    b: np.ndarray
    loss: Any
    w: np.ndarray
    intercept: bool
    lower: float
    l1: np.ndarray
    ridge: float
    groups: np.ndarray | None
    ratio: float

    def shape(self, lam=1.0):
        if self.groups is not None:
            return fpa_rs.SparseGroup(lam * self.l1[0], lam, self.groups)
        return fpa_rs.L1L2(lam, lam * self.ridge, self.l1)

    def options(self):
        return {
            "loss": self.loss,
            "intercept": self.intercept,
            "sample_weight": self.w,
            "bounds": (self.lower, None),
        }

    def smooth(self, x, c):
        """The loss, and its gradient in the predictions."""
        z, b, w = self.A @ x + c, self.b, self.w[:, None]
        if self.name == "cox":
            risks, at_risk, failing = (
                self.w * np.exp(z[:, 0] - z.max()),
                b[:, 0] >= b[:, :1],
                self.w * b[:, 1],
            )
            totals, ties = at_risk @ risks + (failing == 0), (b[:, 0] == b[:, :1]) @ failing + (failing == 0)
            value = failing @ (np.log(totals / ties) - z[:, 0] + z.max())
            return value, (risks * ((failing / totals) @ at_risk) - failing)[:, None]
        b = np.eye(3)[b] if self.name == "multinomial" else b.reshape(z.shape)
        if self.name == "multinomial":
            value, gradient = -b * special.log_softmax(z, axis=1), special.softmax(z, axis=1) - b
        elif self.name == "huber":
            value, gradient = special.huber(0.7, z - b), np.clip(z - b, -0.7, 0.7)
        elif self.name == "logistic":
            value, gradient = -special.log_expit(b * z), -b * special.expit(-b * z)
        elif self.name == "squared_hinge":
            value, gradient = np.maximum(1 - b * z, 0) ** 2, -2 * b * np.maximum(1 - b * z, 0)
        elif self.name == "poisson":
            value, gradient = special.kl_div(b, np.exp(z)), np.exp(z) - b
        elif self.name == "tweedie":
            falling, rising = b * np.exp(-0.4 * z), np.exp(0.6 * z)
            value, gradient = falling / 0.4 + rising / 0.6 - b**0.6 / 0.24, rising - falling
        else:
            value, gradient = (z - b) ** 2 / 2, z - b
        return np.sum(w * value), w * gradient

    def norms(self, x):
        """For each column, that of its group."""
        return np.sqrt(np.bincount(self.groups, (x * x).sum(axis=1)))[self.groups, None]

    def objective(self, x, c, lam):
        """With its gradient in the nonzeros of `x`, and in the intercepts."""
        (value, in_z), l1 = self.smooth(x, c), self.l1[:, None]
        penalty, pull = np.sum(l1 * (abs(x) + self.ridge * x * x / 2)), l1 * (np.sign(x) + self.ridge * x)
        if self.groups is not None:
            radial = x / np.maximum(self.norms(x), 1e-300)
            penalty, pull = penalty + np.sum(radial * x), pull + radial
        return value + lam * penalty, self.A.T @ in_z + lam * pull, in_z.sum(axis=0) * self.intercept

    def violation(self, x, c, lam):
        """The greatest distance of a slope from the subdifferential, over `lam`."""
        _, gradient, in_c = self.objective(x, c, lam)
        outward = np.where(self.lower == 0, np.maximum(-gradient, 0), abs(gradient))
        excess = np.where(x == 0, np.maximum(outward - lam * self.l1[:, None], 0), abs(gradient))
        if self.groups is not None:
            excess = np.where(self.norms(x) == 0, self.norms(excess) - lam, excess)
        return max(excess.max(), abs(in_c).max()) / lam

    def least_nearby(self, x, c, lam):
        """The least objective that L-BFGS-B finds with the signs of `x`."""
        at, scales = x != 0, np.broadcast_to(self.A.std(axis=0)[:, None] + 1e-3, x.shape)

        def function(v):
            moved = np.zeros_like(x)
            moved[at] = v[: at.sum()] / scales[at]
            value, gradient, in_c = self.objective(moved, v[at.sum() :], lam)
            return value, np.append((gradient / scales)[at], in_c)

        bounds = [(0, None) if entry > 0 else (None, 0) for entry in x[at]] + [(None, None)] * len(c)
        options = {"maxfun": 25, "ftol": 0, "gtol": 0}
        with np.errstate(all="ignore"):
            return optimize.minimize(
                function, np.append((x * scales)[at], c), jac=True, bounds=bounds, options=options
            ).fun

    def assert_solved(self, x, intercept, lam, objective, gap, tol):
        x, c = x.reshape(len(x), -1), np.atleast_1d(intercept)
        assert (x >= self.lower).all() and gap <= tol * objective
        assert abs(self.objective(x, c, lam)[0] - objective) <= 1e-9 * objective
        assert objective - gap <= self.least_nearby(x, c, lam) + 1e-11 * objective
        if tol <= 1e-10:
            assert self.violation(x, c, lam) <= 1e-3


def problem(seed, shape=None, columns=None):
    random, name = np.random.default_rng(seed), LOSSES[seed % len(LOSSES)]
    m, n = SHAPES[shape or random.choice(list(SHAPES))]
    m, n = (m // 4, n * 2) if name == "cox" and m > 1000 else (m, n)  # Its judge takes the rows' square.
    A = columns_of(columns or random.choice(COLUMNS), m, n, random).astype(np.float32).astype(float)
    used = random.choice(n, 12)
    Z = (
        (A[:, used] - A[:, used].mean(axis=0))
        / (A[:, used].std(axis=0) + 1e-9)
        @ random.standard_normal((12, 3))
    )
    loss, b = targets_of(name, 1.5 * Z / Z.std(axis=0), random)
    groups = random.integers(n // random.choice([1, 4]), size=n) if random.random() < 0.4 else None
    l1 = random.uniform(0.5, 2, n) * (np.arange(n) >= random.choice([0, 0, 1]))
    return Problem(
        name,
        A,
        STORAGES[random.choice(list(STORAGES))](A),
        b,
        loss,
        w=random.integers(4, size=m) / 2 if random.random() < 0.4 else np.ones(m),
        intercept=bool(random.random() < 0.6) and name != "cox",
        lower=0.0 if random.random() < 0.2 else -np.inf,
        l1=l1 if groups is None else np.full(n, random.choice([0, 0.3])),
        ridge=random.choice([0, 0, 0.2]) * (groups is None),
        groups=None if groups is None else np.unique(groups, return_inverse=True)[1],
        ratio=10 ** random.uniform(-2.7, -0.7),
    )
