"""Huber's loss of the seen entries of `M - X`, plus `lam |X|_*`, with `X` in factors and never whole.

Completion has the squared loss. Robust PCA's sparse part answers exactly at every `X`, which leaves Huber's.

An iteration is a few sweeps, and then a *look* at the slope `R`, along the right singular vectors of `X` and
a few spare directions. Those follow the leading singular vectors of what is left of `R`. Any whose value is
above `lam` joins `X`, and the values that `X` has take a Newton step, which may remove some. The dual point
is `R`, scaled to a spectral norm of `lam`. A small `lam` would move `X` slowly, so it is reached through
stages of greater ones.
"""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Floats
from ..contract import ROUNDING, UNEXAMINED, Certificate, Point, Problem, Stepper
from ..settings import LOW_RANK
from .factored import Factored, Factors, Pair, Weights
from .offsets import with_best_offsets
from .spectrum import Compression, bounds_beyond, filtered, inner, orthonormal

_MOST_ITERATIONS, _PATIENCE = 20_000, 40
#: A run that has been told to end has only so many bounds on the norm.
_LAST_BOUNDS = 8


class Look(NamedTuple):
    """What a few products with `R` show."""

    #: With `R' R`.
    product: Callable[[Floats], Floats]
    #: The singular vectors and the spare directions, and `R' R` there.
    basis: Floats
    compression: Compression
    #: `|R|^2` and `<R, M>`.
    square: float
    pairing: float
    #: For each singular value, its slope and its curvature.
    slopes: Floats
    curvatures: Floats
    #: The singular values of `R` in the spare directions, from the least up, and their vectors on both sides.
    spare_values: Floats
    spare_vectors: Pair
    stationarity: float

    def bound(self, lam: float, rest: float) -> float:
        """On the optimum, if `R' R <= rest` beyond the basis."""
        scale = min(lam / (math.sqrt(self.compression.greatest(rest)) or lam), 1.0)
        return scale * (self.pairing - scale * self.square / 2) - 4 * ROUNDING * abs(self.pairing)

    def likely_bound(self, lam: float) -> float:
        return self.bound(lam, float(self.spare_values[0] ** 2) if len(self.spare_values) else 0.0)


