"""`F(X) + lam |X|_*`, for an `F` that adds up a loss of each entry of `M - X`.

The response is singular-value thresholding within a subspace, which holds the rows of `X` and is led by a
power iteration towards the directions that want to enter. So no step takes a full decomposition unless the
rank is high. Such a subspace cannot prove a spectral norm, so the gap is proved with an exact one.

A small `lam` moves `X` slowly, so the first responses are to stronger penalties, which are eased in stages. A
run that secant steps do not finish goes on with Nesterov's momentum, afresh whenever a step is discarded.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._parallel.ranks import digest
from ..contract import ROUNDING, Certificate, Move, Point, reached
from .problem import WholeProblem

#: How many arrays like `M` a run holds at once.
COPIES = 14
#: The directions followed beyond the present rank: this many, and this share of the rank.
_SPARE, _SPARE_SHARE = 8, 0.3
#: The responses after which momentum takes over.
_SECANT_STEPS = 60
#: The least `lam` to start from, over the norm of `M`; and the step, over `lam`, that ends a stage.
_FIRST_LAM, _STAGE_END = 2e-3, 0.1


class Factors(NamedTuple):
    """The singular values of `X`, and its right singular vectors followed by spare directions, as rows."""

    values: Floats
    rows: Floats


@dataclass
class Cache:
    factors: Factors
    slope: Floats
    #: The squared length of the step that led here, and the curvature along it.
    distance: float = math.inf
    curvature: float = 1.0
    #: That step, and the length of the run of steps with momentum that it ends.
    step: Floats | None = None
    streak: int = 0


class LowRank(WholeProblem):
    def __init__(self, M: Floats, lam: float) -> None:
        self.M, self.lam, self._random = M, lam, np.random.default_rng(0)
        self._tau, self._responses, self._target = 1.0, 0, M
        #: The factor by which the responses' penalties exceed the problem's.
        self._excess = max(_FIRST_LAM * float(np.linalg.norm(M)) / lam, 1.0) if lam else 1.0

    @abstractmethod
    def loss(self, residual: Floats) -> tuple[float, Floats]:
        """The value and slope of `F`, whose gradient has Lipschitz constant 1; may overwrite `residual`.

        Its conjugate must be `|U|^2 / 2` on a set that holds every slope, and shrunken copies of them.
        """

    def fingerprint(self) -> tuple[str, Floats]:
        # The label is part of the checkpoint format.
        return digest(["_Problem", self.M, self.M.shape]), np.array([self.lam])

    def point(self, x: Floats | None) -> Point:
        if x is None:
            return self._at(np.zeros(self.M.size), Factors(np.empty(0), np.empty((0, self.M.shape[1]))))
        self._excess = 1.0
        _, values, rows = np.linalg.svd(x.reshape(self.M.shape), full_matrices=False)
        kept = values > 1e-14 * values[0]
        return self._at(x, Factors(values[kept], rows[kept]))

    def _at(self, x: Floats, factors: Factors) -> Point:
        value, slope = self.loss(self.M - x.reshape(self.M.shape))
        return Point(x, value + self.lam * float(factors.values.sum()), cache=Cache(factors, slope))

    def move(self, point: Point, move: Move) -> Point:
        end, step = self._at(move.values, move.cache), move.values - point.x
        distance = end.cache.distance = float(np.vdot(step, step))
        bend = float(np.vdot(point.cache.slope, step) - np.vdot(end.cache.slope, step))
        end.cache.curvature = bend / distance if distance else 1.0
        if self._responses > _SECANT_STEPS:
            end.cache.step, end.cache.streak = step, point.cache.streak + 1
            point.cache.step, point.cache.streak = None, 0  # In case this move is discarded.
        change = end.objective - point.objective
        if self._excess > 1:
            change = self._staged(end) - self._staged(point)
            if self._tau * math.sqrt(distance) < _STAGE_END * self._excess * self.lam:
                self._excess = max(self._excess / 4, 1.0)
        elif abs(change) <= 1e-13 * point.objective:
            # Lost in rounding, but the response's optimality bounds it.
            subgradient = self._tau * (self._target - end.x.reshape(self.M.shape))
            change = bend / 2 + float(np.vdot(subgradient - point.cache.slope, step))
        return reached(point, end.x, end.objective, change, end.cache)

    def _staged(self, point: Point) -> float:
        """The objective of the present stage, in proportion."""
        value = self.loss((self.M - point.x.reshape(self.M.shape)) / self._excess)[0]
        return self._excess * value + self.lam * float(point.cache.factors.values.sum())

    def secant(self, start: Point, end: Point) -> float:
        return max(float(end.cache.curvature), self._tau / 4)

    def respond(self, point: Point, tau: Any, gamma: float) -> Move:
        cache, X, slope = point.cache, point.x.reshape(self.M.shape), point.cache.slope
        self._responses += 1
        self._tau = tau = min(tau, 1.0) if self._responses <= _SECANT_STEPS else 1.0
        if cache.step is not None:
            X = X + cache.streak / (cache.streak + 3) * cache.step.reshape(X.shape)
        if cache.step is not None or self._excess > 1:
            slope = self._excess * self.loss((self.M - X) / self._excess)[1]
        self._target = slope / tau
        self._target += X
        X, factors = self._threshold(self._target, self._excess * self.lam / tau, cache.factors)
        return Move(slice(None), X.ravel(), factors)

    def _threshold(self, target: Floats, level: float, known: Factors) -> tuple[Floats, Factors]:
        rank = len(known.values)
        width = rank + _SPARE + int(_SPARE_SHARE * rank)
        if 3 * (width + rank) > min(target.shape):
            left, values, rows = np.linalg.svd(target, full_matrices=False)
        else:
            fresh = self._random.standard_normal((max(width - len(known.rows), 2), target.shape[1]))
            rows = np.vstack([known.rows[: width - 2], fresh])
            for _ in range(1 if rank else 3):
                rows = np.linalg.qr(target @ rows.T)[0].T @ target
            basis = np.linalg.qr(np.vstack([known.rows[:rank], rows]).T)[0]
            left, values, mixing = np.linalg.svd(target @ basis, full_matrices=False)
            rows = mixing @ basis.T
        kept = values[values > level] - level
        return (left[:, : len(kept)] * kept) @ rows[: len(kept)], Factors(kept, rows)

    def _gap(self, point: Point, norm: float) -> float:
        """Against the slope, scaled so that its spectral norm, which is `norm`, is at most `lam`."""
        slope, scale = point.cache.slope, self.lam / norm if norm > self.lam else 1.0
        pairing, square = float(np.vdot(slope, self.M)), float(np.vdot(slope, slope))
        return max(point.objective - scale * (pairing - scale * square / 2), 0.0) + ROUNDING * abs(pairing)

    def certify(self, point: Point) -> Certificate:
        # Within the subspace the norm is too low, so this gap is an estimate and no proof.
        cache, rank = point.cache, len(point.cache.factors.values)
        if self.lam == 0:  # The optimum is zero, to which no gap is small in proportion.
            return Certificate(None, float(np.linalg.norm(cache.slope)))
        if cache.distance == math.inf:
            return self.refine(point, is_final=False)
        image = cache.slope @ cache.factors.rows[: 2 * rank + _SPARE].T
        estimated_gap = self._gap(point, math.sqrt(max(np.linalg.eigvalsh(image.T @ image)[-1], 0.0)))
        return Certificate(point.objective, self._tau * math.sqrt(cache.distance), estimated_gap)

    def refine(self, point: Point, is_final: bool) -> Certificate:
        from scipy.linalg import eigvalsh

        X, slope = point.x.reshape(self.M.shape), point.cache.slope
        gram = slope.T @ slope if slope.shape[0] >= slope.shape[1] else slope @ slope.T
        last = [len(gram) - 1] * 2
        (greatest,) = eigvalsh(gram, subset_by_index=last, overwrite_a=True, check_finite=False)
        gap = self._gap(point, math.sqrt(max(greatest, 0.0)) * (1 + ROUNDING))
        step = self._threshold(X + slope, self.lam, point.cache.factors)[0] - X
        return Certificate(min(gap, point.objective), float(np.linalg.norm(step)))
