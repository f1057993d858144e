"""What results know of the linear model that they have fitted, and its predictions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Array, Floats
from .._base.warnings import warn
from .._losses.named import LOSSES
from .._matrices import frames
from .._matrices.conversion import as_map
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted:
    """`Result` describes the fields. Each is empty where it does not apply, or is newer than a pickle."""

    loss: str | None = None
    classes: Array | None = None
    names: list[str] | None = None
    spreads: Floats | None = None
    has_offset: bool = False
    counts: dict[str, int] = field(default_factory=dict)


def warn_of_no_offset() -> None:
    warn("the model was fitted with an offset, but is given none here: give offset, or offset=0 to mean that")


def predictions(model: Fitted, A: Any, points: Any, width: int, offset: Any, kind: str) -> list[Array]:
    """For each pair of `x` and intercept among the `points`."""
    if checks.choice("kind", kind, ("target", "linear", "probability")) != "linear" and model.loss is None:
        raise ValueError('this result does not know its loss, so give kind="linear"')
    if kind == "probability" and LOSSES[str(model.loss)].link != "logit":
        raise ValueError(f"probabilities need the logistic or multinomial loss, not the {model.loss}")
    A = as_map(
        frames.selected(A, model.names) if model.names and frames.is_frame(A) else A, team_of(Ranks(), None)
    )
    if A.shape[1] != width:
        raise ValueError(f"A must have {width} columns, as the model has, but has {A.shape[1]}")
    if offset is None and model.has_offset:
        warn_of_no_offset()
    shift = 0.0 if offset is None else checks.finite("offset", checks.numbers_in("offset", offset))
    if np.ndim(shift) and len(shift) != A.shape[0]:  # type: ignore[arg-type]
        raise ValueError(
            f"offset must have one value for each row of A ({A.shape[0]}), but has shape {np.shape(shift)}"
        )
    linear = (((A @ x + intercept).T + np.transpose(shift)).T for x, intercept in points)
    return [outcome(checks.finite("the prediction", z), model.loss, model.classes, kind) for z in linear]


def outcome(z: Floats, loss: str | None, classes: Any, kind: str) -> Array:
    if kind == "linear" or loss is None:
        return z
    if kind == "target" and classes is not None:
        return np.asarray(classes)[(z > 0).astype(int) if z.ndim == 1 else z.argmax(axis=1)]
    return LOSSES[loss].expected(z)
