"""Where the time could jump: weak penalties, rows at a loss's kinks, and paths whose support grows large."""

from typing import Any

import fpa_rs
import numpy as np
from scipy import sparse

from .problems import best_time, factored

PENALTIES = {
    "l1": fpa_rs.L1,
    "weak ridge": lambda lam: fpa_rs.L1L2(lam, 0.01 * lam),
    "groups": lambda lam: fpa_rs.GroupL2(lam, 5),
}
SHAPES = {"very wide": (100, 5000), "wide": (300, 1000)}


class WeakPenalties:
    """A cold solve against a short path to the same point."""

    params = (
        ["squared", "logistic", "squared_hinge", "huber", "poisson", "multinomial", "cox"],
        list(PENALTIES),
        list(SHAPES),
    )
    param_names = ("loss", "penalty", "shape")
    number, repeat, rounds, warmup_time, timeout = 1, (1, 5, 2.0), 1, 0, 300

    def setup(self, loss: str, penalty: str, shape: str) -> None:
        A, random = factored(*SHAPES[shape], 10, 0.7), np.random.default_rng(1)
        z = A[:, :20].mean(axis=1) * 3 + 0.3 * random.standard_normal(len(A))
        targets: dict[str, Any] = {
            "poisson": random.poisson(np.exp(z)),
            "multinomial": np.digitize(z, [-0.5, 0.5]),
            "cox": np.column_stack([random.exponential(np.exp(-z)), random.random(len(A)) < 0.8]),
        }
        b = z > 0 if loss in ("logistic", "squared_hinge") else targets.get(loss, z)
        options: dict[str, Any] = {"loss": loss, "intercept": True, "max_time": 20}
        make, ratio = PENALTIES[penalty], 1e-2 if loss == "cox" else 1e-4
        lams = fpa_rs.lam_max(A, b, make(1), loss=loss, intercept=True) * np.geomspace(1, ratio, 12)
        self.cold = lambda: fpa_rs.solve(A, b, make(lams[-1]), **options)
        self.path = lambda: fpa_rs.path(A, b, make(1), lams=lams, **options)

    def time_cold(self, loss: str, penalty: str, shape: str) -> None:
        self.cold()

    def track_cold_over_path(self, loss: str, penalty: str, shape: str) -> float:
        return best_time(self.cold, 3) / best_time(self.path, 3)

    track_cold_over_path.unit = "ratio"


class CrowdedKinks:
    """Nearly a hard margin, or least absolute deviations: many rows lie at a kink of the loss."""

    params = (["squared_hinge", "huber"], list(PENALTIES))
    param_names = ("loss", "penalty")
    number, repeat, rounds, warmup_time, timeout = 1, (1, 5, 2.0), 1, 0, 300

    def setup(self, loss: str, penalty: str) -> None:
        A, random = factored(500, 400, 10, 0.7), np.random.default_rng(1)
        z = A[:, :20].mean(axis=1) * 3 + 0.3 * random.standard_normal(len(A))
        b, ratio = (1000 * z, 1e-3) if loss == "huber" else (z > 0, 1e-5)
        lam = ratio * fpa_rs.lam_max(A, b, PENALTIES[penalty](1), loss=loss, intercept=True)
        self.solve = lambda: fpa_rs.solve(A, b, PENALTIES[penalty](lam), loss=loss, intercept=True)

    def time_solve(self, loss: str, penalty: str) -> None:
        self.solve()


class GrowingPaths:
    """Newton's method is the cheapest at the first lams, and by far the dearest at the last."""

    params = (["squared", "logistic"], [*PENALTIES, "ridge"])
    param_names = ("loss", "penalty")
    number, repeat, rounds, warmup_time, timeout = 1, (1, 5, 2.0), 1, 0, 300

    def setup(self, loss: str, penalty: str) -> None:
        random = np.random.default_rng(3)
        A = sparse.random(3000, 10_000, 0.005, "csc", random_state=random)
        z = A[:, :500] @ random.standard_normal(500) + 0.1 * random.standard_normal(3000)
        b = z > np.median(z) if loss == "logistic" else z
        unit = PENALTIES[penalty](1) if penalty in PENALTIES else fpa_rs.L1L2(1, 1)
        lams = fpa_rs.lam_max(A, b, unit, loss=loss, intercept=True) * np.geomspace(1, 0.03, 20)
        self.path = lambda: fpa_rs.path(A, b, unit, lams=lams, loss=loss, intercept=True)

    def time_path(self, loss: str, penalty: str) -> None:
        self.path()
