"""The default method: Algorithm 1 with the greedily selected blocks answering together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _memory
from .._linear import LinearProblem
from .._problem import Move, Point
from .._types import Floats, Indices
from ._method import Method
from ._steps import LineSearch

_STEP = LineSearch()
#: Blocks at zero are let go once they swell the working set by this share, plus this many columns.
_SLACK_SHARE, _SLACK_COLUMNS = 0.2, 40
#: The bytes of the subproblem's vectors, for each column of the working set.
_COLUMN_BYTES = 400


@dataclass(frozen=True)
class WorkingSet(Method):
    _max_iter = 1_000
    _patience = 12

    def _iterate(
        self, problem: LinearProblem, point: Point, memory: dict[str, Any], tol: float
    ) -> Iterator[Point]:
        if "subproblem" not in memory:
            memory["subproblem"] = problem.subproblem()
            memory["blocks"] = np.empty(0, np.intp)
        subproblem = memory["subproblem"]
        subproblem.restart()
        while True:
            blocks = memory["blocks"] = _select(problem, point, memory["blocks"])
            columns = len(blocks) * problem.data.layout.total / problem.arranged.blocks.total
            _memory.require(_COLUMN_BYTES * columns, f"a working set of {columns:,.0f} columns")
            gaps = tol * point.objective, problem.examine(point).gap
            move = subproblem.respond(
                problem.columns, problem.penalty, blocks, point.x, point.state.fit, gaps
            )
            point, _ = _STEP._take(problem, point, Move(*move), 1.0, lambda: 0.0)
            yield point


def _select(problem: LinearProblem, point: Point, before: Indices) -> Indices:
    """All blocks away from zero, and those at zero that most want to leave it, over all ranks."""
    ranks, total, columns = problem.ranks, problem.arranged.blocks.total, problem.data.layout.total
    survey, width = problem.survey(point), columns / total
    blocks, scores = survey.blocks, survey.scores
    away, eager = map(sum, ranks.share(np.count_nonzero(scores == np.inf), np.count_nonzero(scores > 0)))
    room = _room(away, width, len(problem.data.b), columns)
    if total <= room:
        return np.arange(total)
    # Some blocks that are only near to leaving zero come along, which often saves an iteration.
    count = int(away + min(room, 1.5 * (eager - away) + 0.02 * away + 4))
    if ranks.size > 1:
        own = _best(scores, count)
        blocks, scores = ranks.concatenate(blocks[own]), ranks.concatenate(scores[own])
    chosen = blocks[_best(scores, count)]
    entering = (
        chosen[before.take(before.searchsorted(chosen), mode="clip") != chosen] if len(before) else chosen
    )
    if len(before) + len(entering) > (1 + _SLACK_SHARE) * len(chosen) + _SLACK_COLUMNS / width:
        return chosen
    return np.sort(np.concatenate([before, entering])) if len(entering) else before


def _room(away: float, width: float, rows: int, columns: int) -> float:
    """How many blocks of a mean `width` may enter at once, when so many are `away` from zero."""
    # At first, about as many as can be solved for at the cost of a pass.
    least = min(max(rows / 4, 70), 8 * columns**0.5 + 20, 500) / width**0.5
    # A sparse solution has at most about as many blocks as rows, so growth slows there, unless it goes past.
    growth = away if away > 2 * rows else min(0.7 * away, 0.3 * rows / width + 0.1 * away)
    return max(min(least, 2000 / width), growth, 4)


def _best(scores: Floats, count: int) -> Any:
    """An index of the `count` greatest scores that keeps their order, and takes the first among equals."""
    if len(scores) <= count:
        return slice(None)
    least = np.partition(scores, -count)[-count]
    chosen = (scores >= least).nonzero()[0]
    if len(chosen) > count:
        chosen = np.delete(chosen, (scores[chosen] == least).nonzero()[0][count - len(chosen) :])
    return chosen
