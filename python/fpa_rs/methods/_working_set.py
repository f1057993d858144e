"""The default method: Algorithm 1 with the greedily selected blocks answering together."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._linear import LinearProblem
from .._problem import Move, Point
from .._types import Indices
from ._method import Method
from ._steps import LineSearch

_ARMIJO = LineSearch()

K = lambda n, d: float(os.environ.get(n, d))
#: At least this many columns may enter at once, or this share of those away from zero.
_LEAST_ENTERING, _GROWTH = K("LEAST", 70), K("GROW", 0.7)
#: Blocks at zero are let go once they swell the working set by this share.
_SLACK = K("SLACK", 0.2)
_LR = K("LR", 0.25)
_LS = K("LS", 8)
_NEAR = K("NEAR", 1.5)
_NEARS = K("NEARS", 0.02)
_ROWS = K("ROWS", 0.3)


@dataclass(frozen=True)
class WorkingSet(Method):
    _max_iter = 1_000
    _patience = 12

    def _iterate(
        self, problem: LinearProblem, point: Point, memory: dict[str, Any], tol: float
    ) -> Iterator[Point]:
        if "subproblem" not in memory:
            memory.update(
                subproblem=_native.Subproblem(problem.columns, problem.data.layout.edges),
                blocks=np.empty(0, np.intp),
            )
        subproblem = memory["subproblem"]
        subproblem.restart()
        while True:
            blocks = memory["blocks"] = _select(problem, point, memory["blocks"])
            gaps = tol * point.objective, problem.examine(point).gap
            move = subproblem.respond(
                problem.columns, problem.penalty, blocks, point.x, point.state.fit, gaps
            )
            point, _ = _ARMIJO._take(problem, point, Move(*move), 1.0, lambda: 0.0)
            yield point


def _select(problem: LinearProblem, point: Point, before: Indices) -> Indices:
    """All blocks away from zero, and those at zero that most want to leave it, over all ranks."""
    ranks, rows, columns = problem.ranks, len(problem.data.b), problem.data.layout.total
    survey, per_column = problem.survey(point), problem.arranged.blocks.total / columns
    least = min(max(_LR * rows, _LEAST_ENTERING), _LS * columns**0.5 + 20, 500) * per_column
    if problem.arranged.blocks.total <= least:
        return np.arange(problem.arranged.blocks.total)
    blocks, scores = survey.blocks, survey.scores
    away, eager = map(sum, ranks.share(np.count_nonzero(scores == np.inf), np.count_nonzero(scores > 0)))
    # A sparse solution has about as many columns as rows at most, so growth slows there, unless it goes past.
    growth = away if away > 2 * rows * per_column else min(_GROWTH * away, _ROWS * rows * per_column + 0.1 * away)
    most = max(least, growth, 4)
    count = int(away + min(most, _NEAR * (eager - away) + _NEARS * away + 4))
    if ranks.size > 1:
        own = _best(scores, count)
        blocks, scores = ranks.concatenate(blocks[own]), ranks.concatenate(scores[own])
    chosen = blocks[_best(scores, count)]
    entering = (
        chosen[before.take(before.searchsorted(chosen), mode="clip") != chosen] if len(before) else chosen
    )
    if len(before) + len(entering) > (1 + _SLACK) * len(chosen) + 40 * per_column:
        return chosen
    return np.sort(np.concatenate([before, entering])) if len(entering) else before


def _best(scores: Any, count: int) -> Any:
    """An index of the `count` greatest scores that keeps their order, and takes the first among equals."""
    if len(scores) <= count:
        return slice(None)
    least = np.partition(scores, -count)[-count]
    chosen = scores > least
    chosen[np.flatnonzero(scores == least)[: count - np.count_nonzero(chosen)]] = True
    return chosen
