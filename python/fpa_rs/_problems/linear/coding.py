"""Many targets under a penalty that does not join them, as the independent problems that they are.

An iteration is a sweep over the targets that are not yet solved. If `A` is small, every rank gets all of it
and its own share of the targets, which it codes in a `Dictionary`. Otherwise all ranks solve one batch after
another.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.types import Floats
from ..._losses.squared import Squared
from ..._matrices.dense import Dense
from ..._matrices.matrix import has_entries
from ..._matrices.operator import Operator
from ..._parallel.layout import Layout
from ..._parallel.ranks import Ranks
from ..._parallel.threads import team_of
from ..._penalties.terms import Terms, joined_terms
from ..contract import ROUNDING, UNEXAMINED, Certificate, Point, Problem, Stepper
from ..plan import has_dictionary
from ..settings import CODING
from .composite import informative
from .data import Data
from .dictionary import Codes, Dictionary
from .model import LinearModel
from .posing import pose_terms
from .probed import Probed

#: Collective: the point of a batch's problem that a method reaches from another, and its certificate.
Solver = Callable[[LinearModel, Point], tuple[Point, Certificate]]
#: No target is solved again for a gap below this share of its objective, which may be all rounding.
_LEAST_TOL = 1e-11


def some_targets(data: Data, numbers: Sequence[int]) -> Data:
    """Collective. Complex data have two outputs for each."""
    at = np.arange(data.loss.outputs).reshape(1 + data.is_complex, -1)[:, list(numbers)].ravel()
    offset = None if data.offset is None else data.by_row(data.offset)[:, at].ravel("F")
    b, layout = data.b[:, at if len(at) > 1 else at[0]], Layout(data.layout.ranks, data.A.shape[1] * len(at))
    return data._replace(
        b=np.ascontiguousarray(b), offset=offset, loss=Squared(outputs=len(at)), layout=layout
    )


def batch_size(data: Data) -> int:
    """Collective: how many targets the working set takes together. An operator's share no product."""
    each = data.ranks.most(data.working_bytes) / data.loss.outputs * (1 + data.is_complex)
    return (
        1
        if isinstance(data.A, Operator)
        else int(min(max(CODING.batch_bytes / each, 1), CODING.batch_targets))
    )


