"""Scopes: the blocks that may matter down to some strength, to which passes keep for a while.

Several points of a path are then solved without reading the rest of `A`, and one read confirms them all.
"""

from collections.abc import Sequence

from ..._base.types import Floats
from ..._matrices.matrix import mapped_bytes
from ..contract import Certificate, Point
from .objective import LinearObjective

#: Slopes are taken to move by at most this share of the strength's change. Each failure adds the second.
_DRIFT, _CAUTION = 0.7, 0.25
#: The most points that one read confirms, and the share of `A`'s bytes that their dual points may take.
_MOST_POINTS, _POINTS_SHARE = 24, 1 / 16
#: A scope may have this share of the entries. A copy of it may take that of the bytes, or else so many.
_SHARE, _COPY_SHARE, _COPY_BYTES = 0.3, 1 / 10, 32e6
#: The share of the spare memory that a scope may fill, if `A` is a file.
_RESIDENT_SHARE = 0.4
#: A rank's pass that is less work than this is not worth sparing, in nanoseconds.
_LEAST_WORK = 300e3


class Scope:
    """Every method is collective."""

    def __init__(self, problem: LinearObjective) -> None:
        self._problem, self._drift, ranks, data = problem, _DRIFT, problem.ranks, problem.data
        entries, work, is_scattered = problem.columns.size
        own = entries / problem.row_ranks.size, work, is_scattered, data.A.nbytes, mapped_bytes(data.A)
        self._entries, work, scattered, size, mapped = map(sum, ranks.share(*own))
        self._copies, self.is_worthwhile = is_scattered, work > _LEAST_WORK * ranks.size
        spare = ranks.size * ranks.spare_memory(size / ranks.size) if mapped or scattered else size
        is_streamed = mapped > spare  # `A` is a file that the memory cannot hold.
        self._most = self._entries * min(_SHARE, _RESIDENT_SHARE * spare / mapped if is_streamed else 1)
        if scattered:
            self._most = min(
                self._most,
                min(max(_COPY_SHARE * size, _COPY_BYTES) / data.lanes, _RESIDENT_SHARE * spare) / 8,
            )
        self._points = int(
            min(max(_POINTS_SHARE * size / (16 * data.rows.total * data.loss.outputs), 4), _MOST_POINTS)
        )

    def narrow_for(self, point: Point, lam: float, ahead: Floats) -> int:
        """From the solution at `lam`, narrows for the first of the strengths `ahead`.

        Returns for how many.
        """
        count = min(len(ahead), self._points)
        while count and not self._narrow(point, ahead[count - 1] - self._drift * (lam - ahead[count - 1])):
            count = 2 * count // 3
        return count

    def _narrow(self, point: Point, strength: float) -> bool:
        """To the blocks that would be away from zero at `strength`, unless those are too many."""
        if strength <= 0:
            return False
        problem, penalty = self._problem, self._problem.arranged.native.scaled(strength)
        entries = problem.column_ranks.total(problem.columns.scope_entries(penalty, point.x))
        if entries <= self._most:
            problem.columns.narrow(penalty, point.x, entries / self._entries, self._copies)
            problem.forget_pass()
        return entries <= self._most

    def widen(self, found: Sequence[tuple[float, Certificate]]) -> int:
        """Returns how many certificates in a row, each `found` at a strength, hold for the whole problem."""
        problem = self._problem
        witnesses = [(c.witness[0](), lam / max(c.witness[1], 1e-9)) for lam, c in found]
        count = int(-problem.column_ranks.most(-problem.columns.widen(problem.arranged.native, witnesses)))
        problem.forget_pass()
        self._drift += _CAUTION * (count < len(found))
        return count