class LowRank(Problem):
    """A point's cache is its `Factors`."""

    def __init__(self, model: Factored, weights: Weights, describe: Callable[[], tuple[str, Floats]]) -> None:
        self.ranks, self.weights = model.ranks, weights
        self._model, self._describe = model, describe
        (self._rows, self._columns), self._tol = model.modes, 0.0
        self._random = np.random.default_rng(self.ranks.rank)
        self._spare, self._wanted = np.empty((self._columns.layout.count, 0)), LOW_RANK.spare
        self._last: tuple[Factors, Weights, Look] | None = None
        self._size = math.sqrt(2 * self._zero(math.inf).loss)

    def at_lam(self, lam: float) -> "LowRank":
        """It goes on from this one's spare directions."""
        other = copy.copy(self)
        other.weights = self.weights._replace(lam=lam)
        return other

    def _zero(self, level: float) -> Factors:
        left, right = (np.zeros((mode.layout.count, 1)) for mode in self._model.modes)
        return self._model.of((left[:, :0], right[:, :0]), (left, right), level)

    def point(self, x: Floats | None) -> Point:
        """`x` is as `solution` has it; or else all of `X` in a vector, as in an old checkpoint."""
        if x is None:
            factors = self._zero(self.weights.level)
            for _ in range(LOW_RANK.sweeps * bool(self._model.extra)):
                factors = self._model.swept(factors._replace(before=None), self.weights)
            return self.of(factors)
        m = self._rows.layout.total
        if x.ndim == 1:
            left, values, right = np.linalg.svd(x.reshape(m, -1), full_matrices=False)
            x = np.pad(np.vstack([left, right.T]) * np.sqrt(values), ((0, 0), (1, 0)))
        left, right = self._rows.own(x[:m]), self._columns.own(x[m:])
        return self.of(
            self._model.of((left[:, 1:], right[:, 1:]), (left[:, 0], right[:, 0]), self.weights.level)
        )

    def of(self, factors: Factors) -> Point:
        return Point(factors.values, factors.objective(self.weights.lam), cache=factors)

    def solution(self, point: Point) -> tuple[Floats, float]:
        """For each of the matrix's rows and then columns: its offset, and its row of a balanced factor."""
        extra, parts = self._model.extra, []
        for side, (mode, factor) in enumerate(zip(self._model.modes, point.cache.pair, strict=True)):
            offsets = factor[:, side] if extra else np.zeros(len(factor))
            parts.append(mode.whole(np.column_stack([offsets, factor[:, extra:]])))
        return np.vstack(parts), 0.0

    def stepper(self, method: Stepper) -> Stepper:
        return method._replace(iterate=LowRank._iterate, max_iter=_MOST_ITERATIONS, patience=_PATIENCE)

    def _iterate(self, best: Point, notes: dict[str, Any], tol: float) -> Iterator[Point]:
        (lam, level), self._tol, factors = self.weights, tol, best.cache
        stage = notes.get("stage", self._first_stage(factors))
        while stage > lam:
            weights = Weights(stage, level * stage / lam if lam else level)
            factors = self._model.revalued(factors, weights.level)
            for _ in range(LOW_RANK.stage_iterations):
                factors = self._step(factors, weights)
                true = self.of(factors if weights.level == level else self._model.revalued(factors, level))
                best = min(best, true, key=lambda point: point.objective)
                certificate = UNEXAMINED if lam else None
                yield Point(
                    best.x, best.objective, cache=best.cache, certificate=certificate, is_stage=bool(lam)
                )
                if self._look(factors, weights).likely_bound(stage) >= (
                    1 - LOW_RANK.stage_tol
                ) * factors.objective(stage):
                    break
            stage = notes["stage"] = max(stage * LOW_RANK.stage_ratio, lam or 1e-3 * ROUNDING * self._size)
            factors = factors if stage > lam else best.cache
        while True:
            factors = self._step(factors, self.weights)
            yield self.of(factors)

    def _first_stage(self, start: Factors) -> float:
        if self.weights.level < math.inf:  # A clipped slope says nothing of the data's size.
            return LOW_RANK.first_of_size * self._size * (not len(start.values))
        return LOW_RANK.stage_ratio * self.greatest_slope(start) * 0.9

    def greatest_slope(self, factors: Factors) -> float:
        """About the spectral norm of `R`, from below."""
        within = self._look(factors, self.weights).compression.within
        return math.sqrt(max(np.linalg.eigvalsh(within).max(initial=0.0), 0.0))

    def _step(self, start: Factors, weights: Weights) -> Factors:
        """A sweep that does not descend is made again without momentum, and without the change of rank."""
        base = self._adjusted(start, weights)
        for _ in range(LOW_RANK.sweeps):
            end = self._model.swept(base, weights)
            if not end.objective(weights.lam) <= start.objective(weights.lam) * (1 + 4 * ROUNDING):
                end = self._model.swept(start._replace(before=None, streak=0), weights)
            start = base = end
            if self.is_late is not None and self.ranks.most(self.is_late()):
                break
        return start

    def _adjusted(self, factors: Factors, weights: Weights) -> Factors:
        """After a Newton step on each singular value by itself: those of `X`, and the spare ones."""
        look, lam = self._look(factors, weights), weights.lam
        entering = look.spare_values > lam * (1 + 1e3 * ROUNDING)
        left, right = (vectors[:, entering] for vectors in look.spare_vectors)
        if entering.any():
            curvatures = self._curvatures(
                left, self._model.products(0, factors.pair, weights.level, right, True)[1]
            )
            roots = np.sqrt((look.spare_values[entering] - lam) / curvatures)
            left, right = left * roots, right * roots
        values = np.maximum(factors.values + (look.slopes - lam) / look.curvatures, 0.0)
        least = LOW_RANK.spare + int(LOW_RANK.spare_share * len(values))
        self._wanted = max(least, min(2 * int(entering.sum()), 4 * least))
        return self._model.with_values(factors, values, (left, right))

    def _curvatures(self, left: Floats, weighted: Floats) -> Floats:
        return np.maximum(self.ranks.sum(np.einsum("ik,ik,ik->k", left, left, weighted)), 1e-100)

    def _look(self, factors: Factors, weights: Weights) -> Look:
        """The last is remembered."""
        if self._last is None or self._last[0] is not factors or self._last[1] != weights:
            self._last = None  # It holds a slope for each entry.
            self._last = factors, weights, self._new_look(factors, weights)
        return self._last[2]

    def _new_look(self, factors: Factors, weights: Weights) -> Look:
        ranks, U, V, rank = self.ranks, factors.vectors(0), factors.vectors(1), len(factors.values)
        noise = self._random.standard_normal((len(V), max(self._wanted - self._spare.shape[1], 0)))
        spare = orthonormal(np.hstack([self._spare[:, -self._wanted :], noise]), V, ranks)
        product = self._model.slope_squared(factors.pair, weights.level)
        if spare.shape[1]:
            spare = filtered(
                product, spare, V, LOW_RANK.filter_edge * weights.lam, LOW_RANK.filter_degree, ranks
            )
        basis = np.hstack([V, spare])
        image, weighted, sums = self._model.products(0, factors.pair, weights.level, basis, True)
        back = self._model.products(1, factors.pair, weights.level, image)[0]
        within, along = inner(basis, back, ranks), inner(U, image, ranks)
        beyond, rest = back - basis @ within, image[:, rank:] - U @ along[:, rank:]
        squares, turn = np.linalg.eigh(inner(rest, rest, ranks))
        values, self._spare = np.sqrt(np.maximum(squares, 1e-300)), back[:, rank:] @ turn
        misfit = image[:, :rank] - weights.lam * U
        square, pairing, misfits = map(sum, ranks.share(*sums[1:], np.vdot(misfit, misfit)))
        return Look(
            product,
            basis,
            Compression((within + within.T) / 2, inner(beyond, beyond, ranks)),
            square,
            pairing,
            along.diagonal(),
            self._curvatures(U, weighted[:, :rank]),
            values,
            (rest @ (turn / values), spare @ turn),
            math.sqrt(misfits + (np.maximum(values - weights.lam, 0.0) ** 2).sum()),
        )

    def certify(self, point: Point) -> Certificate:
        """Only `refine` proves anything. At `lam = 0` the optimum is zero, and no relative gap is small."""
        if self.weights.lam == 0:
            return Certificate(None, math.sqrt(2 * point.objective))
        look = self._look(point.cache, self.weights)
        return Certificate(
            point.objective,
            look.stationarity,
            max(point.objective - look.likely_bound(self.weights.lam), 0.0),
        )

    def refine(self, point: Point, is_final: bool) -> Certificate:
        factors, lam, before = point.cache, self.weights.lam, self.examine(point)._replace(estimated_gap=None)
        if self._model.extra:
            if (pair := with_best_offsets(self._model, factors.pair, self._size, is_final)) is None:
                return before
            factors = factors._replace(pair=pair)
        look, wanted = self._look(factors, self.weights), self._tol * point.objective
        start = self._random.standard_normal(len(look.basis))
        for count, ends in enumerate(
            bounds_beyond(look.product, look.basis, start, self._columns.layout.total, self.ranks)
        ):
            least, gap = (
                max(point.objective - look.bound(lam, rest), 0.0) + ROUNDING * point.objective
                for rest in ends
            )
            is_late = is_final or (self.is_late is not None and self.ranks.most(self.is_late()))
            if gap <= (wanted if least < 0.9 * wanted else 1.5 * least) or (
                is_late and count >= _LAST_BOUNDS
            ):
                break
        return before._replace(gap=min(gap, point.objective))

    def initial_stationarity(self, start: Point) -> float:
        return self._size

    def can_do_without_gap(self, point: Point, start: Point, tol: float) -> bool:
        return self.weights.lam == 0

    def fingerprint(self) -> tuple[str, Floats]:
        identity, sums = self._describe()
        return identity, np.append(sums, np.log(np.clip(self.weights, 1e-300, 1e300)))

    def passes(self) -> float:
        return self._model.reads
