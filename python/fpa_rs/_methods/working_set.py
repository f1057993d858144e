"""The default method: Algorithm 1 with the greedily selected blocks answering together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import memory
from .._base.types import Floats, Indices
from .._problems.contract import Aim, Move, Point
from .._problems.linear.problem import LinearProblem
from .._problems.linear.trail import Trail
from .method import Method
from .steps import LineSearch

_STEP = LineSearch()
#: Blocks at zero are let go once they swell the working set by this share, plus this many columns; or plus
#: this many entries, if that is less and the loss's Gram matrix does not last.
_SLACK_SHARE, _SLACK_COLUMNS, _SLACK_ENTRIES = 0.2, 40, 40_000
#: Candidates beyond the support: so many for each violator, for each block of the support, and anyway. Those
#: that are only near to leaving zero often save an iteration.
_PER_VIOLATOR, _PER_SUPPORT, _SPARE = 1.5, 0.02, 4
#: The first set has about as many columns as can be solved for at the cost of a pass: a share of the rows,
#: but at least some; and at most a multiple of the root of all columns, plus a few, and a ceiling.
_FIRST_OF_ROWS, _FIRST_LEAST, _FIRST_OF_ROOT, _FIRST_FEW, _FIRST_MOST = 0.25, 70, 8, 20, 500
#: The same ceiling, on the columns of wide groups.
_FIRST_COLUMNS = 2000
#: A set grows by a share of its support. A sparse solution has at most about as many blocks as rows, so there
#: growth slows to a share of the rows and a lesser one of the support, until the support is this many times
#: past.
_GROWTH, _SLOW_OF_ROWS, _SLOW_GROWTH, _PAST_ROWS = 0.7, 0.3, 0.1, 2
#: A penalty is too weak to go straight for once the support is so many times the rows.
_OVERFULL = 2.2
#: The support is bound for the rows once it is this share of them, while those that want to leave zero are so
#: many times the rows, or this share of all blocks.
_FILLING, _CROWD_OF_ROWS, _CROWD_OF_ALL = 0.5, 4, 0.8
#: A penalty is then too weak below this share of the greatest slope; or below the second, if the loss's own
#: curvature keeps the first steps short.
_SMALL_SHARE, _TINY_SHARE = 0.2, 0.03
#: The way to it leads through stronger ones, from this multiple of that slope, each this share of the last.
_FIRST_STAGE, _STAGE_RATIO, _MOST_STAGES = 2.0, 0.4, 30
#: A stage is left once no slope exceeds it by more than this share, or after so many iterations; fewer for
#: least squares, whose model is exact.
_STAGE_GAP, _STAGE_ITERATIONS, _EXACT_STAGE_ITERATIONS = 0.05, 20, 2
#: An exact model's step gains half of what the slope foretells. One that gains less than the first share,
#: or more than the second, is tried again: shorter, or so much further; while steps promise this much.
_TOO_LONG, _TOO_SHORT, _FURTHER, _FAR = 0.33, 0.575, 2.0, 1e-3
#: Under a concave penalty, steps after so many are lengthened too, at most so often.
_CRAWLING, _MOST_DOUBLINGS = 4, 8
#: The bytes of the subproblem's vectors, for each column of the working set; and those that groups add.
_COLUMN_BYTES, _GROUPED_BYTES = 400, 250


@dataclass(frozen=True)
class WorkingSet(Method):
    _max_iter = 1_000
    _patience = 12
    _is_selective = True

    def _iterate(
        self, problem: LinearProblem, point: Point, notes: dict[str, Any], aim: Aim
    ) -> Iterator[Point]:
        if "set" not in notes:
            notes["set"] = _Set(problem)
        working, start, ratio = notes["set"], point, problem.pass_at(point).scale
        working.restart()
        while True:
            if _STAGE_RATIO**2 > ratio > 0 and _is_too_weak(problem, point):
                if (found := problem.pass_at(point)).support < _rows(problem):
                    start, ratio = point, max(ratio, found.scale / _FIRST_STAGE)
                else:  # The point fits too well to be of use.
                    working = notes["set"] = _Set(problem)
                continued = _continued(working, start, ratio, aim, point.objective)
                point, ratio = min(point, continued, key=lambda p: p.objective), 1.0
            else:
                point = working.step(point, aim.tol)
            yield point


class _Set:
    """The working set, and the solver of its subproblem. Every method is collective."""

    def __init__(self, problem: LinearProblem) -> None:
        self.problem, self._subproblem = problem, problem.subproblem()
        self._blocks, self._first_size, self._was_shortened = np.empty(0, np.intp), 0, False
        self._steps = 0

    def restart(self) -> None:
        """To be called when the penalty has changed."""
        self._subproblem.restart()
        self._first_size = self._steps = 0

    def step(self, point: Point, tol: float) -> Point:
        problem = self.problem
        self._blocks = blocks = _select(problem, point, self._blocks, self._first_size)
        self._first_size = self._first_size or len(blocks)
        columns = len(blocks) * _width(problem)
        each = _COLUMN_BYTES + _GROUPED_BYTES * (problem.arranged.starts is not None)
        memory.require(each * columns, f"a working set of {columns:,.0f} columns")
        so_far = tol * point.objective, problem.examine(point).gap, self._was_shortened
        move = self._subproblem.respond(
            problem.columns, problem.penalty, blocks, point.x, point.cache.loss, so_far
        )
        end, self._was_shortened = _STEP._take(problem, point, Move(*move), 1.0, lambda: 0.0)
        self._steps += 1
        if not (problem.is_convex or self._was_shortened) and self._steps > _CRAWLING:
            return _furthest(problem, point, Move(*move), end)
        if self._was_shortened or problem.data.loss.is_quadratic:
            return end
        return _rescaled(problem, point, Move(*move), end, max(tol, _FAR) * point.objective)


def _rescaled(problem: LinearProblem, start: Point, move: Move, end: Point, least: float) -> Point:
    """Collective: the `end` of a whole step, or a lower point on its line, if the model has misjudged it.

    A step that was to gain less than `least` is left as it is.
    """
    linear = end.cache.loss.linear_fall + start.cache.penalty - end.cache.penalty
    share = -end.change / linear if 0.5 * linear > least else 0.5
    if share < _TOO_LONG:
        move = move.damped(start.x, 0.5 / (1 - share))
    elif share > _TOO_SHORT and problem.is_convex:
        move = problem.extended(start.x, move, _FURTHER)
    else:
        return end
    return min(end, problem.move(start, move), key=lambda point: point.change)


def _furthest(problem: LinearProblem, start: Point, move: Move, end: Point) -> Point:
    """Collective: the `end` of a whole step, or of ever longer ones while they gain more.

    A linearised concave penalty makes steps too short, most of all along the direction in which they crawl.
    """
    for doublings in range(1, _MOST_DOUBLINGS + 1):
        further = problem.move(start, problem.extended(start.x, move, _FURTHER**doublings))
        if not further.change < end.change:
            break
        end = further
    return end


def _is_too_weak(problem: LinearProblem, point: Point) -> bool:
    """Whether the support is past the rows, or bound to pass them, where models are singular."""
    found, rows, total = problem.pass_at(point), _rows(problem), problem.arranged.block_layout.total
    share = _SMALL_SHARE if problem.data.loss.is_piecewise_quadratic else _TINY_SHARE
    return found.support > _OVERFULL * rows or (
        problem.data.layout.total > max(rows, _FIRST_LEAST)
        and found.support * _width(problem) ** 0.5 > _FILLING * rows
        and found.wanted > min(_CROWD_OF_ROWS * rows, _CROWD_OF_ALL * total)
        and found.scale < share
    )


def _continued(working: _Set, point: Point, ratio: float, aim: Aim, best: float) -> Point:
    """Collective: the way through stronger penalties, from `1 / ratio` times this one.

    Along it the support stays within the rows, whereas a weak penalty lets it fill the whole working set.
    It ends at this penalty, once the objective is below the `best` so far.
    """
    problem, strength, trail = working.problem, working.problem.strength, Trail(working.problem)
    stages = min(math.ceil(math.log(ratio, _STAGE_RATIO)), _MOST_STAGES)
    iterations = _EXACT_STAGE_ITERATIONS if problem.data.loss.is_quadratic else _STAGE_ITERATIONS
    for stage in reversed(range(stages)):
        point = trail.start(strength / ratio ** (stage / stages), point)
        working.restart()
        for _ in range(iterations):
            if stage == 0 and point.objective < best:
                return point
            if aim.is_over():
                return problem.with_strength(strength, point)
            point = working.step(point, _STAGE_GAP)
            if problem.pass_at(point).scale > 1 - _STAGE_GAP:
                break
        trail.add(point)
    return point


def _select(problem: LinearProblem, point: Point, before: Indices, floor: int) -> Indices:
    """All blocks away from zero, and those at zero that most want to leave it, over all ranks.

    Others stay from `before` unless they are too many beside those, or beside a `floor`. Along a path, that
    keeps the blocks that the next lam will want.
    """
    ranks, total = problem.column_ranks, problem.arranged.block_layout.total
    found, width, columns = problem.pass_at(point), _width(problem), problem.data.layout.total
    blocks, scores = found.blocks, found.scores
    away, eager = found.support, found.wanted
    room, is_lasting = _room(away, width, _rows(problem), columns), problem.data.loss.is_quadratic
    if total <= room:
        if is_lasting or not away:
            return np.arange(total)
        floor = 0  # This loss's Gram matrix does not last, so idle blocks cost again and again.
    count = int(away + min(room, _PER_VIOLATOR * (eager - away) + _PER_SUPPORT * away + _SPARE))
    if ranks.size > 1:
        own = _best(scores, count)
        lengths = [min(listed, count) for listed in found.listed]
        both = ranks.concatenate(np.column_stack([blocks[own], scores[own]]), lengths)
        blocks, scores = both[:, 0].astype(np.intp), both[:, 1]
    chosen = blocks[_best(scores, count)]
    entering = (
        chosen[before.take(before.searchsorted(chosen), mode="clip") != chosen] if len(before) else chosen
    )
    slack = min(_SLACK_COLUMNS, math.inf if is_lasting else _SLACK_ENTRIES / _rows(problem))
    if len(before) + len(entering) > (1 + _SLACK_SHARE) * max(len(chosen), floor) + slack / width:
        return chosen
    return np.sort(np.concatenate([before, entering])) if len(entering) else before


def _rows(problem: LinearProblem) -> int:
    return problem.data.weighted_rows * problem.data.loss.outputs


def _width(problem: LinearProblem) -> float:
    """The mean number of columns in a block."""
    return problem.data.layout.total / problem.arranged.block_layout.total


def _room(away: float, width: float, rows: int, columns: int) -> float:
    """How many blocks of a mean `width` may enter at once, when so many are `away` from zero."""
    first = min(
        max(_FIRST_OF_ROWS * rows, _FIRST_LEAST), _FIRST_OF_ROOT * columns**0.5 + _FIRST_FEW, _FIRST_MOST
    )
    growth = min(_GROWTH * away, _SLOW_OF_ROWS * rows / width + _SLOW_GROWTH * away)
    return max(
        min(first / width**0.5, _FIRST_COLUMNS / width), away if away > _PAST_ROWS * rows else growth, _SPARE
    )


def _best(scores: Floats, count: int) -> Any:
    """An index of the `count` greatest scores that keeps their order, and takes the first among equals."""
    if len(scores) <= count:
        return slice(None)
    least = np.partition(scores, -count)[-count]
    chosen = (scores >= least).nonzero()[0]
    if len(chosen) > count:
        chosen = np.delete(chosen, (scores[chosen] == least).nonzero()[0][count - len(chosen) :])
    return chosen
