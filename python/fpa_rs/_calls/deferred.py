"""A callback's view of a screened point, whose gaps mean nothing until the KKT check has passed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.types import Indices
from .._driver.loop import Trajectory
from .._driver.result import State


class Deferred:
    """Stands in for the callback at one strength, and keeps the states by their nonzeros."""

    def __init__(self) -> None:
        self._kept: list[tuple[State, Indices, tuple[int, ...]]] = []

    def __call__(self, state: State) -> None:
        nonzeros = np.flatnonzero(state.x)
        self._kept.append((replace(state, x=state.x.ravel()[nonzeros]), nonzeros, state.x.shape))

    def states(self, confirmed: Trajectory) -> Iterator[State]:
        """Each with its gap to the lower bound that has been `confirmed`."""
        last = confirmed.certificate.gap
        for state, nonzeros, shape in self._kept:
            x = np.zeros(shape)
            x.flat[nonzeros] = state.x
            gap = None if last is None else last + max(state.objective - confirmed.point.objective, 0.0)
            yield replace(state, x=x, gap=gap)
