"""Screening along a path: a strong rule for several strengths at once, and one KKT check for them all.

Those points are solved without reading the discarded columns of `A`. One read of these then confirms them.
"""

from collections.abc import Sequence

from ..._base.types import Floats
from ..._matrices.matrix import mapped_bytes
from ..contract import Certificate, Point
from ..penalised import Screening
from ..settings import SCREENING
from .objective import LinearObjective


class StrongRule(Screening):
    def __init__(self, problem: LinearObjective) -> None:
        self._problem, self._rate, ranks, data = problem, SCREENING.rate, problem.ranks, problem.data
        columns = problem.columns
        own = (
            columns.stored / problem.row_ranks.size,
            columns.is_row_major,
            data.A.nbytes,
            mapped_bytes(data.A),
        )
        self._entries, is_row_major, size, mapped = map(sum, ranks.share(*own))
        spare = ranks.size * ranks.spare_memory(size / ranks.size) if mapped or is_row_major else size
        room = SCREENING.memory_share * spare
        #: The most entries that may be kept. Those of a file that the memory cannot hold are to stay in it.
        self._most = self._entries * min(SCREENING.kept_share, room / mapped if mapped > spare else 1)
        if is_row_major:  # The kept columns are copied.
            copy_bytes = max(SCREENING.copy_share * size, SCREENING.copy_bytes) / data.lanes
            self._most = min(self._most, min(copy_bytes, room) / 8)
        point_bytes = 16 * data.rows.total * data.loss.outputs
        self._points = int(min(max(SCREENING.points_share * size / point_bytes, 4), SCREENING.most_points))

    def restrict(self, point: Point, lam: float, ahead: Floats) -> int:
        count = min(len(ahead), self._points)
        while count and not self._keep(point, ahead[count - 1] - self._rate * (lam - ahead[count - 1])):
            count = 2 * count // 3
        return count

    def _keep(self, point: Point, threshold: float) -> bool:
        """Keeps the support and the violators at the strength `threshold`, unless they are too many."""
        if threshold <= 0:
            return False
        problem, penalty = self._problem, self._problem.arranged.native.scaled(threshold)
        entries = problem.column_ranks.total(problem.columns.entries_kept(penalty, point.x))
        if entries <= self._most:
            problem.columns.screen(penalty, point.x, entries / self._entries)
            problem.forget_pass()
            problem.plan.count("screening")
        return entries <= self._most

    def check(self, found: Sequence[tuple[float, Certificate]]) -> int:
        problem = self._problem
        duals = [(c.dual.slope(), lam / max(c.dual.scale, 1e-9)) for lam, c in found if c.dual]
        count = int(
            -problem.column_ranks.most(-problem.columns.check_discarded(problem.arranged.native, duals))
        )
        problem.forget_pass()
        if count < len(found):
            self._rate += SCREENING.rate_rise
            problem.plan.count("failed_kkt_checks")
        return count
