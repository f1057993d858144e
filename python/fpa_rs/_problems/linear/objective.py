"""The linear model on a stored matrix, whose columns the kernels read in passes."""

import math
from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._base.types import Floats, Indices, Mask
from ..._matrices.complex import Doubled
from ..._matrices.matrix import view_of
from ..._penalties.terms import Arranged
from ..contract import ROUNDING, Move, Point
from ..penalised import Candidates
from .composite import Composite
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


class LinearObjective(Composite):
    """Every method is collective."""

    columns: _native.Columns

    def __init__(
        self, data: Data, arranged: Arranged, like: tuple[_native.Columns, Mask] | None = None
    ) -> None:
        """`like` has the same matrix, already checked, and says which of its columns can move here."""
        super().__init__(data, arranged)
        outputs = data.loss.outputs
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

    def _explain_unusable(self, column: int, order: Indices | None) -> ValueError:
        values = self.row_ranks.concatenate(
            self.columns.block((0, self.data.rows.count), np.array([column]))[0]
        )
        column, each = column if order is None else int(order[column]), 1 + isinstance(self.data.A, Doubled)
        column //= each
        if not np.isfinite(values).all():
            row = np.flatnonzero(~np.isfinite(values))[0]
            kind = "NaN" if np.isnan(values[row]) else "infinity"
            return ValueError(f"A must be finite, but has {kind} in row {row // each}, column {column}")
        size = np.abs(values).max()
        return ValueError(
            f"column {column} of A has entries of size {size:.0e}, too large or small to square: rescale it"
        )

    def pass_against(
        self, x: Floats, fit: _native.Evaluation, u: Floats | None, steps: Floats | None
    ) -> Pass:
        """One pass against the dual point `u`, which is by default the loss's slope."""
        self.forget_pass()
        # Where a correction makes the slope orthogonal to the unpenalised columns, it mends its rounding too.
        blur = 0.0 if self.free is None or self.data.loss.is_linearised else self.blur(fit)
        own = self.columns.run_pass(self.penalty, x, fit, u, blur, steps)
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
