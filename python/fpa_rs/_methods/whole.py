"""Algorithm 1, as set up for the problems that respond as one block."""

from typing import Any

from .._problems.contract import Point
from .fpa import FPA
from .method import as_stepper
from .steps import Constant, LineSearch


class _DualSweeps(FPA):
    _max_iter, _patience = 1_000, 50

    def _finish(self, problem: Any, point: Point, notes: dict[str, Any]) -> Point:
        """A damped step leaves the last iterate's nonzeros behind, so wait for a full one."""
        for _ in range(10):
            if (trial := problem.move(point, problem.respond(point, 0.0, 0.0))).change <= 0:
                return trial
        return point


class _FactorSweeps(FPA):
    _max_iter, _patience = 20_000, 200

    def _finish(self, problem: Any, point: Point, notes: dict[str, Any]) -> Point:
        return point


DUAL_SWEEPS = as_stepper(_DualSweeps(rho=0.0, tau=1.0, step=LineSearch(shrink=0.25)))
FACTOR_SWEEPS = as_stepper(_FactorSweeps(rho=0.0, tau=1.0, step=Constant(1.0)))
