"""Least squares on many more rows than columns, as an equal problem on about as many rows as columns.

One read gives the Gram matrix of the columns and the targets, whose Cholesky factor stands in for them. The
gaps of that problem hold for the true one, once an allowance is added for the rounding on the way.
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._matrices.dense import Dense
from ..._matrices.matrix import has_entries, view_of
from ..._parallel.layout import Layout
from ..._parallel.ranks import Ranks
from ..._parallel.threads import blas_within, team_of
from ..._penalties.terms import Arranged, Terms
from ..contract import Point
from ..plan import reduces
from .data import Data, Reduction

#: The relative error allowed for in a sum of products, as in a pass.
_NOISE = 64 * float(np.finfo(float).eps)
#: A column's square about its mean must keep this share of that about its shift.
_LEAST_SHARE = 1e-6


def is_reducible(data: Data, terms: Terms, points: int) -> bool:
    """Collective: whether a problem can be reduced, and should be for so many `points`."""
    if not data.loss.is_quadratic or data.layout.ranks.size > 1 or terms.concave or not has_entries(data.A):
        return False
    # No allowance could make up for rounding in a column that has no penalty.
    if not np.all(terms.l1 + terms.group_strengths() > 0):
        return False
    columns, size = data.A.shape[1], data.rows.ranks.total(data.A.nbytes)
    is_dense = size >= data.rows.total * columns
    pays = is_dense and reduces(data.weighted_rows, columns + data.loss.outputs, points)
    return data.plan.allows("reduction", pays)


class Moments(NamedTuple):
    """Of the columns, the targets and a column of ones, each less its shift."""

    gram: Floats
    shifts: Floats

    def squares(self, x: Floats, intercept: Floats) -> float:
        """The weighted sum of the squared residuals."""
        x, n = x.reshape(len(x), -1), len(x)
        v = np.vstack([x, -np.eye(x.shape[1]), intercept + self.shifts[:n] @ x - self.shifts[n:-1]])
        return max(float(np.vdot(v, self.gram @ v)), 0.0)


def moments(data: Data, weightings: list[Floats], is_late: Callable[[], bool] | None) -> list[Moments]:
    """Collective: one for each way of weighting the rows, about the same shifts; none if time runs out."""
    view, (m, n), ranks = view_of(data.A), data.A.shape, data.rows.ranks
    b = data.b if data.offset is None else data.b - data.by_row(data.offset)
    targets = list(np.ascontiguousarray(b.reshape(m, data.loss.outputs).T))
    shifts = np.zeros(n + len(targets) + 1)
    if data.intercept:  # An entry that is typical avoids cancellation, and keeps a constant column at zero.
        rows = np.flatnonzero(data.row_weights())
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), 7)).astype(int)].tolist()
        own = [[*view.block((row, row + 1), np.arange(n))[:, 0], *(t[row] for t in targets)] for row in rows]
        sample = np.sort(ranks.concatenate(np.reshape(own, (-1, len(shifts) - 1))), axis=0)
        shifts[:-1] = sample[len(sample) // 2]
    found = []
    for weights in weightings:
        half = view.gram([*targets, np.ones(m)], shifts, weights, data.team, is_late)
        if ranks.most(half is None) or half is None:
            return []
        upper = np.triu(ranks.sum(half).reshape(len(shifts), -1))
        found.append(Moments(upper + np.triu(upper, 1).T, shifts))
    return found


def reduced(data: Data, of: Moments) -> Data | None:
    """Collective: the equal problem, whole on every rank. None if the entries are unusable or cancel."""
    gram, weight, n = of.gram[:-1, :-1], of.gram[-1, -1], data.A.shape[1]
    around = gram.diagonal()
    if not (np.isfinite(gram).all() and ((around == 0) | ((around > 1e-150) & (around < 1e150))).all()):
        return None
    excess = of.gram[-1, :-1] / weight * data.intercept
    gram, means = gram - np.outer(excess, excess * weight), of.shifts[:-1] + excess
    is_live = np.sqrt(np.abs(gram.diagonal()) / weight) > _NOISE * np.abs(means)
    if (gram.diagonal() < _LEAST_SHARE * around)[is_live].any() or (np.abs(means) > 1e100).any():
        return None
    live, roots = np.ix_(is_live, is_live), np.sqrt(gram.diagonal()[is_live])
    found = _factor(gram[live] / np.outer(roots, roots)) if data.rows.ranks.rank == 0 else None
    # One rank's LAPACK serves all, since another's may round differently.
    if (found := data.rows.ranks.objects(found)[0]) is None:
        return None
    factor = np.zeros(gram.shape, order="F")
    factor[live] = found[0] * roots
    data.plan.count("reduction")
    return data._replace(
        A=Dense(factor[:, :n]),
        b=factor[:, n:] if data.loss.outputs > 1 else factor[:, n],
        weights=None,
        offset=None,
        intercept=False,
        layout=Layout(Ranks(), data.layout.count),
        rows=Layout(Ranks(), len(factor)),
        team=team_of(Ranks(), data.team.thread_count),
        total_weight=weight,
        weighted_rows=len(factor),
        reduction=Reduction(means, np.sqrt(around), found[1], data),
    )


def _factor(unit: Floats) -> tuple[Floats, float] | None:
    """The factor after the least ridge that lets it exist, and the relative error of its products."""
    for ridge in _NOISE * np.array([0.25, 4, 64]):
        with contextlib.suppress(np.linalg.LinAlgError), blas_within(1):
            return np.linalg.cholesky(unit + ridge * np.eye(len(unit))).T, ridge + _NOISE
    return None


class Allowance:
    """For a reduction's rounding: in the objective, and in the slopes by which the dual point is scaled."""

    def __init__(self, data: Data, arranged: Arranged, factors: Any) -> None:
        """The kernels read each column times its one of the `factors`."""
        assert data.reduction is not None
        norms, outputs, terms = data.reduction.norms, data.loss.outputs, arranged.terms
        self._norms = arranged.arrange(norms[:-outputs].repeat(outputs) * factors)
        self._of_targets, self._error = float(norms[-outputs:].sum()), data.reduction.error
        widest = 1 if arranged.starts is None else np.diff(arranged.starts).max()
        #: The greatest norm of a block, over its strength.
        self._worst = (self._norms / arranged.arrange(terms.l1 + terms.group_strengths())).max() * math.sqrt(
            widest
        )

    def at(self, point: Point, strength: float) -> float:
        size = self._of_targets + float(np.abs(point.x) @ self._norms)
        return (
            2 * self._error * size * (size + point.objective * self._worst / strength)
            if strength
            else math.inf
        )
