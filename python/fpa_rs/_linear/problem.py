"""`sum_i w_i loss(a_i . x + intercept, b_i) + penalty(x)` on the kernels, across ranks."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._parallel.ranks import digest
from .._problem import ROUNDING, Certificate, Choices, Move, Point, Problem, Responder, reached
from .._terms import Arranged
from .._types import Floats, Indices
from . import unpenalised
from .data import Data
from .matrix import arrays_of, explain_unusable
from .responder import LinearResponder

#: A gap this many times what the stationarity suggests is worth a correction of its dual point.
_UNEXPECTED = 1e3


class Survey(NamedTuple):
    """What a pass has found; `_native.Columns.survey` says what the terms are."""

    scale: float
    #: The penalty's share of the gap, apart from its value, per unit of `scale`.
    share: float
    unproven: float
    stationarity: float
    #: This rank's blocks that are away from zero or near to leaving it, and their scores.
    blocks: Indices
    scores: Floats
    response: Move


@dataclass(slots=True)
class State:
    fit: _native.Evaluation
    penalty: float


class LinearProblem(Problem):
    def __init__(self, data: Data, arranged: Arranged) -> None:
        self.data, self.arranged, self.ranks = data, arranged, data.layout.ranks
        self.fit = _native.Fit(data.loss.name, data.b, data.weights, data.intercept, data.team)
        self._origin = self.fit.evaluate(np.zeros(len(data.b)))
        matrix = _native.Matrix(arrays_of(data.A), data.A.shape, arranged.order)
        self.columns = _native.Columns(matrix, self.fit, arranged.native, self._origin)
        if (column := self.columns.find_unusable()) is not None:
            raise explain_unusable(data.A, column if arranged.order is None else int(arranged.order[column]))
        self._surveyed: tuple[Point, Survey] | None = None
        #: The penalty is `strength` times that of `arranged`.
        self.penalty, self.strength = arranged.native, 1.0
        #: Which of this rank's columns have no penalty; None if no rank has any.
        self.free: Any = unpenalised.find(arranged)

    def with_strength(self, lam: float, point: Point) -> Point:
        """Makes the penalty `lam` times the first, and returns `point` as it is then."""
        if lam == 0 or self.free is not None:
            self.free = unpenalised.find(self.arranged, everywhere=lam == 0)
        self.penalty, self.strength = self.arranged.native.scaled(lam), lam
        return self.valued(point.x, fit=point.state.fit)

    def valued(self, x: Floats, z: Floats | None = None, fit: _native.Evaluation | None = None) -> Point:
        """The point at `x`, from what is known already: its predictions, their evaluation, or nothing."""
        fit = fit or self.fit.evaluate(self.predictions(x) if z is None else z)
        penalty = self.ranks.total(self.penalty.value(x))
        return Point(x, fit.value + penalty, state=State(fit, penalty))

    def predictions(self, x: Floats) -> Floats:
        entries = np.flatnonzero(x != 0)
        return self.ranks.sum(self.columns.product(entries, x[entries]))

    def _inward(self, x: Floats) -> Floats:
        """This rank's `x` as the kernels have it, from the caller's."""
        return self.arranged.arrange(x)

    def _outward(self, x: Floats) -> Floats:
        """A copy of this rank's `x` as the caller has it."""
        return self.arranged.restore(x)

    def point(self, x: Floats | None) -> Point:
        arranged, count = self.arranged, self.data.layout.count
        if x is None:
            x = np.zeros(count)
        else:  # A column that cannot change the loss belongs where the penalty is least.
            x = np.where(self.columns.squares() > 0, self._inward(self.data.layout.own("x0", x)), 0.0)
        x = arranged.clip(x)
        point = self.valued(x, fit=None if self.ranks.most(x.any()) else self._origin)
        if not math.isfinite(point.objective):
            raise ValueError("the objective overflows at the start: x0, bounds or the penalty are too large")
        return point

    def move(self, point: Point, move: Move) -> Point:
        step = self.columns.product(move.entries, move.values - point.x[move.entries])
        pending = self.ranks.start_sum(step)
        x, *own = self.penalty.step(point.x, move.entries, move.values)
        penalty, penalty_change = map(sum, self.ranks.share(*own))
        pending.wait()
        fit, change = self.fit.advance(point.state.fit, step)
        if fit.is_worn:
            fit = self.fit.evaluate(self.predictions(x))
        return reached(point, x, fit.value + penalty, change + penalty_change, State(fit, penalty))

    def sweep(self, x: Floats, fit: _native.Evaluation, u: Floats | None, steps: Floats | None) -> Survey:
        """One pass against the dual point `u`, which is by default the loss's slope."""
        self._surveyed = None
        own, listed, response = self.columns.survey(self.penalty, x, fit, u, steps)
        scales, shares, unproven, squares = self.ranks.share(*own)
        return Survey(
            min(scales), sum(shares), sum(unproven), math.sqrt(sum(squares)), *listed, Move(*response)
        )

    def survey(self, point: Point, steps: Floats | None = None) -> Survey:
        """The pass at `point`, with responses of the lengths `steps`. The last one is remembered."""
        if steps is not None or self._surveyed is None or self._surveyed[0] is not point:
            self._surveyed = point, self.sweep(point.x, point.state.fit, None, steps)
        return self._surveyed[1]

    def gap(self, point: Point, u: Floats | None, scale: float, share: float) -> float:
        """The duality gap to `scale * u`, as the loss's Fenchel-Young gap plus the penalty's."""
        gap = self.fit.gap(point.state.fit, u, scale) + point.state.penalty + scale * share
        return max(gap, 0.0) + ROUNDING * point.objective if gap < math.inf else math.inf

    def certify(self, point: Point) -> Certificate:
        survey = self.survey(point)
        gap = self.gap(point, None, survey.scale, survey.share)
        if self.free is not None:
            return unpenalised.certify(self, point, survey, gap)
        return Certificate(min(gap, point.objective), survey.stationarity, self.prospect(survey, gap))

    def prospect(self, survey: Survey, gap: float) -> float | None:
        """The gap that the stationarity suggests, if a huge column keeps the true one far above."""
        expected = survey.stationarity * math.sqrt(2 * self._origin.value)
        return expected if survey.scale < 1 and gap > _UNEXPECTED * expected else None

    def subproblem(self) -> _native.Subproblem:
        rows, columns = len(self.data.b), self.data.layout.total
        memory = self.ranks.spare_memory(64.0 * columns * (columns + 2 * rows))
        return _native.Subproblem(self.columns, self.data.layout.edges, memory)

    def responder(self, choices: Choices) -> Responder:
        return LinearResponder(self, choices)

    def settle(self, point: Point, hurry: bool) -> Certificate:
        found = unpenalised.settle(self, point, hurry)
        # A run that is ending anyway may as well have the bound that always holds: no objective is negative.
        is_open = hurry and found.gap is None and not found.no_minimiser
        return found._replace(gap=point.objective) if is_open else found

    def yardstick(self, start: Point) -> float:
        # Measured from the default start, so that a warm start is not held to a stricter test.
        return self.examine(self.point(None)).stationarity or self.examine(start).stationarity

    def can_do_without_gap(self, point: Point, start: Point, tol: float) -> bool:
        # Only a perfect fit has no gap to find; on ill-conditioned data, a small gradient proves little.
        return point.objective <= max(tol, 1e-12) ** 2 * (self._origin.value or start.objective)

    def solution(self, point: Point) -> tuple[Floats, float]:
        return self.ranks.concatenate(self._outward(point.x)), point.state.fit.intercept

    def nonzeros(self, point: Point) -> tuple[Indices, Floats]:
        """The solution's nonzeros on all ranks, and their columns as the caller numbers them."""
        x = self._outward(point.x)
        columns = (x != 0).nonzero()[0]
        return self.ranks.concatenate(columns + self.data.layout.start), self.ranks.concatenate(x[columns])

    def total(self, own: float) -> float:
        return self.ranks.total(own)

    def passes(self) -> float:
        return self.ranks.total(self.columns.passes * self.data.layout.count) / self.data.layout.total

    def fingerprint(self) -> tuple[str, Floats]:
        return self._fingerprint(self.arranged.describe(), 1.0)

    def _fingerprint(self, penalty: Any, scales: Any) -> tuple[str, Floats]:
        """`A` is known by random projections of its columns' directions, and their sizes times `scales`."""
        data, random = self.data, np.random.RandomState(0)  # The legacy generator's stream never changes.
        probe = random.standard_normal(len(data.b))
        if data.weights is not None:
            probe *= data.weights > 0
        sizes = np.sqrt(self.columns.squares() + len(probe) * self.columns.means() ** 2)
        sizes[sizes == 0] = 1.0
        features = (self.columns.dots(probe) / sizes, np.log(sizes * self.arranged.arrange(scales)))
        whole = np.array([self.ranks.concatenate(self.arranged.restore(feature)) for feature in features])
        sums = (whole * random.standard_normal(whole.shape)).sum(axis=1) / math.sqrt(data.layout.total)
        return digest([data.b, data.weights, data.loss.name, data.intercept, penalty]), sums