def fits_dictionary(data: Data) -> bool:
    """Collective: whether the targets can be coded in one, and should be."""
    (m, n), count = (data.rows.total, data.layout.total // data.loss.outputs), data.loss.outputs
    size = 8.0 * (n * n + 4 * m * n + m * count * (data.rows.ranks.size > 1))
    is_possible = (
        has_entries(data.A) and not data.is_complex and data.ranks.spare_memory(4 * size) >= 4 * size
    )
    return is_possible and data.plan.allows("dictionary", has_dictionary(m, n, count))


class Coding(Problem):
    """A point's cache is this rank's `Codes`, in the caller's units."""

    def __init__(
        self, data: Data, terms: Terms, standardize: bool, solver: Solver, joint: Callable[[], LinearModel]
    ) -> None:
        """`terms` are those of one target. `joint` poses them all as one, as a checkpoint knows them."""
        self.ranks, self._given, self._standardize = data.ranks, data, standardize
        self._solver, self._joint = solver, joint
        # Posing one target checks `A`, and describes it.
        first = pose_terms(some_targets(data, [0]), terms, standardize)
        self._about, self._passes, self._products = first.about(), first.passes(), 0
        self._zero = first.solution(first.point(None))[0].ravel()
        self._count = data.loss.outputs // (1 + data.is_complex)
        self._dictionary, self._sharers = None, Ranks()
        if fits_dictionary(data):
            data.plan.count("dictionary")
            self._sharers, (data, terms) = data.ranks, _gathered(data, terms)
            self._dictionary = Dictionary(some_targets(data, [0]), terms, standardize)
        self._data, self._terms = data, terms
        rank, size = self._sharers.rank, self._sharers.size
        self._own = range(self._count * rank // size, self._count * (rank + 1) // size)

    def point(self, x: Floats | None) -> Point:
        """`x` has a row for each column and part, and a column for each target."""
        count = len(self._own)
        reports = np.zeros((count, 4 + self._data.is_complex))
        if x is None:
            one = Codes.of(self._zero[None], reports)
            start = Codes(
                one.counts.repeat(count), np.tile(one.entries, count), np.tile(one.values, count), reports
            )
        else:
            given = self._given.layout
            whole = given.ranks.concatenate(given.own("x0", x.ravel())).reshape(-1, self._count)
            own = whole[:, self._own.start : self._own.stop].T
            own = own if self._dictionary is None else np.clip(own, self._terms.lower, self._terms.upper)
            start = Codes.of(own, reports)
        if self._dictionary is not None:
            point = self._of(self._coded(start, lambda: "evaluate"))
            point.certificate = UNEXAMINED
            return point
        return self._of(
            self._in_batches(
                start, list(range(count)), lambda problem, point: (point, problem.examine(point))
            )
        )

    def _of(self, codes: Codes) -> Point:
        return Point(codes.values, self._sharers.total(codes.reports[:, 0].sum()), cache=codes)

    def certify(self, point: Point) -> Certificate:
        codes = point.cache
        if np.isinf(codes.reports[:, 2]).any() and self._dictionary is not None:
            codes = self._coded(codes, lambda: "certify")
        gap, square = map(sum, self._sharers.share(*codes.reports[:, 1:3].sum(axis=0)))
        gap = min(gap + ROUNDING * point.objective, point.objective)
        return Certificate(
            informative(gap, point) if self._is_perfect(point, 1e-3) else gap, math.sqrt(square)
        )

    def stepper(self, method: Stepper) -> Stepper:
        return method._replace(iterate=Coding._sweeps, patience=1)

    def _sweeps(self, point: Point, notes: dict[str, Any], tol: float) -> Iterator[Point]:
        codes, least = point.cache, _LEAST_TOL
        if self._dictionary is not None:
            codes = self._coded(codes, lambda: "certify" if self.is_late and self.is_late() else "solve")
        while True:
            objectives, gaps = codes.reports[:, :2].T
            # The sum is within `tol` if each is within half of that, either of its own objective or of the
            # mean.
            mean = self._sharers.total(objectives.sum()) / self._count + max(tol, least) * self._mean_at_zero
            unsolved = np.flatnonzero(gaps > max(tol, least) / 2 * np.maximum(objectives, mean))
            if self._sharers.total(gaps.sum()) > tol * self._sharers.total(objectives.sum()):
                codes = self._in_batches(codes, unsolved.tolist(), self._solver)
            yield self._of(codes)

    def _coded(self, start: Codes, effort: Callable[[], str]) -> Codes:
        assert self._dictionary is not None
        data, own = self._data, slice(self._own.start, self._own.stop)
        self._passes += {"evaluate": 0, "certify": 1, "solve": 2}[effort()]
        self._products += 2
        offset = None if data.offset is None else data.by_row(data.offset)[:, own]
        return self._dictionary.code(data.b[:, own], offset, start, effort)

    def _in_batches(self, codes: Codes, numbers: list[int], solver: Solver) -> Codes:
        """With those of this rank's targets as the `solver` leaves them, for as long as there is time."""
        parts = codes.cut([edge for number in numbers for edge in (number, number + 1)])
        size = batch_size(self._data)
        for first in range(0, len(numbers), size):
            if solver is self._solver and self.is_late is not None and self._data.ranks.most(self.is_late()):
                break
            at = slice(2 * first + 1, 2 * (first + size), 2)
            solved = self._together(numbers[first : first + size], Codes.joined(parts[at]), solver)
            parts[at] = solved.cut(list(range(1, len(solved.counts))))
        return Codes.joined(parts)

    def _together(self, numbers: list[int], start: Codes, solver: Solver) -> Codes:
        """Each is reported with an equal share of their objective and their gap."""
        data, count = some_targets(self._data, [self._own[number] for number in numbers]), len(numbers)
        problem = pose_terms(data, self._terms.repeated(count), self._standardize)
        x0 = start.dense(len(self._zero)).T if len(start.entries) else None
        point, (gap, stationarity, *_) = solver(problem, problem.point(x0))
        x, intercepts = problem.solution(point)
        intercepts = np.reshape(intercepts if data.intercept else np.zeros(data.loss.outputs), (-1, count)).T
        shares = np.array([point.objective, point.objective if gap is None else gap, stationarity**2]) / count
        self._passes += problem.passes() * count / self._count
        self._products += problem.columns.products if isinstance(problem.columns, Probed) else 0
        data.plan.count("batches")
        return Codes.of(x.reshape(-1, count).T, np.column_stack([np.tile(shares, (count, 1)), intercepts]))

    @cached_property
    def _mean_at_zero(self) -> float:
        """Roughly a target's loss there."""
        data = self._data
        return data.rows.ranks.total(np.einsum("i,ik,ik->", data.row_weights(), data.b, data.b)) / (
            2 * self._count
        )

    def _is_perfect(self, point: Point, tol: float) -> bool:
        return point.objective <= max(tol, 1e-12) ** 2 * self._count * self._mean_at_zero

    def can_do_without_gap(self, point: Point, start: Point, tol: float) -> bool:
        return self._is_perfect(point, tol)

    def initial_stationarity(self, start: Point) -> float:
        return self.certify(self.point(None)).stationarity or self.certify(start).stationarity

    def solution(self, point: Point) -> tuple[Floats, Any]:
        codes = Codes(*map(self._sharers.concatenate, point.cache))
        x = codes.dense(len(self._zero)).T
        return x.reshape(-1, self._data.loss.outputs), codes.reports[:, 3:].T.flatten()

    def fingerprint(self) -> tuple[str, Floats]:
        return self._joint().fingerprint()

    def is_revised(self) -> bool:
        return bool(self.ranks.most(self._given.is_revised))

    def about(self) -> dict[str, Any]:
        return self._about

    def passes(self) -> float:
        return self.ranks.most(self._passes)

    def _own_counts(self) -> dict[str, int]:
        counts = self._data.plan.counts()
        return counts | {"products": counts.get("products", 0) + self._products}


def _gathered(data: Data, terms: Terms) -> tuple[Data, Terms]:
    """Collective: the whole problem, as one rank's own."""
    if data.ranks.size == 1:
        return data, terms
    columns, rows = data.layout.ranks, data.rows.ranks
    A = rows.concatenate(np.ascontiguousarray(columns.concatenate(data.A.toarray().T).T))
    offset = None if data.offset is None else rows.concatenate(data.by_row(data.offset)).ravel("F")
    whole = data._replace(
        A=Dense(A),
        b=rows.concatenate(data.b),
        weights=None if data.weights is None else rows.concatenate(data.weights),
        offset=offset,
        layout=Layout(Ranks(), data.layout.total),
        rows=Layout(Ranks(), data.rows.total),
        team=team_of(Ranks(), data.team.thread_count),
    )
    return whole, joined_terms(columns.objects((terms, data.A.shape[1])))
