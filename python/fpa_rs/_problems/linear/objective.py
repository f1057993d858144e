"""`sum_i w_i loss(a_i . x + intercept + offset_i, b_i) + penalty(x)` on the kernels, across ranks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ... import _native
from ..._base.types import Floats, Indices, Mask
from ..._matrices.matrix import view_of
from ..._penalties.terms import Arranged
from ..contract import ROUNDING, Move, Point, reached
from ..penalised import Candidates
from ..plan import Shape
from .data import Data
from .subproblem import LinearSubproblem

#: A gap this many times what the stationarity suggests is worth a correction of its dual point.
_UNEXPECTED = 1e3


@dataclass(slots=True)
class Pass(Candidates):
    #: The penalty's share of the gap, apart from its value, per unit of `scale`.
    share: float
    #: The share of unpenalised columns, which no scaling removes.
    unproven: float
    stationarity: float
    response: Move


@dataclass(slots=True)
class Cache:
    loss: _native.Evaluation
    #: The penalty's value, and the strength at which it has that.
    penalty: float
    strength: float
    is_rescaled: bool = False


class LinearObjective:
    """Its points, the moves between them, and the passes at them. Every method is collective."""

    #: As `Problem` has it.
    is_late: Callable[[], bool] | None = None

    def __init__(
        self, data: Data, arranged: Arranged, like: tuple[_native.Columns, Mask] | None = None
    ) -> None:
        """`like` has the same matrix, already checked, and says which of its columns can move here."""
        self.data, self.arranged, self.plan = data, arranged, data.plan
        self.ranks = data.ranks if data.reduction is None else data.reduction.source.ranks
        #: The ranks over which sums of columns go, and those for sums of rows.
        self.column_ranks, self.row_ranks = data.layout.ranks, data.rows.ranks
        outputs = data.loss.outputs
        self.shape = Shape(
            rows=data.weighted_rows * outputs,
            columns=data.layout.total,
            blocks=arranged.block_layout.total,
            outputs=outputs,
            is_quadratic=data.loss.is_quadratic,
            is_piecewise_quadratic=data.loss.is_piecewise_quadratic,
            has_groups=arranged.terms.groups is not None,
            has_concave_penalty=arranged.terms.concave is not None,
        )
        self.datafit = data.loss.datafit(data.b, data.weights, data.intercept, data.team)
        #: The loss where `x` is zero.
        self.origin = self.datafit.evaluate(
            np.zeros(len(data.b) * outputs) if data.offset is None else data.offset
        )
        if not self.origin.value < 1e240:
            raise ValueError(
                "the loss overflows at the start: the offset is too large. Should it be a logarithm?"
            )
        if like is not None:
            self.columns = like[0].under(np.flatnonzero(like[1]), self.datafit, arranged.native, self.origin)
        else:
            order = None if arranged.order is None else arranged.order[::outputs] // outputs
            self.columns = _native.Columns(
                view_of(data.A, order), self.datafit, arranged.native, self.origin, data.plan.native
            )
            if (column := self.columns.find_unusable()) is not None:
                raise self._explain_unusable(column // outputs, order)
        #: The last pass under its point, shared with this problem at other strengths.
        self._last_pass: dict[Point, Pass] = {}
        #: The penalty is `strength` times that of `arranged`.
        self.penalty, self.strength = arranged.native, 1.0
        #: Which of this rank's columns have no penalty; None if no rank has any.
        self.free: Any = _unpenalised(arranged)

    def _explain_unusable(self, column: int, order: Indices | None) -> ValueError:
        values = self.row_ranks.concatenate(
            self.columns.block((0, self.data.rows.count), np.array([column]))[0]
        )
        column = column if order is None else int(order[column])
        if not np.isfinite(values).all():
            row = np.flatnonzero(~np.isfinite(values))[0]
            kind = "NaN" if np.isnan(values[row]) else "infinity"
            return ValueError(f"A must be finite, but has {kind} in row {row}, column {column}")
        size = np.abs(values).max()
        return ValueError(
            f"column {column} of A has entries of size {size:.0e}, too large or small to square: rescale it"
        )

    def at_strength(self, lam: float) -> Self:
        other = object.__new__(type(self))  # `copy.copy` would be a tenth of a small path's time.
        other.__dict__ = vars(self).copy()
        other.strength, other.penalty = lam, self.arranged.native.scaled(lam)
        if lam == 0 or self.strength == 0:
            other.free = _unpenalised(self.arranged, everywhere=lam == 0)
        return other

    def revalued(self, point: Point) -> Point:
        known = point.cache
        if known.strength == 0 or known.is_rescaled or self.shape.has_concave_penalty:
            return self.valued(point.x, fit=known.loss)
        # This spares an exchange. Done once, it rounds no more than the gap allows for.
        penalty = known.penalty * (self.strength / known.strength)
        return Point(
            point.x, known.loss.value + penalty, cache=Cache(known.loss, penalty, self.strength, True)
        )

    def valued(self, x: Floats, z: Floats | None = None, fit: _native.Evaluation | None = None) -> Point:
        """The point at `x`, from what is known already: its predictions, their evaluation, or nothing."""
        fit = fit or (self._evaluate(x) if z is None else self.datafit.evaluate(z))
        penalty = self.column_ranks.total(self.penalty.value(x))
        return Point(x, fit.value + penalty, cache=Cache(fit, penalty, self.strength))

    def _evaluate(self, x: Floats) -> _native.Evaluation:
        z = self.predictions(x)
        return self.datafit.evaluate(z if self.data.offset is None else z + self.data.offset)

    def predictions(self, x: Floats) -> Floats:
        """Without the offset or the intercept."""
        entries = np.flatnonzero(x != 0)
        return self.column_ranks.sum(self.columns.product(entries, x[entries]))

    def move(self, point: Point, move: Move) -> Point:
        step = self.columns.product(move.entries, move.values - point.x[move.entries])
        self.column_ranks.start_sum(step)
        x, *own = self.penalty.step(point.x, move.entries, move.values)
        penalty, penalty_change = map(sum, self.column_ranks.share(*own))
        fit, change = self.datafit.advance(point.cache.loss, step)
        if fit.has_drifted:
            fit = self._evaluate(x)
        return reached(
            point, x, fit.value + penalty, change + penalty_change, Cache(fit, penalty, self.strength)
        )

    def extended(self, x: Floats, move: Move, length: float) -> Move:
        values, end = move.damped(x, length).values, x.copy()
        end[move.entries] = values * (values * move.values > 0)
        return Move(move.entries, self.arranged.clip(end)[move.entries])

    def pass_against(
        self, x: Floats, fit: _native.Evaluation, u: Floats | None, steps: Floats | None
    ) -> Pass:
        """One pass against the dual point `u`, which is by default the loss's slope."""
        self.forget_pass()
        own = self.columns.run_pass(self.penalty, x, fit, u, self._blur(fit), steps)
        scales, shares, unproven, squares, support, violators, listed = self.column_ranks.share(
            own.scale,
            own.share,
            own.unproven,
            own.squared_stationarity,
            own.support,
            own.violators,
            own.listed,
        )
        return Pass(
            scale=min(scales),
            support=sum(support),
            violators=sum(violators),
            listed=listed,
            blocks=own.blocks,
            scores=own.scores,
            share=sum(shares),
            unproven=sum(unproven),
            stationarity=math.sqrt(sum(squares)),
            response=Move(own.moved, own.responses),
        )

    def _blur(self, fit: _native.Evaluation) -> float:
        """What the predictions' rounding does to the slope, where only a refit makes that orthogonal."""
        if self.free is None or self.data.loss.is_linearised:
            return 0.0
        data, weights = self.data, self.data.row_weights()
        sizes = 1 + np.abs(data.by_row(fit.z())) + np.abs(fit.intercepts)
        errors = (data.by_row(fit.curvature()) * sizes).T / np.sqrt(np.where(weights > 0, weights, 1.0))
        return ROUNDING * math.sqrt(self.row_ranks.total(float(np.vdot(errors, errors))))

    def pass_at(self, point: Point, steps: Floats | None = None) -> Pass:
        """The pass at `point`, with responses of the lengths `steps`. The last one is remembered."""
        if steps is not None or point not in self._last_pass:
            self._last_pass[point] = self.pass_against(point.x, point.cache.loss, None, steps)
        return self._last_pass[point]

    def forget_pass(self) -> None:
        """To be called when screening changes what a pass reads."""
        self._last_pass.clear()

    def gap(self, point: Point, u: Floats | None, scale: float, share: float) -> float:
        """The duality gap to `scale * u`, as the loss's Fenchel-Young gap plus the penalty's."""
        gap = self.datafit.gap(point.cache.loss, u, scale) + point.cache.penalty + scale * share
        return max(gap, 0.0) + ROUNDING * point.objective if gap < math.inf else math.inf

    def estimated_gap(self, found: Pass, gap: float) -> float | None:
        """The gap that the stationarity suggests, if a huge column keeps the true one far above."""
        expected = found.stationarity * math.sqrt(2 * self.origin.value)
        return expected if found.scale < 1 and gap > _UNEXPECTED * expected else None

    def subproblem(self) -> LinearSubproblem:
        return LinearSubproblem(self)

    def linear_gain(self, start: Point, end: Point) -> float:
        return float(end.cache.loss.linear_fall + start.cache.penalty - end.cache.penalty)

    def is_out_of_time(self) -> bool:
        return self.is_late is not None and bool(self.ranks.most(self.is_late()))


def _unpenalised(arranged: Arranged, everywhere: bool = False) -> Mask | None:
    """Collective: this rank's unpenalised columns that can move, or None if no rank has any."""
    terms = arranged.terms
    free = (everywhere | (terms.l1 + terms.l2 + terms.group_strengths() == 0)) & (terms.lower < terms.upper)
    is_any = free.any() if isinstance(free, np.ndarray) else free
    return arranged.spread(free) if arranged.layout.ranks.most(is_any) else None
