"""`|T - sum of rank-one terms|^2 / 2` over nonnegative factors, each held with one component in a row.

Given the others, each factor has a nonnegative least-squares problem. The response lets them answer in turn,
inexactly, each seeing the earlier ones carried on along their last move (Ang and Gillis, 2019). If that does
not lower the objective, they answer again without being carried on, which always does.
"""

import math
from abc import abstractmethod
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ... import _native
from ..._base import checks, memory
from ..._base.types import Floats
from ..contract import UNEXAMINED, Certificate, Move, Point
from .problem import WholeProblem

#: The stationarity costs as much as a response, so it is measured only at every so many iterations.
_EXAMINE_EVERY = 5


class Cache(NamedTuple):
    objective: float
    #: The factors carried on along their last moves, the share by which they were, and its ceiling.
    ahead: list[Floats] | None = None
    share: float = 0.5
    ceiling: float = 0.9
    age: int = 0


class Factorisation(WholeProblem):
    def __init__(self, shape: tuple[int, ...], square: float, rank: int) -> None:
        self.shape, self.square, self.rank = shape, square, rank
        self.start: list[Floats] = []

    @abstractmethod
    def contract(self, factors: list[Floats], mode: int) -> Floats:
        """The data contracted with all factors but the one of `mode`: its problem's linear term."""

    def split(self, x: Floats) -> list[Floats]:
        return [part.reshape(self.rank, -1) for part in np.split(x, self.rank * np.cumsum(self.shape)[:-1])]

    def balanced(self, x: Floats) -> list[Floats]:
        """The factors with one component in a column, of equal norms in all, the greatest first."""
        factors = self.split(x)
        norms = np.array([np.linalg.norm(factor, axis=1) for factor in factors])
        sizes = norms.prod(axis=0) ** (1 / len(factors))
        order = np.argsort(-sizes, kind="stable")
        return [
            (factor.T * sizes / np.where(own > 0, own, 1.0))[:, order]
            for factor, own in zip(factors, norms, strict=True)
        ]

    def _terms(self, factors: list[Floats], mode: int) -> tuple[Floats, Floats]:
        gram = reduce(
            np.multiply, (factor @ factor.T for other, factor in enumerate(factors) if other != mode)
        )
        return gram, np.ascontiguousarray(self.contract(factors, mode))

    def _objective(self, factor: Floats, gram: Floats, cross: Floats) -> float:
        return max(
            float(self.square / 2 - np.vdot(factor, cross) + np.vdot(gram, factor @ factor.T) / 2), 0.0
        )

    def scaled_to_fit(self, factors: list[Floats]) -> list[Floats]:
        gram, cross = self._terms(factors, 0)
        scale = np.vdot(factors[0], cross) / (np.vdot(gram, factors[0] @ factors[0].T) or 1.0)
        return [factor * scale ** (1 / len(factors)) for factor in factors]

    def point(self, x: Floats | None) -> Point:
        x = np.concatenate([factor.ravel() for factor in self.start]) if x is None else x
        factors = self.split(x)
        objective = self._objective(factors[0], *self._terms(factors, 0))
        return Point(x, objective, cache=Cache(objective))

    def respond(self, point: Point, tau: Any, gamma: float) -> Move:
        cache, before = point.cache, self.split(point.x)
        factors, ahead, objective = self._sweep(before, cache.ahead or before, cache.share)
        share, ceiling = min(1.05 * cache.share, cache.ceiling), min(1.01 * cache.ceiling, 0.9)
        if objective >= point.objective:
            factors, ahead, objective = self._sweep(before, before, 0.0)
            share, ceiling = max(cache.share / 1.5, 0.1), cache.share
        x = np.concatenate([factor.ravel() for factor in factors])
        return Move(
            slice(None), x, Cache(min(objective, point.objective), ahead, share, ceiling, cache.age + 1)
        )

    def _sweep(
        self, before: list[Floats], seen: list[Floats], share: float
    ) -> tuple[list[Floats], list[Floats], float]:
        """The new factors, those to start from next time, and the objective."""
        seen, factors = list(seen), []
        for mode, old in enumerate(before):
            gram, cross = self._terms(seen, mode)
            new = seen[mode].copy()
            # A sweep is cheap beside the contraction, the more so the shorter this factor is.
            _native.improve_factor(
                new, gram, cross, min(10, 2 + math.prod(self.shape) // (10 * new.size * self.rank))
            )
            seen[mode] = np.maximum(new + share * (new - old), 0.0)
            factors.append(seen[mode] if mode < len(before) - 1 else new)
        return factors, seen, self._objective(new, gram, cross)

    def move(self, point: Point, move: Move) -> Point:
        certificate = UNEXAMINED if move.cache.age % _EXAMINE_EVERY else None
        return Point(
            move.values, move.cache.objective, move.cache.objective - point.objective, move.cache, certificate
        )

    def certify(self, point: Point) -> Certificate:
        factors, square = self.split(point.x), 0.0
        for mode, factor in enumerate(factors):
            gram, cross = self._terms(factors, mode)
            curvature = np.maximum(gram.diagonal(), np.finfo(float).tiny)[:, None]
            step = np.maximum((cross - gram @ factor) / curvature, -factor)
            square += float(np.vdot(curvature * step, step))
        return Certificate(None, math.sqrt(square))

    def initial_stationarity(self, start: Point) -> float:
        # A start that is already exact has a stationarity of pure rounding, which nothing could improve on.
        return max(self.examine(start).stationarity, 1e-4 * math.sqrt(self.square))


def checked_rank(rank: Any, shape: tuple[int, ...]) -> int:
    rank = checks.count("rank", rank)
    # The factors in their several states, their Gram matrices, and a contraction with the data.
    size = 8 * rank * (12 * sum(shape) + 4 * rank + 2 * math.prod(shape) // min(shape))
    memory.require(size, f"a factorisation of rank {rank:,}")
    return rank


def require_nonnegative(name: str, entries: Floats) -> None:
    if entries.size and entries.min() < 0:
        raise ValueError(f"{name} must be nonnegative, but has the negative entry {entries.min():g}")
