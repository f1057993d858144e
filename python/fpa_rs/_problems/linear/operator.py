"""The linear model by products with `A` alone: proximal-gradient steps, and a subspace search between them.

`rust/kernels/src/problems/proximal.rs` has the formulas. Each iteration takes one product and one with the
adjoint.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ... import _native
from ..._base.types import Floats, Mask
from ..._base.vectors import dot
from ..._matrices.conversion import as_map
from ..._matrices.matrix import is_complex, rounding_of
from ..._penalties.terms import Arranged, Terms
from ..contract import ROUNDING, Certificate, Choices, DualPoint, Point, Responder, Stepper
from ..settings import BANDS, PROXIMAL
from . import refit
from .band import Band
from .complex import doubled
from .composite import Cache, informative
from .data import Data
from .model import LinearModel
from .probed import Probed
from .problem import LinearProblem

_ONLY_AUTO = 'for an operator, or complex data with an intercept, method must be "auto"'
_MOST_ITERATIONS, _PATIENCE = 100_000, 200
#: The iterations that a fit of the unpenalised columns may always have.
_LEAST_REFIT = 100
_MOST_STORED_STEPS = 10
#: Predictions are computed afresh once their mismatch is so many times what rounding explains.
_DRIFT = 100.0


class Base(NamedTuple):
    """Where a step starts. It need not be within the bounds."""

    x: Floats
    loss: _native.Evaluation


class Response(NamedTuple):
    """A proximal-gradient step from a base, and what the base's slope proves. Ranks agree on its numbers."""

    base: Base
    x: Floats
    step: Floats
    slopes: Floats
    penalty: float
    #: The step's squared length, with each column weighted by its norm; and that of a step of unit length.
    square: float
    stationarity: float
    #: A lower bound on the optimum, once `unproven` is taken from it for the unpenalised columns.
    bound: float
    unproven: float
    #: What has been taken from it because `u' (A x)` and `(A' u)' x` differ.
    mismatch: float
    dual: DualPoint


@dataclass
class Search:
    """What lasts from one iteration, and one strength, to the next."""

    length: float
    #: The greatest `mismatch` at a base whose predictions were fresh.
    rounding: float = 0.0
    subspace: _native.Subspace = field(default_factory=_native.Subspace)


