"""The best offsets for given factors. Only then do residuals sum to zero in each line, as the dual asks."""

import numpy as np

from ..._base.types import Floats
from ..contract import ROUNDING
from .factored import Factored, Pair

_MOST_STEPS = 5000


def with_best_offsets(model: Factored, pair: Pair, size: float, is_late: bool) -> Pair | None:
    """Collective: by conjugate gradients, for data of the given `size`. Nothing, short of rounding."""
    (rows, columns), ranks = model.modes, model.ranks
    counts = np.concatenate([rows.counts, columns.counts])

    def product(v: Floats) -> Floats:
        a, b = np.split(v, [len(rows.counts)])
        return counts * v + np.append(
            rows.lines.times(None, columns.whole(b)), columns.lines.times(None, rows.whole(a))
        )

    sums = (model.products(side, pair, np.inf, np.ones((len(pair[1 - side]), 1)))[0][:, 0] for side in (0, 1))
    slope, change, direction, last = np.concatenate(list(sums)), 0 * counts, 0 * counts, np.inf
    for _ in range(_MOST_STEPS // 100 if is_late else _MOST_STEPS):
        scaled = slope / np.maximum(counts, 1)
        if (square := ranks.total(scaled @ slope)) <= (4 * ROUNDING * size) ** 2:
            left, right = pair[0].copy(), pair[1].copy()
            left[:, 0] += change[: len(left)]
            right[:, 1] += change[len(left) :]
            return left, right
        direction = scaled + square / last * direction
        image = product(direction)
        length, last = square / ranks.total(direction @ image), square
        change, slope = change + length * direction, slope - length * image
    return None
