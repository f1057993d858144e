"""`sum_i w_i loss(a_i . x + intercept + offset_i, b_i) + penalty(x)` across ranks, however `A` is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ... import _native
from ..._base.types import Floats, Mask
from ..._penalties.terms import Arranged
from ..contract import ROUNDING, Move, Point, reached
from ..plan import Shape
from .data import Data


@dataclass(slots=True)
class Cache:
    loss: _native.Evaluation
    #: The penalty's value, and the strength at which it has that.
    penalty: float
    strength: float
    is_rescaled: bool = False


class Composite:
    """Its points, and the moves between them. Every method is collective."""

    #: As `Problem` has it.
    is_late: Callable[[], bool] | None = None
    #: This rank's part of `A`, as `_native.Columns` or `Probed`.
    columns: Any

    def __init__(self, data: Data, arranged: Arranged) -> None:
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
        #: The penalty is `strength` times that of `arranged`.
        self.penalty, self.strength = arranged.native, 1.0
        #: Which of this rank's columns have no penalty; None if no rank has any.
        self.free: Any = _unpenalised(arranged)

    def at_strength(self, lam: float) -> Self:
        other = self._copy()
        other.strength, other.penalty = lam, self.arranged.native.scaled(lam)
        if lam == 0 or self.strength == 0:
            other.free = _unpenalised(self.arranged, everywhere=lam == 0)
        return other

    def at_offset(self, offset: Floats) -> Self:
        """The problem with another offset, sharing all that has been read."""
        other = self._copy()
        other.data, other.origin = self.data._replace(offset=offset), self.datafit.evaluate(offset)
        return other

    def _copy(self) -> Self:
        other = object.__new__(type(self))  # `copy.copy` would be a tenth of a small path's time.
        other.__dict__ = vars(self).copy()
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

    def blur(self, fit: _native.Evaluation) -> float:
        """The length of what the predictions' rounding does to the slope."""
        data, weights = self.data, self.data.row_weights()
        # An exponential's own rounding is like that of a prediction of 1.
        sizes = (
            (data.loss.link != "identity" or data.loss.joins_rows)
            + np.abs(data.by_row(fit.z()))
            + np.abs(fit.intercepts)
        )
        errors = (data.by_row(fit.curvature()) * sizes).T / np.sqrt(np.where(weights > 0, weights, 1.0))
        return ROUNDING * math.sqrt(self.row_ranks.total(float(np.vdot(errors, errors))))

    def is_out_of_time(self) -> bool:
        return self.is_late is not None and bool(self.ranks.most(self.is_late()))


def _unpenalised(arranged: Arranged, everywhere: bool = False) -> Mask | None:
    """Collective: this rank's unpenalised columns that can move, or None if no rank has any."""
    terms = arranged.terms
    free = (everywhere | (terms.l1 + terms.l2 + terms.group_strengths() == 0)) & (terms.lower < terms.upper)
    is_any = free.any() if isinstance(free, np.ndarray) else free
    return arranged.spread(free) if arranged.layout.ranks.most(is_any) else None


def informative(gap: float, point: Point) -> float | None:
    """A bound of zero on the optimum always holds, but no run could meet `tol` by it."""
    return gap if gap < (1 - 1e-6) * point.objective or gap == 0 else None
