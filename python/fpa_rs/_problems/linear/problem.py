"""The linear model as methods and the driver see it: starts, certificates and solutions."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.types import Floats, Indices
from ..._parallel.ranks import digest
from ..._penalties.terms import Arranged
from ..contract import Certificate, Choices, DualPoint, Point, Responder
from ..penalised import Screening, Selective
from ..plan import screens
from . import correction, refit
from .data import Data
from .objective import LinearObjective
from .reduction import Allowance
from .responder import LinearResponder
from .screening import StrongRule


class LinearProblem(LinearObjective, Selective):
    @cached_property
    def _mean_square(self) -> float:
        return self.total(self.columns.squares().sum()) / self.data.layout.total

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

    def certify(self, point: Point) -> Certificate:
        found = self.pass_at(point)
        if not self.is_convex:
            return Certificate(
                None, found.stationarity, math.inf, dual=DualPoint(point.cache.loss.slope, 1.0)
            )
        gap = self.gap(point, None, found.scale, found.share)
        if self.data.reduction is not None:
            allowance = self._allowance.at(point, self.strength)
            return Certificate(min(gap + allowance, point.objective), found.stationarity, allowance=allowance)
        if self.free is not None:
            return correction.certify(self, point, found, gap)
        dual = DualPoint(point.cache.loss.slope, found.scale)
        return Certificate(
            min(gap, point.objective), found.stationarity, self.estimated_gap(found, gap), dual=dual
        )

    def exact(self, point: Point) -> "tuple[LinearProblem, Point] | None":
        if self.data.reduction is None:
            return None
        self.plan.count("returns_to_rows")
        exact = self._on_rows().at_strength(self.strength)
        return exact, exact.point(self.solution(point)[0])

    def _on_rows(self) -> "LinearProblem":
        """The problem for which a reduced one stands in, at unit strength."""
        assert self.data.reduction is not None
        return self._with_data(self.data.reduction.source._replace(plan=self.plan))

    def _with_data(self, data: Data) -> "LinearProblem":
        return LinearProblem(data, Arranged(self.arranged.terms, data.layout))

    def screening(self) -> Screening | None:
        if self.data.reduction is not None:
            return None
        pays = screens(self.ranks.total(self.columns.pass_work) / self.ranks.size)
        return StrongRule(self) if self.plan.allows("screening", pays) else None

    @cached_property
    def _allowance(self) -> Allowance:
        return Allowance(self.data, self.arranged, self._factors())

    def _factors(self) -> Any:
        """What the kernels' columns are, as multiples of the caller's."""
        return 1.0

    def responder(self, choices: Choices) -> Responder:
        return LinearResponder(self, choices)

    def refine(self, point: Point, is_final: bool) -> Certificate:
        if not self.is_convex:
            lam, knee, width = self.arranged.terms.concave or (0.0, 0.0, 0.0)
            is_flat = np.abs(point.x) >= self.strength * lam * (knee + width)
            endless = refit.recedes(
                self, point.cache.loss, point.x * (is_flat if self.free is None else is_flat | self.free)
            )
            return self.examine(point)._replace(estimated_gap=None, no_minimiser=endless)
        found = (correction if self.data.loss.is_linearised else refit).refine(
            self, point, self.examine(point), is_final
        )
        # A run that is ending anyway may as well have the bound that always holds: no objective is negative.
        is_open = is_final and found.gap is None and not found.no_minimiser
        return found._replace(gap=point.objective) if is_open else found

    def lacks_minimiser(self, start: Point) -> bool:
        if self.free is None or not self.data.loss.never_flat:
            return False
        # From zero, a convex problem's own certificates have followed the unpenalised columns all the way.
        if self.is_convex and not self.column_ranks.most(start.x.any()):
            return False
        # The answer is the same at every strength, but for zero, which frees all columns.
        if (key := self.strength == 0) not in self._recedes:
            zero = self.point(None)
            self._recedes[key] = refit.refitted(self, zero.x, zero.cache.loss) is None
        return self._recedes[key]

    @cached_property
    def _recedes(self) -> dict[bool, bool]:
        return {}

    def initial_stationarity(self, start: Point) -> float:
        if not self.is_convex:  # That of a slope which is off by lam on a typical column, within limits.
            square = self.datafit.max_curvature * self._mean_square
            lam, size = (
                self.strength * (self.arranged.terms.concave or (0.0,))[0],
                math.sqrt(2 * self.origin.value),
            )
            return min(max(lam / math.sqrt(square or 1.0), 1e-3 * size), size)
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
        if (reduction := self.data.reduction) is not None:
            means, x = reduction.means, self._outward(point.x).reshape(-1, loss.outputs)
            return (means[len(x) :] - means[: len(x)] @ x).tolist()
        mean = sum(intercepts) / len(intercepts) if loss.classifies and loss.outputs > 1 else 0.0
        return [intercept - mean for intercept in intercepts]

    def about(self) -> dict[str, Any]:
        data = self.data
        spreads = self.column_ranks.concatenate(self._spreads()[:: data.loss.outputs].copy())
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

    def passes(self) -> float:
        if self.data.reduction is not None:
            return 1.0
        return self.ranks.total(self.columns.passes * self.data.layout.count) / self.data.layout.total

    def _own_counts(self) -> dict[str, int]:
        return self.plan.counts()

    def is_revised(self) -> bool:
        return bool(self.ranks.most(self.data.is_revised or self.data.loss.is_revised))

    def fingerprint(self) -> tuple[str, Floats]:
        return (self if self.data.reduction is None else self._on_rows())._own_fingerprint()

    def _own_fingerprint(self) -> tuple[str, Floats]:
        return self._fingerprint(self.arranged.describe(), 1.0)

    def _fingerprint(self, penalty: Any, scales: Any) -> tuple[str, Floats]:
        """`A` is known by random projections of its columns' directions, and their sizes times `scales`."""
        data, random = self.data, np.random.RandomState(0)  # The legacy generator's stream never changes.
        probe = random.standard_normal(data.rows.total)[data.rows.start : data.rows.stop] * (
            data.row_weights() > 0
        )
        probe = np.tile(probe, data.loss.outputs)
        sizes = np.sqrt(self.columns.squares() + data.rows.total * self.columns.means() ** 2)
        sizes[sizes == 0] = 1.0
        features = (self.columns.dots(probe) / sizes, np.log(sizes * self.arranged.arrange(scales)))
        whole = np.array(
            [self.column_ranks.concatenate(self.arranged.restore(feature)) for feature in features]
        )
        sums = (whole * random.standard_normal(whole.shape)).sum(axis=1) / math.sqrt(data.layout.total)
        rows = [None if part is None else self.row_ranks.concatenate(part) for part in (data.b, data.weights)]
        rest: list[Any] = [*data.loss.settings()]
        if data.offset is not None:
            rest.append(self.row_ranks.concatenate(np.ascontiguousarray(data.by_row(data.offset))))
        return digest([*rows, data.loss.name, data.intercept, penalty, *rest]), sums
