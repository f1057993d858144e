"""The data of a linear model, checked once."""

from typing import Any, NamedTuple

import numpy as np

from ... import _native
from ..._base import checks
from ..._base.types import Floats
from ..._losses.loss import Loss
from ..._losses.named import as_loss
from ..._matrices import frames
from ..._matrices.conversion import as_matrix, conversion_bytes
from ..._matrices.matrix import Matrix
from ..._parallel.layout import Layout
from ..._parallel.ranks import Ranks
from ..._parallel.threads import team_of
from ..._penalties.penalty import weight_labels

#: The bytes that a solve takes, at most, for each of a rank's columns, for each row and for each thread.
_COLUMN_BYTES, _ROW_BYTES, _THREAD_BYTES = 150, 250, 1e5


class Data(NamedTuple):
    """The entries of `A` are checked later, by the first pass over them."""

    A: Matrix
    #: For a classifier, -1 or +1.
    b: Floats
    weights: Floats | None
    loss: Loss
    intercept: bool
    layout: Layout
    team: _native.Team

    @property
    def total_weight(self) -> float:
        return len(self.b) if self.weights is None else float(self.weights.sum())

    @property
    def observations(self) -> float:
        """The rows that count. Whole weights stand for repeated rows; others have no natural scale."""
        if self.weights is None or (self.weights == np.rint(self.weights)).all():
            return self.total_weight
        return int(np.count_nonzero(self.weights))


def compare_rows(names: tuple[str, str], A: Any, b: Any, sample_weight: Any) -> None:
    given = zip((*names, "sample_weight"), (A, b, sample_weight), strict=True)
    frames.compare_labels("row", **{name: frames.labels_of(value) for name, value in given})


def compare_columns(A: Any, penalty: Any, bounds: Any, x0: Any = None) -> None:
    if frames.labels_of(A) is not None:
        sides = bounds if isinstance(bounds, (tuple, list)) else ()
        given = {"x0": x0, "groups": getattr(penalty, "groups", None)} | dict(
            zip(("lower", "upper"), sides, strict=False)
        )
        indices = {name: frames.labels_of(value) for name, value in given.items()}
        frames.compare_labels("column", A=A.columns, weights=weight_labels(penalty), **indices)


def checked_weights(sample_weight: Any, rows: int, matrix: str) -> Floats | None:
    if sample_weight is None:
        return None
    weights = checks.weights("sample_weight", sample_weight, rows, f"row of {matrix}")
    if not weights.any():
        raise ValueError("sample_weight must have a positive entry, but all weights are zero")
    return weights


def _working_bytes(A: Matrix, threads: int) -> float:
    """All but the working set, which fits itself to the memory that is left."""
    return _ROW_BYTES * A.shape[0] + _COLUMN_BYTES * A.shape[1] + _THREAD_BYTES * threads


def checked(
    A: Any, b: Any, loss: Any, intercept: Any, sample_weight: Any, threads: Any, ranks: Ranks
) -> Data:
    """Collective."""
    team = team_of(ranks, threads)
    loss, intercept = as_loss(loss), checks.flag("intercept", intercept)
    compare_rows(("A", "b"), A, b, sample_weight)
    ranks.reserve(conversion_bytes(A), "a converted copy of A")
    A = as_matrix(A, team)
    rows, layout = A.shape[0], Layout(ranks, A.shape[1])
    if rows == 0 or layout.total == 0:
        raise ValueError(f"A must have rows and columns, but is empty, of shape {(rows, layout.total)}")
    ranks.reserve(_working_bytes(A, team.thread_count), f"a problem of {rows:,} x {layout.total:,}")
    weights = checked_weights(sample_weight, rows, "A")
    if weights is not None:
        checks.moderate("sample_weight", weights)
    b = loss.targets(b, rows, weights)
    ranks.agree(b=b, sample_weight=weights, loss=loss, intercept=intercept)
    return Data(A, b, weights, loss, intercept, layout, team)
