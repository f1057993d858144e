"""The graphical Lasso, by the connected components of `|S| > lam`, between which its solution has only zeros.

Each is a problem of its own. Ranks are dealt whole components, and threads take them in turn.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..._base.types import Floats, Indices
from ..._base.vectors import runs
from ..._parallel.ranks import Ranks, digest
from ..._parallel.threads import blas_within
from ..contract import ROUNDING, Certificate, Point, Problem, Stepper
from .precision import COPIES, PrecisionProblem

#: `S` is read in bands of about so many entries.
_BAND = 1 << 20
#: A component of fewer variables is mostly Python, which threads cannot share.
_LEAST_SHARED = 40


def bands(S: Floats) -> list[slice]:
    return runs(len(S), _BAND, len(S))


def components(S: Floats, lam: float) -> Indices:
    """A label for each variable, ordered by first member. It needs little memory, even for a dense graph."""
    labels = np.full(len(S), -1)
    for first in range(len(S)):
        if labels[first] < 0:
            labels[first], waiting = first, [first]
            while waiting:
                row = S[waiting.pop()]
                found = np.flatnonzero((np.abs(row) > lam) & (labels < 0))
                labels[found] = first
                waiting += found.tolist()
    return labels


def members_of(labels: Indices) -> list[Indices]:
    return np.split(labels.argsort(kind="stable"), np.unique(labels, return_counts=True)[1].cumsum()[:-1])


class Components(Problem):
    """A point's cache has a point for each of this rank's components."""

    def __init__(self, S: Floats, lam: float, ranks: Ranks, threads: int) -> None:
        self.ranks, self._S, self._lam, self._threads = ranks, S, lam, threads
        members = members_of(components(S, lam))
        self._alone = np.array([own[0] for own in members if len(own) == 1], np.intp)
        # The largest go first, each to the rank that has the least work so far.
        loads, shares = np.zeros(ranks.size), [list[Indices]() for _ in range(ranks.size)]
        for own in sorted((own for own in members if len(own) > 1), key=len, reverse=True):
            shares[loads.argmin()].append(own)
            loads[loads.argmin()] += len(own) ** 2 * (len(own) + 1e3)
        self._members = shares[ranks.rank]
        ranks.reserve(8 * COPIES * sum(len(own) ** 2 for own in self._members), "the components of S")
        blocks = (S[np.ix_(own, own)] for own in self._members)
        self._problems = [PrecisionProblem((block + block.T) / 2, lam) for block in blocks]
        self._of_alone = float((1 + np.log(S.diagonal()[self._alone])).sum())

    def point(self, x: Floats | None) -> Point:
        """`x` is as `solution` has it; or else the whole matrix in a vector, as in an old checkpoint."""
        if x is None:
            return self._of([problem.point(None) for problem in self._problems])
        if x.ndim == 1:
            starts = [x.reshape(self._S.shape)[np.ix_(at, at)] for at in self._members]
        else:
            from scipy.sparse import csr_array

            whole = csr_array((x[:, 2], tuple(x[:, :2].T.astype(np.intp))), self._S.shape)
            starts = [whole[at][:, at].toarray() for at in self._members]
        return self._of([problem.point(start) for problem, start in zip(self._problems, starts, strict=True)])

    def _of(self, points: list[Point]) -> Point:
        objective = self.ranks.total(math.fsum(point.objective for point in points)) + self._of_alone
        return Point(np.empty(0), objective, cache=points)

    def solution(self, point: Point) -> tuple[Floats, float]:
        """A row for each nonzero: its row, its column and its value."""
        parts = [np.empty((0, 3))]
        for own, at in zip(point.cache, self._members, strict=True):
            rows, columns = np.divmod(nonzeros := np.flatnonzero(own.x), len(at))
            parts.append(np.column_stack([at[rows], at[columns], own.x[nonzeros]]))
        alone = np.column_stack([self._alone, self._alone, 1 / self._S.diagonal()[self._alone]])
        return np.vstack([self.ranks.concatenate(np.vstack(parts)), alone]), 0.0

    def certify(self, point: Point) -> Certificate:
        found = [problem.examine(own) for problem, own in zip(self._problems, point.cache, strict=True)]
        gaps = sum(math.inf if own.gap is None else own.gap for own in found)
        gap, square = map(sum, self.ranks.share(gaps, sum(own.stationarity**2 for own in found)))
        return Certificate(
            gap + ROUNDING * abs(self._of_alone) if gap < math.inf else None, math.sqrt(square)
        )

    def stepper(self, method: Stepper) -> Stepper:
        def finish(_: Problem, point: Point, notes: dict[str, Any]) -> Point:
            def last(number: int) -> Point:
                return method.finish(self._problems[number], point.cache[number], {})

            return self._each(last, point, list(range(len(point.cache))))

        return method._replace(
            iterate=lambda _, point, notes, tol: self._iterate(method, point, tol), finish=finish
        )

    def _iterate(self, method: Stepper, point: Point, tol: float) -> Iterator[Point]:
        """Each iteration is one of every component whose gap is over its share of the whole's."""
        steps = [
            method.iterate(problem, own, {}, tol)
            for problem, own in zip(self._problems, point.cache, strict=True)
        ]
        shares = np.array([len(problem.S) for problem in self._problems]) / len(self._S)
        # A rank may stop a sweep by itself, since none has an exchange.
        for problem in self._problems:
            problem.is_late = self.is_late

        def step(number: int) -> Point:
            self._problems[number].examine(end := next(steps[number]))
            return end

        while True:
            pairs = zip(self._problems, point.cache, strict=True)
            gaps = np.array([problem.examine(own).gap or math.inf for problem, own in pairs])
            unsolved = np.flatnonzero(gaps > shares * tol * abs(point.objective) / 2)
            yield (point := self._each(step, point, unsolved.tolist()))

    def _each(self, task: Callable[[int], Point], point: Point, numbers: list[int]) -> Point:
        """With `task(number)` in place of those parts. This thread takes the largest, and sees Ctrl-C."""
        points, others = list(point.cache), numbers[1:] if self._threads > 1 else []
        shared = [number for number in others if len(self._problems[number].S) >= _LEAST_SHARED]
        pool = ThreadPoolExecutor(max(self._threads - 1, 1), "fpa_rs")
        try:
            with blas_within(max(self._threads // (1 + len(shared)), 1)):
                futures = {number: pool.submit(task, number) for number in shared}
                for number in [*numbers[:1], *reversed(numbers[1:])]:
                    is_own = number not in futures or futures[number].cancel()
                    points[number] = task(number) if is_own else futures[number].result()
        finally:
            pool.shutdown(cancel_futures=True)
        return self._of(points)

    def fingerprint(self) -> tuple[str, Floats]:
        parts = [digest(self._S[band]) for band in bands(self._S)]
        return digest(["graphical_lasso", parts]), np.array([self._lam])

    def former_fingerprint(self) -> tuple[str, Floats]:
        return digest(["graphical_lasso", (self._S + self._S.T) / 2]), np.array([self._lam])