class OperatorProblem(LinearModel):
    columns: Probed

    def __init__(self, data: Data, arranged: Arranged, columns: Probed | None = None) -> None:
        super().__init__(data, arranged)
        self.shape = self.shape._replace(has_entries=False)
        self.columns = columns or Probed(data, arranged)
        self.rounding = self.ranks.most(max(ROUNDING, 2 * self.columns.rounding))
        self._steps = 1 / self.columns.squares()
        self._excludes_zero = bool(np.any((arranged.terms.lower > 0) | (arranged.terms.upper < 0)))
        #: The products that have gone into fits of the unpenalised columns, at any strength.
        self._refitting = [0]

    def with_terms(self, terms: Terms, live: Mask) -> Self:
        return type(self)(self.data, Arranged(terms, self.data.layout), self.columns)

    def stepper(self, method: Stepper) -> Stepper:
        if not method.is_selective:
            raise ValueError(_ONLY_AUTO)
        return method._replace(
            iterate=lambda problem, *rest: problem._iterate(method, *rest),
            max_iter=_MOST_ITERATIONS,
            patience=_PATIENCE,
        )

    def responder(self, choices: Choices) -> Responder:
        raise ValueError(_ONLY_AUTO)

    def _iterate(self, method: Stepper, point: Point, notes: dict[str, Any], tol: float) -> Iterator[Point]:
        if "band" not in notes:
            notes["band"] = self._band()
        while (
            notes["band"] is not None
            and (end := self._on_band(method, notes["band"], point, tol)) is not None
        ):
            yield (point := end)
        notes["band"] = None
        yield from (
            point for point, _ in self._descent(point, notes.setdefault("search", self._new_search()))
        )

    def _band(self) -> Band | None:
        """Only if every rank has one. Columns that are little alike need few products anyway."""
        data = self.data
        if self.row_ranks.size > 1 or (is_complex(data.A) and data.intercept):
            return None
        band = Band.of(
            self.columns.comb, data.A.shape, rounding_of(data.A), partial(self.plan.allows, "band")
        )
        return None if self.ranks.most(band is None) else band

    def _on_band(self, method: Stepper, band: Band, point: Point, tol: float) -> Point | None:
        """What `method` reaches on the support and the likeliest other columns, as a stored matrix.

        Nothing if those do not fit, or a true product shows that the band does not hold.
        """
        data, gap = self.data, self.examine(point).gap or point.objective
        near = self.at_strength(BANDS.near * self.strength)._response(Base(point.x, point.cache.loss), 1.0)
        x, steps = (
            np.abs(self._outward(v)).reshape(data.A.shape[1], -1).max(axis=1) for v in (point.x, near.step)
        )
        if self.ranks.most(not band.follow(x > 0, steps)):
            return None
        self.plan.count("band")
        stored = LinearProblem(doubled(data._replace(A=as_map(band.matrix(), data.team))), self.arranged)
        stored, stored.is_late = stored.at_strength(self.strength), self.is_late
        wanted = max(BANDS.forcing * gap / point.objective, tol / 2)
        for end in itertools.islice(
            method.iterate(stored, stored.valued(point.x), {}, wanted), _MOST_STORED_STEPS
        ):
            if stored.is_out_of_time() or (stored.examine(end).gap or 0.0) <= wanted * end.objective:
                break
        true = self.valued(end.x)
        return (
            true
            if true.objective < point.objective
            and abs(true.objective - end.objective) <= end.objective * wanted
            else None
        )

    def _new_search(self) -> Search:
        return Search(1 / self.datafit.max_curvature)

    def _descent(self, point: Point, search: Search) -> Iterator[tuple[Point, Response]]:
        """The points after `point`, each certified by the response beside it."""
        base, is_fresh = Base(point.x, point.cache.loss), True
        while True:
            found, image, fit, longest = self._step(base, search)
            end = Point(found.x, fit.value + found.penalty, cache=Cache(fit, found.penalty, self.strength))
            # The search magnifies the rounding in its images, most of all where they are nearly dependent.
            search.rounding = max(search.rounding, found.mismatch * is_fresh)
            has_drifted = found.mismatch > _DRIFT * max(search.rounding, self.rounding * point.objective)
            # A plain step always descends. Any other may not, or may cycle, and the search then starts
            # afresh.
            enough = (
                point.objective * (1 + 10 * ROUNDING) - PROXIMAL.least_fall * found.square / search.length
            )
            is_lower = base.x is point.x or end.objective <= enough
            point = self.valued(point.x) if has_drifted else end if is_lower else replace(point)
            point.certificate = self._certificate(point, found)
            yield point, found

            base, is_fresh = Base(point.x, point.cache.loss), has_drifted
            if has_drifted or not is_lower:
                search.subspace = _native.Subspace()
            elif found.square > 0 and self.plan.takes("subspace", True):
                vectors = found.x, found.slopes, found.step, image
                base = Base(
                    *search.subspace.extrapolate(
                        (self.datafit, self.penalty),
                        self._metric(search.length),
                        vectors,
                        point.cache.loss,
                        found.square,
                    )
                )
            search.length = min(PROXIMAL.growth * search.length, longest)

    def _step(self, base: Base, search: Search) -> tuple[Response, Floats, _native.Evaluation, float]:
        """A response that is not too long for the curvature that it meets.

        With it come its image, the loss there, and the inverse of that curvature.
        """
        while True:
            found = self._response(base, search.length)
            image = self.column_ranks.sum(self.columns.image(found.step))
            fit, change = self.datafit.advance(base.loss, image)
            bend = 2 * (change + fit.linear_fall)
            # Below this, what the loss seems to do is rounding.
            is_felt = not bend <= 1e3 * ROUNDING * abs(fit.linear_fall)
            longest = found.square / bend if is_felt else PROXIMAL.growth * search.length
            if found.square == 0 or search.length <= PROXIMAL.overshoot * longest:
                return found, image, fit, longest if found.square else search.length
            # An exponential loss may have overflowed, or curve far more at the end of the step than on the
            # way.
            least = 0.0 if self.shape.is_quadratic else PROXIMAL.least_shrink * search.length
            search.length = longest if longest > least else PROXIMAL.least_shrink * search.length

    def _metric(self, length: float) -> tuple[Floats, float, bool]:
        return self._steps, length, self._excludes_zero

    def _response(self, base: Base, length: float) -> Response:
        """The bound is `f(z) - gap_f(c u) + c u' (z - offset) - c g*(A' u)`, which holds whatever `z` is."""
        fit, data, slopes = base.loss, self.data, self.columns.all_slopes(base.loss)
        size, inner = self.datafit.against_slope(fit, data.offset)
        noise = max(8 * ROUNDING, self.rounding / 2) * size + (0.0 if self.free is None else self.blur(fit))
        own = _native.Response(
            self.penalty,
            self._metric(length),
            base.x,
            slopes,
            (self.columns.norms, noise),
            fit.value,
            data.team,
        )
        scales, *sums = self.column_ranks.share(
            own.scale, own.conjugate, own.unproven, own.inner, own.square, own.value
        )
        scale, (conjugate, unproven, other_inner, square, penalty) = min(scales), map(sum, sums)
        mismatch = abs(inner - other_inner)
        bound = fit.value - self.datafit.gap(fit, None, scale) + scale * (inner - conjugate) - mismatch
        stationarity = math.sqrt(square / self.datafit.max_curvature) / length
        dual = DualPoint(fit.slope, scale)
        return Response(
            base,
            own.x,
            own.step,
            slopes,
            penalty,
            square,
            stationarity,
            bound,
            scale * unproven,
            mismatch,
            dual,
        )

    def _certificate(self, point: Point, found: Response) -> Certificate:
        allowance = self.rounding * point.objective
        estimated = max(point.objective - found.bound, 0.0) + allowance
        certificate = Certificate(min(estimated, point.objective), found.stationarity, dual=found.dual)
        if self.rounding > ROUNDING:
            certificate = certificate._replace(allowance=allowance)
        if self.free is None:
            return certificate
        gap = informative(estimated + found.unproven, point)
        return certificate._replace(
            gap=gap, estimated_gap=estimated if found.unproven or gap is None else None
        )

    def certify(self, point: Point) -> Certificate:
        return self._certificate(
            point, self._response(Base(point.x, point.cache.loss), self._new_search().length)
        )

    def refine(self, point: Point, is_final: bool) -> Certificate:
        """Fits the unpenalised columns until the slope is orthogonal to them, and takes the bound there."""
        before, free = self.examine(point), self.free
        fitted = self._refitted(point)
        for direction in (fitted.x, fitted.x - point.x):
            if refit.recedes(self, fitted.loss, np.where(free, direction, 0.0)):
                return Certificate(None, before.stationarity, no_minimiser=True)
        found = self._certificate(point, self._response(fitted, self._new_search().length))
        # A run that is ending anyway may as well have the bound that always holds: no objective is negative.
        gap = point.objective if is_final and found.gap is None else found.gap
        if gap is None or (before.gap is not None and before.gap <= gap):
            return before._replace(estimated_gap=None)
        return Certificate(gap, before.stationarity, dual=found.dual)

    def _refitted(self, point: Point) -> Base:
        """With the others held. It ends at a base, whose slope is the one that has been judged.

        All such fits together take about as many products as the run itself, at most.
        """
        terms, free, x = self.arranged.terms, self.arranged.restore(self.free), self.arranged.restore(point.x)
        held = Terms(0.0, 0.0, np.where(free, terms.lower, x), np.where(free, terms.upper, x))
        if terms.groups is not None:  # The columns must keep their order.
            held = replace(held, groups=terms.groups, strengths=np.zeros(len(terms.groups.places)))
        alone, spent = self.with_terms(held, self.free), self.columns.passes
        steps = alone._descent(alone.valued(point.x, fit=point.cache.loss), self._new_search())
        for count, (_, found) in enumerate(steps):
            if found.unproven == 0 or count >= max(spent - 2 * self._refitting[0], _LEAST_REFIT):
                break
            if self.is_out_of_time():
                break
        self._refitting[0] += self.columns.passes - spent
        return found.base

    def about(self) -> dict[str, Any]:
        return super().about() | {"spreads": None}

    def passes(self) -> float:
        return self.columns.passes

    def _own_counts(self) -> dict[str, int]:
        return super()._own_counts() | {"products": self.columns.products}

    def _features(self, probe: Floats) -> list[Floats]:
        """A projection of the columns, as its direction and its size."""
        dots = self.columns.dots(probe)
        size = math.sqrt(self.total(dot(dots, dots)) / self.data.layout.total) or 1.0
        return [dots / size, np.full(len(dots), math.log(size))]
