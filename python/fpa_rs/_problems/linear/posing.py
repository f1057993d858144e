"""From checked data and a penalty to a problem, in standardised units if those are wanted."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.types import Floats
from ..._matrices.matrix import has_entries, rounding_of
from ..._parallel.layout import Layout
from ..._penalties.penalty import Penalty, terms_of
from ..._penalties.terms import Arranged, Terms
from .complex import doubled
from .data import Data
from .model import LinearModel
from .operator import OperatorProblem
from .problem import LinearProblem


def pose(data: Data, penalty: Penalty, bounds: Any, standardize: Any) -> LinearModel:
    """Collective."""
    return pose_terms(data, checked_terms(data, penalty, bounds, standardize), standardize)


def checked_terms(data: Data, penalty: Penalty, bounds: Any, standardize: Any) -> Terms:
    """Collective."""
    data.ranks.agree(standardize=checks.flag("standardize", standardize))
    if not data.is_complex:
        terms = terms_of(penalty, bounds, data.layout, data.loss.outputs)
    elif data.ranks.most(bounds is not None) and not data.has_real_x:
        raise ValueError("complex coefficients have no bounds: give real=True to keep them real")
    else:
        count, halved = data.loss.outputs // 2, Layout(data.layout.ranks, data.layout.count // 2)
        terms = terms_of(penalty, bounds, halved, count).with_imaginary_parts(count, halved, data.has_real_x)
    groups = None if terms.groups is None else terms.groups.group_of
    data.rows.ranks.agree(
        penalty=[terms.l1, terms.l2, terms.concave, terms.strengths, groups],
        bounds=[terms.lower, terms.upper],
    )
    return terms


def pose_terms(data: Data, terms: Terms, standardize: bool) -> LinearModel:
    """Collective."""
    data = doubled(data)
    data.ranks.reserve(data.working_bytes, data.description)
    if has_entries(data.A):
        return Standardised(data, terms) if standardize else LinearProblem(data, Arranged(terms, data.layout))
    if standardize or terms.concave is not None:
        raise ValueError(
            f"{'standardize' if standardize else 'MCP or SCAD'} does not combine with an operator, "
            "nor with a complex matrix and an intercept"
        )
    return OperatorProblem(data, Arranged(terms, data.layout))


class Standardised(LinearProblem):
    """Divides each column by its spread as it is read, and takes and gives `x` in the original units.

    Without an intercept, the variance is taken about zero.
    """

    def __init__(self, data: Data, terms: Terms) -> None:
        super().__init__(data, arranged := Arranged(terms, data.layout))
        spreads = np.sqrt(self.columns.squares() / data.total_weight)
        # A spread within the rounding of the entries is noise, which must not be scaled up.
        rounding, means = rounding_of(data.A), self.columns.means()
        if (reduction := data.reduction) is not None:
            rounding = rounding_of(reduction.source.A)
            means = arranged.arrange(reduction.means[: data.A.shape[1]].repeat(data.loss.outputs))
        noise = arranged.arrange(
            rounding.repeat(data.loss.outputs) if np.ndim(rounding) else rounding
        ) * np.abs(means)
        scales = np.where(spreads > noise, spreads, 1.0)
        self.columns.multiply(1 / scales, self.penalty)
        self._terms, self._scales = terms, arranged.restore(scales)
        if self.column_ranks.most(np.isfinite(terms.lower).any() or np.isfinite(terms.upper).any()):
            terms = replace(terms, lower=terms.lower * self._scales, upper=terms.upper * self._scales)
            self.arranged = Arranged(terms, data.layout)
            self.penalty = self.arranged.native

    def _with_data(self, data: Data) -> LinearProblem:
        return Standardised(data, self._terms)

    def _own_fingerprint(self) -> tuple[str, Floats]:
        return self._fingerprint(["standardised", Arranged(self._terms, self.data.layout).describe()])

    def _factors(self) -> Any:
        return 1 / self._scales

    def _spreads(self) -> Floats:
        return super()._spreads() * self._scales

    def _inward(self, x: Floats) -> Floats:
        return super()._inward(x * self._scales)

    def _outward(self, x: Floats) -> Floats:
        return np.clip(super()._outward(x) / self._scales, self._terms.lower, self._terms.upper)
