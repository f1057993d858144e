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

K = lambda n, d: float(os.environ.get(n, d))
#: At least this many columns may enter at once, or this share of those away from zero.
_LEAST_ENTERING, _GROWTH = K("LEAST", 100), K("GROW", 0.7)
#: Blocks at zero are let go once they swell the working set by this share.
_SLACK = K("SLACK", 0.2)
_NEAR = K("NEAR", 1.5)
_NEARS = K("NEARS", 0.02)
_ROWS = K("ROWS", 0.3)


@dataclass(frozen=True)
class WorkingSet(Method):
    _max_iter = 1_000
    _patience = 12

    def _iterate(self, problem: LinearProblem, point: Point, memory: dict[str, Any], tol: float) -> Iterator[Point]:
        if "subproblem" not in memory:
            memory.update(subproblem=_native.Subproblem(problem.data.layout.edges), blocks=np.empty(0, np.intp))
        subproblem = memory["subproblem"]
        subproblem.restart()
        while True:
            blocks = memory["blocks"] = _select(problem, point, memory["blocks"])
            gap = problem.examine(point).gap
            wanted = 0.1 * tol * point.objective / gap if gap else 0.0
            move = subproblem.respond(problem.columns, problem.penalty, blocks, point.x, point.state.fit, wanted)
            point = _step(problem, point, Move(*move))
            yield point


def _select(problem: LinearProblem, point: Point, before: Indices) -> Indices:
    """All blocks away from zero, and those at zero that most want to leave it, over all ranks."""
    total, ranks = problem.arranged.blocks.total, problem.ranks
    survey, width = problem.survey(point), problem.data.layout.total / total
    if total * width <= _LEAST_ENTERING:
        return np.arange(total)
    blocks, scores = survey.blocks, survey.scores
    away, eager = map(sum, ranks.share(np.count_nonzero(scores == np.inf), np.count_nonzero(scores > 0)))
    most = max(_LEAST_ENTERING / width, min(_GROWTH * away, _ROWS * len(problem.data.b) / width + 0.1 * away), 4)
    count = int(away + min(most, _NEAR * (eager - away) + _NEARS * away + 4))
    if ranks.size > 1:
        own = _best(scores, count)
        blocks, scores = ranks.concatenate(blocks[own]), ranks.concatenate(scores[own])
    chosen = blocks[_best(scores, count)]
    both = np.concatenate([before, chosen])
    both.sort(kind="stable")
    both = both[np.append(True, both[1:] != both[:-1])] if len(both) else both
    return both if len(both) <= (1 + _SLACK) * len(chosen) else chosen


def _best(scores: Any, count: int) -> Any:
    """An index of the `count` greatest scores that keeps their order, and takes the first among equals."""
    if len(scores) <= count:
        return slice(None)
    least = np.partition(scores, -count)[-count]
    chosen = scores > least
    chosen[np.flatnonzero(scores == least)[: count - np.count_nonzero(chosen)]] = True
    return chosen


def _step(problem: LinearProblem, point: Point, move: Move) -> Point:
    """The longest of the steps 1, 1/2, 1/4, ... that lowers the objective; else no step."""
    for halvings in range(40):
        trial = problem.move(point, move.damped(point.x, 0.5**halvings))
        if trial.change <= 0:
            return trial
    return point
