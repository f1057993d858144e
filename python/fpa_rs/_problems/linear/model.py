"""The linear model as the driver and its caller see it: starts, solutions and descriptions."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ..._base.types import Floats, Indices, Mask
from ..._matrices.complex import Doubled
from ..._parallel.ranks import digest
from ..._penalties.terms import Terms
from ..contract import ROUNDING, Point
from ..penalised import Penalised
from .composite import Composite


class LinearModel(Composite, Penalised):
    #: The relative error of an objective, which no gap can be below.
    rounding = ROUNDING

    @abstractmethod
    def with_terms(self, terms: Terms, live: Mask) -> "LinearModel":
        """Under other terms with the same groups, in which only the kernels' `live` columns move."""

    @abstractmethod
    def _features(self, probe: Floats) -> list[Floats]:
        """Numbers for each of this rank's columns that tell it from others, given a vector along the rows."""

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
            x = np.where(self.columns.squares() > 0, self._inward(self.data.layout.own("x0", x.ravel())), 0.0)
        x = arranged.clip(x)
        point = self.valued(x, fit=None if self.column_ranks.most(x.any()) else self.origin)
        if not point.objective < 1e240:
            raise ValueError("the objective overflows at the start: x0, bounds or the penalty are too large")
        return point

    def initial_stationarity(self, start: Point) -> float:
        # Measured from the default start, so that a warm start is not held to a stricter test.
        return self.examine(self.point(None)).stationarity or self.examine(start).stationarity

    def can_do_without_gap(self, point: Point, start: Point, tol: float) -> bool:
        # Only a perfect fit has no gap to find; on ill-conditioned data, a small gradient proves little.
        return not self.is_convex or point.objective <= max(tol, 1e-12) ** 2 * (
            self.origin.value or start.objective
        )

    def solution(self, point: Point) -> tuple[Floats, Any]:
        x, outputs = self.column_ranks.concatenate(self._outward(point.x)), self.data.loss.outputs
        intercepts = self.intercepts(point)
        return (x, intercepts[0]) if outputs == 1 else (x.reshape(-1, outputs), np.array(intercepts))

    def intercepts(self, point: Point) -> list[float]:
        """Those of classes matter only up to a shift, and are given with a mean of zero."""
        intercepts, loss = point.cache.loss.intercepts, self.data.loss
        mean = sum(intercepts) / len(intercepts) if loss.classifies and loss.outputs > 1 else 0.0
        return [intercept - mean for intercept in intercepts]

    def about(self) -> dict[str, Any]:
        data = self.data
        spreads = self.column_ranks.concatenate(
            self._spreads()[:: data.loss.outputs * (1 + isinstance(data.A, Doubled))].copy()
        )
        about = {"loss": data.loss.name, "classes": data.loss.classes, "names": data.names}
        return about | {"spreads": spreads, "has_offset": data.has_offset}

    def _spreads(self) -> Floats:
        return self.arranged.restore(np.sqrt(self.columns.squares() / self.data.total_weight))

    def nonzeros(self, point: Point) -> tuple[Indices, Floats]:
        x = self._outward(point.x)
        columns = (x != 0).nonzero()[0]
        return columns + self.data.layout.start, x[columns]

    def total(self, own: float) -> float:
        return self.column_ranks.total(own)

    def _own_counts(self) -> dict[str, int]:
        return self.plan.counts()

    def is_revised(self) -> bool:
        return bool(self.ranks.most(self.data.is_revised or self.data.loss.is_revised))

    def fingerprint(self) -> tuple[str, Floats]:
        return self._fingerprint(self.arranged.describe())

    def _fingerprint(self, penalty: Any) -> tuple[str, Floats]:
        """`A` is known by random projections of its `_features`."""
        data, random = self.data, np.random.RandomState(0)  # The legacy generator's stream never changes.
        probe = random.standard_normal(data.rows.total)[data.rows.start : data.rows.stop] * (
            data.row_weights() > 0
        )
        probe = np.tile(probe, data.loss.outputs)
        whole = np.array(
            [
                self.column_ranks.concatenate(self.arranged.restore(feature))
                for feature in self._features(probe)
            ]
        )
        sums = (whole * random.standard_normal(whole.shape)).sum(axis=1) / math.sqrt(data.layout.total)
        rows = [None if part is None else self.row_ranks.concatenate(part) for part in (data.b, data.weights)]
        rest: list[Any] = [*data.loss.settings()]
        rest += ["complex"] * data.is_complex
        if data.offset is not None:
            rest.append(self.row_ranks.concatenate(np.ascontiguousarray(data.by_row(data.offset))))
        return digest([*rows, data.loss.name, data.intercept, penalty, *rest]), sums
