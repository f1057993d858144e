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
from ..._base.vectors import runs
from ..._parallel.ranks import digest
from ..._parallel.threads import team_of
from ..contract import ROUNDING, Certificate, Move, Point, reached
from .problem import WholeProblem

#: A matrix of unit diagonal counts as positive definite only if its eigenvalues are above this.
_LEAST_EIGENVALUE = 1e-13
_MOST_LOWERINGS = 500
#: How many arrays like `S` a run holds at once.
COPIES = 12
#: The rows at a time in which the stationarity is worked out.
_BAND = 64


def _log_det(matrix: Floats) -> float:
    """Minus infinity unless the matrix is positive definite."""
    try:
        return 2 * float(np.log(np.linalg.cholesky(matrix).diagonal()).sum())
    except np.linalg.LinAlgError:
        return -math.inf


class PrecisionProblem(WholeProblem):
    least_scaling = 0.0

    def __init__(self, S: Floats, lam: float) -> None:
        self.S, self.lam = S, lam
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
            _native.sweep_covariance(S, self.lam, W, betas, team_of(self.ranks, 1), None)
            values, vectors = np.linalg.eigh(W / scales)
            if values[0] > lift + _LEAST_EIGENVALUE:
                np.fill_diagonal(W, S.diagonal())
                return W
            # A semidefinite direction along which the objective falls for ever settles the matter.
            ray = (vectors / values) @ vectors.T / scales
            if values[0] < _LEAST_EIGENVALUE or np.vdot(S, ray) + self._penalty(ray) < 0:
                break
            W -= values[0] / 2 * diagonal
            lift -= values[0] / 2
        raise ValueError(
            "there is no minimiser: S is singular or not positive semidefinite, and no positive definite "
            f"matrix is within lam = {self.lam:g} of it off the diagonal. Give a greater lam"
        )

    def fingerprint(self) -> tuple[str, Floats]:
        return digest(self.S), np.array([self.lam])

    def _penalty(self, P: Floats) -> float:
        sizes = np.abs(P)
        np.fill_diagonal(sizes, 0.0)
        return self.lam * float(sizes.sum())

    def _boxed(self, change: Floats) -> Floats:
        """In place: a change of `S`, brought within the dual's box."""
        np.fill_diagonal(np.clip(change, -self.lam, self.lam, out=change), 0.0)
        return change

    def point(self, x: Floats | None) -> Point:
        P = np.diag(1 / self.S.diagonal()) if x is None else x.reshape(self.S.shape)
        return Point(P.ravel(), float(np.vdot(self.S, P) + self._penalty(P)) - _log_det(P))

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
            _native.sweep_covariance(
                self.S, self.lam, self._dual, self._betas, team_of(self.ranks, 1), self.is_late
            )
            left = self._dual.diagonal() - np.einsum("ij,ij->i", self._betas, self._dual)
            P = (np.eye(len(left)) - self._betas) / np.maximum(left, 1e-15 * self.S.diagonal())[:, None]
        P += P.T
        P /= 2
        return Move(slice(None), np.asarray(P, float).ravel())

    def certify(self, point: Point) -> Certificate:
        P = point.x.reshape(self.S.shape)
        # SciPy's inverse by Cholesky is quicker alone, but its BLAS threads fight with NumPy's.
        excess = np.asarray(np.linalg.inv(P), float)
        roots = excess.diagonal().copy()
        excess -= self.S
        square = 0.0
        for rows in runs(len(P), _BAND):
            curvature = np.outer(roots[rows], roots)
            pull = curvature * P[rows] + excess[rows]
            held = pull.clip(-self.lam, self.lam)
            np.fill_diagonal(held[:, rows], 0.0)
            square += float((((pull - held) - curvature * P[rows]) ** 2 / curvature).sum())
        # Two dual points: the one that the signs of P call for, and the dual's own matrix.
        excess[P != 0] = self.lam * np.sign(P[P != 0])
        bound = _log_det(np.add(self._boxed(excess), self.S, out=excess))
        self._boxed(np.subtract(self._dual, self.S, out=excess))
        bound = len(P) + max(bound, _log_det(np.add(excess, self.S, out=excess)))
        gap = max(point.objective - bound, 0.0) + self._rounding(point) if bound > -math.inf else None
        return Certificate(gap, math.sqrt(square))
