"""The greedy selection: which blocks make the working set."""

from typing import Any

import numpy as np

from .._base.types import Floats, Indices
from .._problems.contract import Point
from .._problems.penalised import Selective
from .._problems.plan import room
from .._problems.settings import SELECTION


def select(problem: Selective, point: Point, before: Indices) -> Indices:
    """Collective: the support, and the blocks at zero with the greatest violations over all ranks.

    Others stay from `before` unless they are too many. Along a path, that keeps blocks that the next lam will
    want.
    """
    found, shape, plan, ranks = problem.pass_at(point), problem.shape, problem.plan, problem.column_ranks
    most = room(shape, found.support, plan)
    # Only a quadratic loss keeps its Gram matrix. Under any other, idle blocks would cost again and again.
    if plan.takes("whole_set", shape.blocks <= most and (shape.is_quadratic or not found.support)):
        return np.arange(shape.blocks)
    wanted = (
        SELECTION.per_violator * found.violators + SELECTION.per_support * found.support + SELECTION.spare
    )
    count = int(found.support + min(most, wanted))
    blocks, scores = found.blocks, found.scores
    if ranks.size > 1:
        own = _best(scores, count)
        lengths = [min(listed, count) for listed in found.listed]
        both = ranks.concatenate(np.column_stack([blocks[own], scores[own]]), lengths)
        blocks, scores = both[:, 0].astype(np.intp), both[:, 1]
    chosen: Indices = blocks[_best(scores, count)]
    if not len(before):
        return chosen
    entering = chosen[before.take(before.searchsorted(chosen), mode="clip") != chosen]
    idle = len(before) + len(entering) - len(chosen)
    slack = SELECTION.slack_share * len(chosen) + SELECTION.slack_columns / shape.width
    if not (idle and plan.takes("slack", idle <= slack)):
        return chosen
    return np.sort(np.concatenate([before, entering])) if len(entering) else before


def _best(scores: Floats, count: int) -> Any:
    """An index of the `count` greatest scores that keeps their order, and takes the first among equals."""
    if len(scores) <= count:
        return slice(None)
    least = np.partition(scores, -count)[-count]
    chosen = (scores >= least).nonzero()[0]
    if len(chosen) > count:
        chosen = np.delete(chosen, (scores[chosen] == least).nonzero()[0][count - len(chosen) :])
    return chosen
