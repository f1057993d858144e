"""Minus Cox's partial log-likelihood, less its infimum."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._base import checks
from .._base.errors import Argument, BadRow, Refusal
from .._base.pickles import public
from .._base.types import Array, Floats
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .loss import Loss, Settings
from .risk_sets import subjects, tied


@dataclass(frozen=True, eq=False)
class CoxLoss(Loss):
    """Its targets become four columns: entry, time, event and the number of the stratum."""

    is_efron: bool
    strata: Array | None = field(default=None, repr=False)
    name = "cox"
    never_flat = True
    is_lipschitz = False
    joins_rows = True
    ratio = "hazard"
    measures = ("concordance",)

    def settings(self) -> list[float]:
        return [self.is_efron]

    def reading(self, b: Any, rows: Layout, weights: Floats | None, intercept: bool) -> tuple[Self, Floats]:
        if rows.ranks.size > 1:
            raise Refusal(
                "the Cox loss joins all rows, so they cannot be shared out: give ",
                Argument("shard", "columns"),
            )
        b = checks.finite("b", checks.real("b", as_columns(b)))
        if b.shape not in ((rows.count, 2), (rows.count, 3)):
            raise ValueError(
                f"b must have {rows.count} rows of time and event, or of entry, time and event; "
                f"but has shape {b.shape}"
            )
        entry, time, event = b[:, 0] if b.shape[1] == 3 else np.full(len(b), -np.inf), b[:, -2], b[:, -1]
        counts = np.ones(len(b), bool) if weights is None else weights > 0
        if (odd := counts & (event != 0) & (event != 1)).any():
            row = odd.argmax()
            message = f"each event in b must be 0 or 1, but row {row} has {event[row]:g}"
            raise BadRow(message, row, "event", f"the event must be 0 or 1, but is {event[row]:g}")
        if (odd := counts & (entry >= time)).any():
            row = odd.argmax()
            message = f"each entry in b must be before its time, but that of row {row} is not"
            raise BadRow(
                message, row, "entry", f"the entry {entry[row]:g} is not before the time {time[row]:g}"
            )
        if not event[counts].any():
            raise ValueError("b has no events, so there is nothing for the Cox loss to fit")
        strata: Array = np.zeros(len(b))
        if self.strata is not None:
            strata = (
                np.unique(checks.flat("strata", self.strata, len(b), "row of A"), return_inverse=True)[1]
                * 1.0
            )
        precision = float(np.finfo(b.dtype).eps)
        b = np.column_stack([np.where(counts, entry, -np.inf), time, event * counts, strata])
        if (times := tied(b[counts, :2], precision)) is not None:
            b[counts, :2] = times
        return replace(self, is_revised=times is not None), b

    def objection(self, b: Floats, weights: Floats, ranks: Ranks, intercept: bool) -> str | None:
        return None if b[:, 2] @ weights > 0 else "no event to train on"

    def _encoded(self, b: Floats, weights: Floats) -> tuple[str, list[float], Floats]:
        return self.name, self.settings(), subjects(b, weights)

    def strata_of(self, b: Floats) -> Floats | None:
        return b[:, 2]


def as_columns(b: Any) -> Any:
    """From scikit-survival's records too, which have the event first."""
    names = getattr(getattr(b, "dtype", None), "names", None) or ()
    fields = sorted(names, key=lambda name: b.dtype[name].kind == "b")
    return np.column_stack([b[name] for name in fields]) if fields else b


@public("losses")
@dataclass(frozen=True, eq=False)
class Cox(Settings):
    """Minus the partial log-likelihood, less its infimum. `b` has time and event, or entry, time and event.

    Args:
        ties: "efron" or "breslow".
        strata: A label for each row. Each stratum has its own baseline hazard.
    """

    ties: str = "efron"
    strata: Any = None

    def __post_init__(self) -> None:
        checks.choice("ties", self.ties, ("efron", "breslow"))
        if self.strata is not None:
            object.__setattr__(self, "strata", checks.labels("strata", self.strata).copy())

    def _loss(self) -> Loss:
        return CoxLoss(self.ties == "efron", self.strata)
