"""`|T - sum of rank-one terms|^2 / 2` over nonnegative or free factors, which have a row for each component.

Given the others, each factor has a least-squares problem. The response lets them answer in turn,
inexactly, each seeing the earlier ones carried on along their last move (Ang and Gillis, 2019). If that does
not lower the objective, they answer again without being carried on, which always does.
"""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._base import checks
from ..._base.types import Floats
from ..._parallel.ranks import Ranks
from ..contract import UNEXAMINED, Certificate, Move, Point
from .problem import WholeProblem

#: The stationarity costs as much as a response, so it is measured only at every so many iterations.
_EXAMINE_EVERY = 5


#: A factor after its response; and the objective then, which need only be known for the last mode.
Answer = tuple[Floats, float]


class Cache(NamedTuple):
    objective: float
    #: The factors carried on along their last moves, the share by which they were, and its ceiling.
    ahead: list[Floats] | None = None
    share: float = 0.5
    ceiling: float = 0.9
    age: int = 0


class Factorisation(WholeProblem):
    """Every rank has all the factors. Every method is collective."""

    def __init__(
        self, shape: tuple[int, ...], square: float, rank: int, is_nonnegative: bool, ranks: Ranks
    ) -> None:
        self.shape, self.square, self.rank, self.is_nonnegative, self.ranks = (
            shape,
            square,
            rank,
            is_nonnegative,
            ranks,
        )
        self.start: list[Floats] = []

    @abstractmethod
    def answer(self, factors: list[Floats], mode: int) -> Answer: ...

    @abstractmethod
    def squared_step(self, factors: list[Floats], mode: int) -> float:
        """That mode's share of the squared stationarity."""

    @abstractmethod
    def moments(self, factors: list[Floats]) -> tuple[float, float]:
        """The product of the model with the data, and with itself."""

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

    def random_start(self, seed: int) -> list[Floats]:
        random = np.random.default_rng(seed)
        draw = random.random if self.is_nonnegative else random.standard_normal
        factors = [draw((self.rank, length)) for length in self.shape]
        return self.scaled_to_fit(factors)

    def scaled_to_fit(self, factors: list[Floats]) -> list[Floats]:
        """Factors of any sign have next to no product with the data, and get its norm instead."""
        pairing, square = self.moments(factors)
        scale = pairing / (square or 1.0) if self.is_nonnegative else math.sqrt(self.square / (square or 1.0))
        return [factor * scale ** (1 / len(factors)) for factor in factors]

    def point(self, x: Floats | None) -> Point:
        x = np.concatenate([factor.ravel() for factor in self.start]) if x is None else x
        pairing, square = self.moments(self.split(x))
        objective = self.ranks.most(max(self.square / 2 - pairing + square / 2, 0.0))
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
            new, objective = self.answer(seen, mode)
            seen[mode] = new + share * (new - old)
            seen[mode] = np.maximum(seen[mode], 0.0) if self.is_nonnegative else seen[mode]
            factors.append(seen[mode] if mode < len(before) - 1 else new)
        return factors, seen, objective

    def move(self, point: Point, move: Move) -> Point:
        certificate = UNEXAMINED if move.cache.age % _EXAMINE_EVERY else None
        return Point(
            move.values, move.cache.objective, move.cache.objective - point.objective, move.cache, certificate
        )

    def certify(self, point: Point) -> Certificate:
        factors = self.split(point.x)
        return Certificate(
            None, math.sqrt(sum(self.squared_step(factors, mode) for mode in range(len(factors))))
        )

    def initial_stationarity(self, start: Point) -> float:
        # A start that is already exact has a stationarity of pure rounding, which nothing could improve on.
        return max(self.examine(start).stationarity, 1e-4 * math.sqrt(self.square))


def checked_rank(rank: Any, shape: tuple[int, ...], is_whole: bool, ranks: Ranks) -> int:
    """Collective."""
    ranks.agree(rank=(rank := checks.count("rank", rank)))
    # The factors in their several states, their Gram matrices, and a contraction with the data.
    size = 8 * rank * (12 * sum(shape) + 4 * rank + 2 * is_whole * math.prod(shape) // min(shape))
    ranks.reserve(size, f"a factorisation of rank {rank:,}")
    return rank


def require_nonnegative(name: str, entries: Floats) -> None:
    if entries.size and entries.min() < 0:
        raise ValueError(f"{name} must be nonnegative, but has the negative entry {entries.min():g}")
