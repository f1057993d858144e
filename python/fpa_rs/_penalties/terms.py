"""A penalty and its bounds, column by column, in the form that the kernels take."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._base import checks
from .._base.types import Floats, Indices, Mask
from .._parallel.layout import Layout
from .partition import Partition

PerColumn = float | Floats
#: The bytes that each rank takes for each column of all, while it builds a table of their terms.
_TERM_BYTES = 130


class Bend(NamedTuple):
    """MCP and SCAD: the l1 term's slope falls to zero from `lam knee` to `lam (knee + width)`."""

    lam: float
    knee: float
    width: float


@dataclass(frozen=True)
class Terms:
    """`sum l1 |x| + l2 x^2 / 2`, plus `strengths` times the groups' norms, on `lower <= x <= upper`.

    Arrays cover this rank's columns, in the caller's order. All strengths are finite.
    """

    l1: PerColumn = 0.0
    l2: PerColumn = 0.0
    lower: PerColumn = -math.inf
    upper: PerColumn = math.inf
    groups: Partition | None = None
    strengths: Floats | None = None
    concave: Bend | None = None
    #: If it is not 0, each column has so many real parts and then their imaginary ones, all in one group. The
    #: l1 and concave terms act on their moduli.
    moduli: int = 0

    def repeated(self, outputs: int) -> "Terms":
        """With each column's terms for so many in a row, all in its group."""
        if outputs == 1:
            return self
        parts = (self.l1, self.l2, self.lower, self.upper)
        l1, l2, lower, upper = (
            part.repeat(outputs) if isinstance(part, np.ndarray) else part for part in parts
        )
        groups = self.groups and replace(self.groups, group_of=self.groups.group_of.repeat(outputs))
        return Terms(l1, l2, lower, upper, groups, self.strengths, self.concave, self.moduli * outputs)

    def with_imaginary_parts(self, outputs: int, layout: Layout, are_zero: bool) -> "Terms":
        """Collective: from terms that are repeated for so many `outputs`, those of complex coefficients."""

        def paired(real: Any, imaginary: Any) -> Any:
            if not isinstance(real, np.ndarray) and real == imaginary:
                return real
            parts = (np.broadcast_to(part, layout.count).reshape(-1, outputs) for part in (real, imaginary))
            return np.hstack(list(parts)).ravel()

        l1, l2 = paired(self.l1, self.l1), paired(self.l2, self.l2)
        lower, upper = (paired(side, 0.0 if are_zero else side) for side in (self.lower, self.upper))
        groups, strengths = self.groups, self.strengths
        has_moduli = not are_zero and (groups is None or layout.ranks.most(np.any(self.l1)))
        if groups is not None:
            groups = replace(groups, group_of=paired(groups.group_of, groups.group_of))
        elif has_moduli:
            own, total = np.arange(layout.count // outputs), layout.total // outputs
            groups = Partition(own.repeat(2 * outputs), own + layout.start // outputs, total)
            strengths = np.zeros(len(own))
        return Terms(l1, l2, lower, upper, groups, strengths, self.concave, outputs * bool(has_moduli))

    def with_outputs(self, kept: Mask) -> "Terms":
        """From terms that are repeated for several outputs, those of some outputs alone."""

        def picked(part: Any) -> Any:
            return part.reshape(-1, len(kept))[:, kept].ravel() if isinstance(part, np.ndarray) else part

        groups = self.groups and replace(self.groups, group_of=picked(self.groups.group_of))
        l1, l2, lower, upper = map(picked, (self.l1, self.l2, self.lower, self.upper))
        return Terms(l1, l2, lower, upper, groups, self.strengths, self.concave)

    def for_share(self, share: float) -> "Terms":
        """For lams that are a `share` of the usual ones, with a concave term bending at the same sizes."""
        return replace(self, concave=self.concave and self.concave._replace(lam=self.concave.lam / share))

    def excluding(self, columns: Mask) -> "Terms":
        """With `columns` held at zero."""
        if not columns.any():
            return self
        return replace(
            self, lower=np.where(columns, 0.0, self.lower), upper=np.where(columns, 0.0, self.upper)
        )

    def within(self, bounds: Any, layout: Layout, outputs: int) -> "Terms":
        if bounds is None:
            return self
        if not isinstance(bounds, (tuple, list, np.ndarray)) or len(bounds) != 2:
            raise ValueError(
                "bounds must be a pair (lower, upper), each None, a number or one value per column"
            )
        lower, upper = (
            _bound("lower", bounds[0], -math.inf, layout, outputs),
            _bound("upper", bounds[1], math.inf, layout, outputs),
        )
        if np.any((lower > upper) | (lower == math.inf) | (upper == -math.inf)):
            raise ValueError(
                "bounds leave no room: each lower bound must be below infinity and at most its upper"
            )
        lower, upper = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        if np.any(lower > upper):
            raise ValueError("bounds keep a column away from zero that an infinite weight excludes")
        return replace(self, lower=lower, upper=upper)

    def group_strengths(self) -> PerColumn:
        """The strength of each column's group."""
        return 0.0 if self.groups is None or self.strengths is None else self.strengths[self.groups.group_of]


def joined_terms(parts: Sequence[tuple[Terms, int]]) -> Terms:
    """The terms of several ranks' columns as one rank's, from each one's terms and number of columns."""
    joined: dict[str, Any] = {"concave": parts[0][0].concave, "moduli": parts[0][0].moduli}
    for name in ("l1", "l2", "lower", "upper"):
        values = [getattr(terms, name) for terms, _ in parts]
        is_one = all(np.ndim(value) == 0 and value == values[0] for value in values)
        spread = [np.broadcast_to(value, count) for value, (_, count) in zip(values, parts, strict=True)]
        joined[name] = values[0] if is_one else np.concatenate(spread)
    if groups := [terms.groups for terms, _ in parts if terms.groups is not None]:
        firsts = itertools.accumulate((len(part.places) for part in groups), initial=0)
        group_of = np.concatenate(
            [part.group_of + first for part, first in zip(groups, firsts, strict=False)]
        )
        joined["groups"] = Partition(
            group_of, np.concatenate([part.places for part in groups]), groups[0].total
        )
        joined["strengths"] = np.concatenate(
            [terms.strengths for terms, _ in parts if terms.strengths is not None]
        )
    return Terms(**joined)


def _bound(side: str, value: Any, default: float, layout: Layout, outputs: int) -> PerColumn:
    name = f"the {side} bound in bounds"
    if value is None:
        return default
    if np.ndim(value) == 0:
        return float(checks.vector(name, [checks.unmasked(name, value)], 1, "side", infinite=True)[0])
    if isinstance(value, (list, tuple)):
        value = [default if entry is None else entry for entry in value]
    if outputs > 1 and np.ndim(value) == 1:
        value = np.repeat(checks.real(name, value)[:, None], outputs, axis=1)
    return layout.own(name, checks.entries(name, value, outputs, infinite=True))


class Arranged:
    """Collective to build: terms with their columns in the kernels' order, where groups are consecutive."""

    def __init__(self, terms: Terms, layout: Layout) -> None:
        self.terms, self.layout, ranks = terms, layout, layout.ranks
        self.order = None if terms.groups is None else terms.groups.order()
        parts = (terms.l1, terms.l2, terms.lower, terms.upper)
        varies = any(isinstance(part, np.ndarray) for part in parts)
        if ranks.most(varies):
            ranks.reserve(_TERM_BYTES * layout.total, "the weights and bounds of all columns")
            table = ranks.concatenate(np.column_stack([self.spread(part) for part in parts]))
        else:
            table = np.array([parts])
            ranks.agree(penalty=table[0, :2], bounds=table[0, 2:])
        #: Where each of this rank's blocks starts, and the last ends; None if each column is a block.
        self.starts: Indices | None = None
        self.block_layout, groups = layout, None
        if terms.groups is not None and terms.strengths is not None:
            sizes = terms.groups.sizes()
            self.starts, self.block_layout = np.append(0, sizes.cumsum()), Layout(ranks, len(sizes))
            groups = np.append(0, ranks.concatenate(sizes).cumsum()), ranks.concatenate(terms.strengths)
        self.native = _native.Penalty(
            table,
            layout.total,
            groups,
            (self.block_layout.start, self.block_layout.stop),
            terms.concave,
            terms.moduli,
        )

    def arrange(self, values: Any) -> Any:
        """Values for this rank's columns, or one for all, in the kernels' order."""
        return values if self.order is None or not isinstance(values, np.ndarray) else values[self.order]

    def spread(self, values: Any) -> Any:
        """The same, always as one value for each column."""
        return np.broadcast_to(self.arrange(values), self.layout.count)

    def restore(self, x: Floats) -> Floats:
        """A copy in the caller's order."""
        restored = x.copy()
        if self.order is not None:
            restored[self.order] = x
        return restored

    def is_unbounded_along(self, direction: Floats) -> Any:
        """For each of the kernels' columns, whether no bound lies that way."""
        upper, lower = self.arrange(self.terms.upper), self.arrange(self.terms.lower)
        return np.isinf(np.where(direction > 0, upper, lower))

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.arrange(self.terms.lower)), self.arrange(self.terms.upper))

    def describe(self) -> list[Floats]:
        """Collective: all that the terms say of each column, the same however the columns are shared out."""
        terms, layout = self.terms, self.layout
        places = 0.0 if terms.groups is None else terms.groups.places[terms.groups.group_of]
        parts = (terms.l1, terms.l2, terms.lower, terms.upper, terms.group_strengths(), places)
        described = [layout.ranks.concatenate(np.zeros(layout.count) + part) for part in parts]
        return described if terms.concave is None else [*described, np.array(terms.concave)]
