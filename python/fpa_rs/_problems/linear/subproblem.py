"""The linear model's subproblem, which the kernels solve."""

from typing import Any

from ... import _native
from ..._base import memory
from ..._base.types import Indices
from ..contract import Move, Point
from ..penalised import Standing, Subproblem

#: The bytes of the solvers' vectors, for each column of the working set; and those that groups add.
_COLUMN_BYTES, _GROUPED_BYTES = 400, 250


class LinearSubproblem(Subproblem):
    """Its `problem` is a `LinearObjective`."""

    def __init__(self, problem: Any) -> None:
        data = problem.data
        rows, columns = data.rows.total * data.loss.outputs, data.layout.total
        spare = problem.ranks.spare_memory(64.0 * columns * (columns + 2 * rows))
        # Ranks that each solve the same reduced problem must not stop at different places.
        is_late = problem.is_late if data.ranks.size == problem.ranks.size else None
        self._solver = _native.Subproblem(
            problem.columns, data.layout.edges, data.A.nbytes, data.lanes, spare, is_late
        )

    def respond(self, problem: Any, point: Point, blocks: Indices, standing: Standing) -> Move:
        columns = len(blocks) * problem.shape.width
        each = _COLUMN_BYTES + _GROUPED_BYTES * problem.shape.has_groups
        memory.require(each * columns, f"a working set of {columns:,.0f} columns")
        return Move(
            *self._solver.respond(
                problem.columns, problem.penalty, blocks, point.x, point.cache.loss, standing
            )
        )

    def restart(self) -> None:
        self._solver.restart()
