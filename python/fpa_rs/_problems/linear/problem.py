"""The linear model on a stored matrix, as methods and the driver see it."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.types import Floats, Mask
from ..._penalties.terms import Arranged, Terms
from ..contract import Certificate, Choices, DualPoint, Point, Responder
from ..penalised import Screening, Selective
from ..plan import screens
from . import correction, refit
from .data import Data
from .model import LinearModel
from .objective import LinearObjective
from .reduction import Allowance
from .responder import LinearResponder
from .screening import StrongRule


class LinearProblem(LinearObjective, LinearModel, Selective):
    @cached_property
    def _mean_square(self) -> float:
        return self.total(self.columns.squares().sum()) / self.data.layout.total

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

    def with_terms(self, terms: Terms, live: Mask) -> "LinearProblem":
        return LinearProblem(self.data, Arranged(terms, self.data.layout), (self.columns, live))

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
        return super().initial_stationarity(start)

    def intercepts(self, point: Point) -> list[float]:
        if (reduction := self.data.reduction) is not None:
            means, x = reduction.means, self._outward(point.x).reshape(-1, self.data.loss.outputs)
            return (means[len(x) :] - means[: len(x)] @ x).tolist()
        return super().intercepts(point)

    def passes(self) -> float:
        if self.data.reduction is not None:
            return 1.0
        return self.ranks.total(self.columns.passes * self.data.layout.count) / self.data.layout.total

    def fingerprint(self) -> tuple[str, Floats]:
        return (self if self.data.reduction is None else self._on_rows())._own_fingerprint()

    def _own_fingerprint(self) -> tuple[str, Floats]:
        return super().fingerprint()

    def _features(self, probe: Floats) -> list[Floats]:
        """A projection of the columns' directions, and their sizes as the caller has them."""
        sizes = np.sqrt(self.columns.squares() + self.data.rows.total * self.columns.means() ** 2)
        sizes[sizes == 0] = 1.0
        return [self.columns.dots(probe) / sizes, np.log(sizes / self.arranged.arrange(self._factors()))]
