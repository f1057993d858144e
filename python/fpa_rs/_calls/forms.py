"""The forms in which a call tries its problem: reduced to few rows if that pays, and then as it is."""

import math
from collections.abc import Iterator

from .._driver.controls import Controls
from .._penalties.terms import Terms
from .._problems.contract import Stepper
from .._problems.linear.data import Data
from .._problems.linear.reduction import is_reducible, moments, reduced

#: A reduction's allowance for rounding leaves no room for a gap below this.
_LEAST_TOL = 1e-10


def may_reduce(data: Data, terms: Terms, points: int, method: Stepper, controls: Controls) -> bool:
    """Collective. Each rank solves a reduced problem alone, so nothing may need a vote."""
    is_timed = controls.max_time < math.inf and data.ranks.size > 1
    is_watched = controls.checkpoint is not None or controls.any_callback or is_timed
    return (
        method.is_selective
        and not is_watched
        and controls.tol >= _LEAST_TOL
        and is_reducible(data, terms, points)
    )


def forms(data: Data, terms: Terms, points: int, method: Stepper, controls: Controls) -> Iterator[Data]:
    """Collective. The caller goes on to the next unless all of its `points` have converged."""
    if may_reduce(data, terms, points, method, controls):
        for found in moments(data, [data.row_weights()], controls.is_late):
            yield from filter(None, [reduced(data, found)])
    yield data
