"""The data of a linear model, checked once."""

from typing import Any, NamedTuple

from .. import _checks, _native
from .._parallel import Layout, Ranks, team_of
from .._types import Floats
from .losses import Loss, as_loss, two_classes
from .matrix import as_matrix


class Data(NamedTuple):
    """The entries of `A` are checked later, by the first pass over them."""

    A: Any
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


def checked_weights(sample_weight: Any, rows: int, matrix: str) -> Floats | None:
    if sample_weight is None:
        return None
    weights = _checks.weights("sample_weight", sample_weight, rows, f"row of {matrix}")
    if not weights.any():
        raise ValueError("sample_weight must have a positive entry, but all weights are zero")
    return weights


def checked(
    A: Any, b: Any, loss: Any, intercept: Any, sample_weight: Any, threads: Any, ranks: Ranks
) -> Data:
    """Collective."""
    team = team_of(ranks, threads)
    loss, intercept = as_loss(loss), _checks.flag("intercept", intercept)
    A = as_matrix(A, team)
    rows, layout = A.shape[0], Layout(ranks, A.shape[1])
    if rows == 0 or layout.total == 0:
        raise ValueError(f"A must have rows and columns, but is empty, of shape {(rows, layout.total)}")
    weights = checked_weights(sample_weight, rows, "A")
    if weights is not None:
        _checks.moderate("sample_weight", weights)
    if loss.classifies:
        _, b = two_classes(b, rows, weights)
    else:
        b = _checks.moderate("b", _checks.vector("b", b, rows, "row of A"))
    ranks.agree(b=b, sample_weight=weights, loss=loss.name, intercept=intercept)
    return Data(A, b, weights, loss, intercept, layout, team)
