"""Seeded mid-sized problems of every loss and penalty, each as a call that still takes `solve`'s options."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import fpa_rs
import numpy as np

from .problems import chained, factored, text

LOSSES = (
    "squared",
    "several",
    "logistic",
    "squared_hinge",
    "huber",
    "poisson",
    "gamma",
    "multinomial",
    "cox",
)


def genotypes(m: int, n: int) -> Any:
    return np.asfortranarray(np.digitize(chained(m, n, 0.9), [0, 1]), float)


def targets(A: Any, loss: str, random: np.random.Generator) -> Any:
    m, n = A.shape
    Z = A @ (random.standard_normal((n, 4)) * (random.random((n, 1)) < max(0.1 * min(m, n), 4) / n))
    Z = (Z - Z.mean(axis=0)) / (Z.std(axis=0) + 1e-9)
    z, noisy = Z[:, 0].clip(-4, 4), Z + random.choice([0.1, 0.7]) * random.standard_normal((m, 4))
    return {
        "several": noisy,
        "logistic": noisy[:, 0] > 0,
        "squared_hinge": noisy[:, 0] > 0,
        "huber": 10 * z + 5 * random.standard_t(2, m),
        "poisson": random.poisson(np.exp(z)),
        "gamma": random.gamma(2, np.exp(z)),
        "multinomial": noisy.argmax(axis=1),
        "cox": np.column_stack([np.ceil(20 * random.exponential(np.exp(-z))), random.random(m) < 0.7]),
    }.get(loss, noisy[:, 0])


def posed(
    A: Any, loss: str, shape: Any, ratio: float, points: int = 1, intercept: bool = True, seed: int = 0
) -> Any:
    """At `ratio` of lam_max, or along a path down to that."""
    b = targets(A, loss, np.random.default_rng(seed))
    options: dict[str, Any] = {"loss": loss.replace("several", "squared"), "intercept": intercept}
    top = fpa_rs.lam_max(A, b, shape, **options)
    if points > 1:
        return partial(fpa_rs.path, A, b, shape, lams=top * np.geomspace(1, ratio, points), **options)
    strengths = {
        name: top * ratio * getattr(shape, name) for name in ("lam", "l1", "l2") if hasattr(shape, name)
    }
    return partial(fpa_rs.solve, A, b, replace(shape, **strengths), **options)


def problem(seed: int) -> Any:
    random = np.random.default_rng(seed)
    entries, aspect = 10 ** random.uniform(4.5, 5.8), 10 ** random.uniform(-1.7, 2)
    m, n = int((entries * aspect) ** 0.5), 5 * int((entries / aspect) ** 0.5 / 5)
    designs: list[Callable[[], Any]] = [
        lambda: chained(m, n, random.choice([0, 0.9, 0.99])),
        lambda: np.ascontiguousarray(chained(m, n, 0.5)) + 1,
        lambda: factored(m, n, 5, 0.5),
        lambda: genotypes(m, n),
        lambda: text(2 * m, 5 * n, 15),
    ]
    shapes = [fpa_rs.L1(1), fpa_rs.L1(1), fpa_rs.L1L2(1, 0.1), fpa_rs.GroupL2(1, 5), fpa_rs.MCP(1, 3, rows=m)]
    A, shape = designs[random.integers(5)](), shapes[random.integers(5)]
    points = random.choice([1, 1, 20])
    ratio = 10 ** random.uniform(-1.5 if isinstance(shape, fpa_rs.MCP) else -2.5 if points > 1 else -4, -1)
    return posed(A, LOSSES[seed % len(LOSSES)], shape, ratio, points, random.random() < 0.6, seed)


#: Shapes that the draws are too small for.
SPECIAL: dict[str, Callable[[], Any]] = {
    "tall logistic": lambda: posed(chained(100_000, 60, 0.8), "logistic", fpa_rs.L1(1), 1e-3),
    "tall multinomial": lambda: posed(chained(30_000, 30, 0.9), "multinomial", fpa_rs.L1(1), 1e-2),
    "tall Cox": lambda: posed(chained(50_000, 60, 0.95), "cox", fpa_rs.L1(1), 1e-3),
    "genotypes": lambda: posed(genotypes(2000, 5000), "squared", fpa_rs.GroupL2(1, 10), 0.05),
    "row-major path": lambda: posed(
        np.ascontiguousarray(chained(500, 20_000, 0.5)), "squared", fpa_rs.L1(1), 0.2, 50
    ),
    "faint groups": lambda: posed(chained(150, 600, 0), "squared", fpa_rs.GroupL2(1, 5), 1e-7),
    "growing path": lambda: posed(text(3000, 10_000, 50), "squared", fpa_rs.L1L2(1, 1), 0.003, 20),
}
