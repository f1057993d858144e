"""The linear model as methods and the driver see it: starts, certificates and solutions."""

import math
from typing import Any

import numpy as np

from ..._base.types import Floats, Indices
from ..._parallel.ranks import digest
from ..contract import Certificate, Choices, Point, Problem, Responder
from . import correction
from .objective import LinearObjective
from .responder import LinearResponder


class LinearProblem(LinearObjective, Problem):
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
        else:
            self.row_ranks.agree(x0=x)
            # A column that cannot change the loss belongs where the penalty is least.
            x = np.where(self.columns.squares() > 0, self._inward(self.data.layout.own("x0", x)), 0.0)
        x = arranged.clip(x)
        point = self.valued(x, fit=None if self.column_ranks.most(x.any()) else self.origin)
        if not math.isfinite(point.objective):
            raise ValueError("the objective overflows at the start: x0, bounds or the penalty are too large")
        return point

    def certify(self, point: Point) -> Certificate:
        found = self.pass_at(point)
        gap = self.gap(point, None, found.scale, found.share)
        if self.free is not None:
            return correction.certify(self, point, found, gap)
        witness = point.cache.loss.slope, found.scale
        return Certificate(
            min(gap, point.objective), found.stationarity, self.estimated_gap(found, gap), False, witness
        )

    def responder(self, choices: Choices) -> Responder:
        return LinearResponder(self, choices)

    def refine(self, point: Point, is_final: bool) -> Certificate:
        found = correction.refine(self, point, self.examine(point), is_final)
        # A run that is ending anyway may as well have the bound that always holds: no objective is negative.
        is_open = is_final and found.gap is None and not found.no_minimiser
        return found._replace(gap=point.objective) if is_open else found

    def initial_stationarity(self, start: Point) -> float:
        # Measured from the default start, so that a warm start is not held to a stricter test.
        return self.examine(self.point(None)).stationarity or self.examine(start).stationarity

    def can_do_without_gap(self, point: Point, start: Point, tol: float) -> bool:
        # Only a perfect fit has no gap to find; on ill-conditioned data, a small gradient proves little.
        return point.objective <= max(tol, 1e-12) ** 2 * (self.origin.value or start.objective)

    def solution(self, point: Point) -> tuple[Floats, float]:
        return self.column_ranks.concatenate(self._outward(point.x)), point.cache.loss.intercept

    def nonzeros(self, point: Point) -> tuple[Indices, Floats]:
        """Not collective: this rank's nonzeros' columns, as the caller numbers them, and their values."""
        x = self._outward(point.x)
        columns = (x != 0).nonzero()[0]
        return columns + self.data.layout.start, x[columns]

    def total(self, own: float) -> float:
        return self.column_ranks.total(own)

    def passes(self) -> float:
        return self.ranks.total(self.columns.passes * self.data.layout.count) / self.data.layout.total

    def fingerprint(self) -> tuple[str, Floats]:
        return self._fingerprint(self.arranged.describe(), 1.0)

    def _fingerprint(self, penalty: Any, scales: Any) -> tuple[str, Floats]:
        """`A` is known by random projections of its columns' directions, and their sizes times `scales`."""
        data, random = self.data, np.random.RandomState(0)  # The legacy generator's stream never changes.
        probe = random.standard_normal(data.rows.total)[data.rows.start : data.rows.stop] * (
            data.row_weights() > 0
        )
        sizes = np.sqrt(self.columns.squares() + data.rows.total * self.columns.means() ** 2)
        sizes[sizes == 0] = 1.0
        features = (self.columns.dots(probe) / sizes, np.log(sizes * self.arranged.arrange(scales)))
        whole = np.array(
            [self.column_ranks.concatenate(self.arranged.restore(feature)) for feature in features]
        )
        sums = (whole * random.standard_normal(whole.shape)).sum(axis=1) / math.sqrt(data.layout.total)
        rows = [None if part is None else self.row_ranks.concatenate(part) for part in (data.b, data.weights)]
        return digest([*rows, data.loss.name, data.intercept, penalty]), sums
