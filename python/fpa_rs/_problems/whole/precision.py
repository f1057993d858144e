"""Sparse inverse covariance selection.

The block is the whole precision matrix, and its approximation is the objective itself. It answers inexactly,
by one more sweep over the columns of the dual, whose matrix also certifies the gap. A line search keeps
every iterate positive definite.
"""

import math
from typing import Any

import numpy as np

from ... import _native
from ..._base.types import Floats
from ..._parallel.ranks import digest
from ..._parallel.threads import team_of
from ..contract import ROUNDING, Certificate, Move, Point, reached
from .problem import WholeProblem

#: A matrix of unit diagonal counts as positive definite only if its eigenvalues are above this.
_LEAST_EIGENVALUE = 1e-13
_MOST_LOWERINGS = 500


def _log_det(matrix: Floats) -> float:
    """Minus infinity unless the matrix is positive definite."""
    try:
        return 2 * float(np.log(np.linalg.cholesky(matrix).diagonal()).sum())
    except np.linalg.LinAlgError:
        return -math.inf


class PrecisionProblem(WholeProblem):
    least_scaling = 0.0

    def __init__(self, S: Floats, lam: float) -> None:
        self.S, self.lam, self._team = S, lam, team_of(self.ranks, 1)
        self._levels = lam * (1 - np.eye(len(S)))
        self._dual, self._betas = self._feasible_dual(), np.zeros_like(S)

    def _feasible_dual(self) -> Floats:
        """A positive definite matrix within `lam` of `S` off the diagonal: a minimiser needs one.

        The first try is as far towards the diagonal as is allowed, which serves any semidefinite `S`. Failing
        that, the diagonal is raised until it does, and lowered again as fast as sweeps make room.
        """
        S, diagonal = self.S, np.diag(self.S.diagonal())
        W = S - (S - diagonal) * min(1.0, self.lam / (np.abs(S - diagonal).max() or 1.0))
        scales = np.sqrt(np.outer(S.diagonal(), S.diagonal()))
        if _log_det(W / scales - _LEAST_EIGENVALUE * np.eye(len(S))) > -math.inf:
            return W
        lift, betas = 1 - np.linalg.eigvalsh(W / scales)[0], np.zeros_like(S)
        W += lift * diagonal
        for _ in range(_MOST_LOWERINGS if self.lam else 0):
            _native.sweep_covariance(S, self.lam, W, betas, self._team, None)
            values, vectors = np.linalg.eigh(W / scales)
            if values[0] > lift + _LEAST_EIGENVALUE:
                np.fill_diagonal(W, S.diagonal())
                return W
            # A semidefinite direction along which the objective falls for ever settles the matter.
            ray = (vectors / values) @ vectors.T / scales
            if values[0] < _LEAST_EIGENVALUE or np.vdot(S, ray) + np.vdot(self._levels, np.abs(ray)) < 0:
                break
            W -= values[0] / 2 * diagonal
            lift -= values[0] / 2
        raise ValueError(
            "there is no minimiser: S is singular or not positive semidefinite, and no positive definite "
            f"matrix is within lam = {self.lam:g} of it off the diagonal. Give a greater lam"
        )

    def fingerprint(self) -> tuple[str, Floats]:
        return digest(["graphical_lasso", self.S]), np.array([self.lam])

    def point(self, x: Floats | None) -> Point:
        P = np.diag(1 / self.S.diagonal()) if x is None else x.reshape(self.S.shape)
        return Point(P.ravel(), float(np.vdot(self.S, P) + np.vdot(self._levels, np.abs(P))) - _log_det(P))

    def move(self, point: Point, move: Move) -> Point:
        end = self.point(move.values)
        change = end.objective - point.objective
        return reached(point, end.x, end.objective, change - self._rounding(point), None)

    def _rounding(self, point: Point) -> float:
        return ROUNDING * (float(np.vdot(np.abs(self.S), np.abs(point.x))) + abs(point.objective))

    def respond(self, point: Point, tau: Any, gamma: float) -> Move:
        point.certificate = None  # The dual is about to improve, even if this point has not.
        if self.lam == 0:
            P = np.linalg.inv(self.S)
        else:
            _native.sweep_covariance(self.S, self.lam, self._dual, self._betas, self._team, self.is_late)
            left = self._dual.diagonal() - (self._betas * self._dual).sum(axis=1)
            P = (np.eye(len(left)) - self._betas) / np.maximum(left, 1e-15 * self.S.diagonal())[:, None]
        return Move(slice(None), ((P + P.T) / 2).ravel())

    def certify(self, point: Point) -> Certificate:
        P = point.x.reshape(self.S.shape)
        W = np.linalg.inv(P)
        # The dual's own matrix, and the one that the signs of P call for, each brought within the dual's box.
        duals = (self._dual - self.S, np.where(P == 0, W - self.S, self.lam * np.sign(P)))
        bound = len(P) + max(_log_det(self.S + dual.clip(-self._levels, self._levels)) for dual in duals)
        curvature = np.outer(W.diagonal(), W.diagonal())
        pull = curvature * P + W - self.S
        step = (pull - pull.clip(-self._levels, self._levels)) / curvature - P
        gap = max(point.objective - bound, 0.0) + self._rounding(point) if bound > -math.inf else None
        return Certificate(gap, math.sqrt(np.vdot(curvature * step, step)))
