"""Basis pursuit: `min g(x)` with `|A x - b| <= sigma`, by rough solves of penalised problems.

Its dual is `max b'y - sigma |y| - g*(A'y)`. With the residual `u = b + shift - A x`, any of those problems

    min |A x - b - shift|^2 / 2 + strength g(x)

has the dual point `y = u / strength`. With no shift, it has our solution at the strength `lam = sigma / |y|`,
which secants find. A tiny `lam` would make it hard, so the strength has a floor, and `shift = (strength -
lam) y` makes up the difference. For `sigma = 0`, that is the method of multipliers.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._base.vectors import dot
from ..._parallel.ranks import digest
from ..contract import ROUNDING, Certificate, Point, Problem, Stepper
from ..settings import PURSUIT
from .model import LinearModel
from .strengths import Strengths

#: So many penalised problems in a row that lower neither the misfit nor the gap end the run.
_MOST_FAILURES = 12
#: Each is given up after so many times its method's patience, in all.
_MOST_PATIENCE = 50


class Iterate(NamedTuple):
    """A point of a penalised problem, as the constrained one sees it."""

    #: `g(x)`, `A x` on this rank's rows, `|A x - b|` and `|y|`.
    norm: float
    image: Floats
    residual: float
    multiplier: float
    #: The penalised problem's gap, over its strength; and the lower bound that it gives on our optimum.
    gap: float = math.inf
    bound: float = 0.0


@dataclass
class Stage:
    """A penalised problem."""

    problem: LinearModel
    point: Point
    shift: Floats


class Pursuit(Problem):
    """Its points have a penalised problem's point as their cache. Only those that meet `sigma` have a gap."""

    is_descended = False

    def __init__(
        self, model: LinearModel, sigma: float, tol: float, check_reach: Callable[[Point, float], None]
    ) -> None:
        """`check_reach(point, sigma)` raises if least squares from there shows that `sigma` cannot be met."""
        self.ranks, self._model, self._sigma, self._check_reach = model.ranks, model, sigma, check_reach
        self._b = model.origin.slope()
        size = self._length(self._b)
        # At the solution, `|A x|^2 <= |b|^2 - sigma^2`; and the residual of zero needs no sum.
        error = (8 * ROUNDING * size + model.rounding * math.sqrt(max(size**2 - sigma**2, 0))) * (
            sigma < size
        )
        #: The greatest residual that counts as met. It is below `sigma` by what another's sums may round to.
        self._limit = max(sigma - error, sigma / 2) if sigma else tol * size

    def _dot(self, a: Floats, b: Floats) -> float:
        return self._model.row_ranks.total(dot(a, b))

    def _length(self, a: Floats) -> float:
        return math.sqrt(self._dot(a, a))

    def point(self, x: Floats | None) -> Point:
        return self._of(self._model.point(x))

    def _of(self, plain: Point) -> Point:
        """From a point of the model itself, which has unit strength and no shift."""
        return Point(plain.x, plain.cache.penalty, cache=plain)

    def _is_met(self, point: Point) -> bool:
        return math.sqrt(2 * point.cache.cache.loss.value) <= self._limit

    def certify(self, point: Point) -> Certificate:
        """No norm is negative."""
        return Certificate(point.objective if self._is_met(point) else None, 0.0)

    def stepper(self, method: Stepper) -> Stepper:
        inner = self._model.stepper(method)
        return method._replace(
            iterate=lambda _, point, notes, tol: self._iterate(inner, point, notes, tol),
            finish=lambda _, point, notes: point,
            max_iter=inner.max_iter,
            patience=1,
        )

    def _iterate(self, method: Stepper, best: Point, notes: dict[str, Any], tol: float) -> Iterator[Point]:
        """The lowest point so far that meets `sigma`; or, until there is one, the latest."""
        model, inner_notes, model.is_late = self._model, dict[str, Any](), self.is_late
        bound, failures, least = 0.0, 0, np.full(2, np.inf)
        strengths = Strengths(self._greatest_slope(), self._length(self._b), self._sigma, notes)
        first = model.at_strength(strengths.strength)
        stage = Stage(first, first.revalued(best.cache), np.zeros(len(self._b)))
        while True:
            for is_last in self._roughly(method, stage, inner_notes, tol):
                found = self._judged(stage)
                bound = max(bound, found.bound)
                best = self._better(best, stage.point, found, bound + tol * found.norm)
                gap = max(best.objective - bound, 0.0) + ROUNDING * best.objective
                stationarity = stage.problem.examine(stage.point).stationarity
                certificate = Certificate(gap if self._is_met(best) else None, stationarity)
                yield replace(best, certificate=certificate, is_stage=failures < _MOST_FAILURES)
                # A stage is solved to a share of what its distance from sigma does to the norm.
                effect = abs(found.residual - self._sigma) * found.multiplier
                if is_last or found.gap <= PURSUIT.forcing * max(effect, tol * found.norm):
                    break
            errors = np.array([abs(found.residual - self._sigma), gap if self._is_met(best) else np.inf])
            failures, least = 0 if (errors < 0.99 * least).any() else failures + 1, np.minimum(errors, least)
            if not self._is_met(best) and (
                strengths.has_levelled(found.residual) or failures == _MOST_FAILURES
            ):
                self._check_reach(stage.point, self._limit)
            # Aiming a little inside makes the points feasible in the end, at a cost within `tol`.
            slack = PURSUIT.inside * tol * found.norm / max(found.multiplier, 1e-300)
            aim = max(self._limit - slack, self._limit / 2) if self._sigma else 0.0
            is_far = not self._is_met(best) or effect > tol * found.norm
            size = found.multiplier * stage.problem.strength
            stage = self._next(stage, found, *strengths.next(found.residual, size, aim, is_far))

    def _greatest_slope(self) -> float:
        model = self._model
        return self.ranks.most(model.penalty.gauge(model.columns.all_slopes(model.origin))) or 1.0

    def _roughly(self, method: Stepper, stage: Stage, notes: dict[str, Any], tol: float) -> Iterator[bool]:
        """Advances the stage's point without end. After each step: whether more would be in vain."""
        lowest, idle = (math.inf, math.inf), 0
        for count, point in enumerate(method.iterate(stage.problem, stage.point, notes, tol / 2)):
            stage.point = point
            if stage.point.is_unexamined():  # Continuation needs no help.
                continue
            found = stage.problem.examine(stage.point)
            if found.estimated_gap is not None and found.stationarity < lowest[1] / 2:
                stage.point.certificate = stage.problem.refine(stage.point, False)
            is_better = (
                stage.point.objective < lowest[0] * (1 - ROUNDING) or found.stationarity < 0.9 * lowest[1]
            )
            lowest = (
                min(lowest[0], stage.point.objective),
                min(lowest[1], found.stationarity) if is_better else lowest[1],
            )
            idle = 0 if is_better else idle + 1
            yield idle >= method.patience / 4 or count >= _MOST_PATIENCE * method.patience

    def _judged(self, stage: Stage) -> Iterate:
        """The stage's bound is `(b + shift)' u - |u|^2 / 2 - strength g*(A'y)`; ours has that last term."""
        point, strength = stage.point, stage.problem.strength
        certificate, image = stage.problem.examine(point), point.cache.loss.z() + stage.shift
        multiplier = math.sqrt(2 * point.cache.loss.value) / strength
        found = Iterate(point.cache.penalty / strength, image, self._length(self._b - image), multiplier)
        if certificate.gap is None or certificate.dual is None or certificate.gap >= point.objective:
            return found
        u = certificate.dual.scale * certificate.dual.slope()
        size, shifted = self._length(u), self._dot(stage.shift, u)
        bound = point.objective - certificate.gap + size * (size / 2 - self._sigma) - shifted
        rounding = ROUNDING * (size * (size + self._sigma) + abs(shifted))
        return found._replace(gap=certificate.gap / strength, bound=(bound - rounding) / strength)

    def _better(self, best: Point, point: Point, found: Iterate, enough: float) -> Point:
        """The point to report. It gets a fresh product if those are rough, or its norm is low `enough`."""
        model, x, image, residual = self._model, point.x, found.image, found.residual
        # Near the solution, scaling `x` trades the norm for the residual at just the best rate.
        if self._sigma and (factor := self._factor(image, self._limit * (1 - ROUNDING))) is not None:
            scaled = factor * x
            if not model.column_ranks.most((model.arranged.clip(scaled) != scaled).any()):
                x, image, residual = scaled, factor * image, self._limit
        if self._is_met(best) and residual > self._limit:
            return best
        new = self._of(model.valued(x, image))
        if self._is_met(new) and (new.objective <= enough or model.rounding > ROUNDING):
            new = self._verified(x)
        is_better = not self._is_met(best) or (self._is_met(new) and new.objective < best.objective)
        return new if is_better else best

    def _verified(self, x: Floats) -> Point:
        """Updates, or an operator's rounding, may have hidden an excess, which a longer `x` takes away."""
        model, point = self._model, self._of(self._model.valued(x))
        excess = math.sqrt(2 * point.cache.cache.loss.value) - self._limit
        if (
            excess > 0
            and (factor := self._factor(point.cache.cache.loss.z(), self._limit - 3 * excess)) is not None
        ):
            return self._of(model.valued(model.arranged.clip(factor * x)))
        return point

    def _factor(self, image: Floats, aim: float) -> float | None:
        """The least multiple of the predictions whose residual is `aim`, if there is one."""
        residual = self._b - image
        excess, fall, square = (
            self._dot(residual, residual) - aim**2,
            self._dot(residual, image),
            self._dot(image, image),
        )
        if fall <= 0 or fall**2 < square * excess:
            return None
        return max(1 + excess / (fall + math.sqrt(fall**2 - square * excess)), 0.0)

    def _next(self, stage: Stage, found: Iterate, strength: float, lam: float) -> Stage:
        shift = (strength - lam) / stage.problem.strength * stage.point.cache.loss.slope()
        problem = self._model.at_strength(strength)
        if not (lam < strength or self._model.row_ranks.most(stage.shift.any())):
            return Stage(problem, problem.revalued(stage.point), shift)
        problem.plan.count("multiplier_steps")
        problem = problem.at_offset(-shift)
        return Stage(problem, problem.valued(stage.point.x, found.image - shift), shift)

    def solution(self, point: Point) -> tuple[Floats, Any]:
        return self._model.solution(point.cache)

    def can_do_without_gap(self, point: Point, start: Point, tol: float) -> bool:
        return False

    def fingerprint(self) -> tuple[str, Floats]:
        identity, sums = self._model.fingerprint()
        return digest([identity, "basis pursuit", self._sigma]), sums

    def about(self) -> dict[str, Any]:
        return self._model.about()

    def passes(self) -> float:
        return self._model.passes()

    def counts(self) -> dict[str, int]:
        return self._model.counts()
