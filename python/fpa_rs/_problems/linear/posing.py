"""From checked data and a penalty to a problem, in standardised units if those are wanted."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.types import Floats
from ..._losses.squared import Squared
from ..._penalties.penalty import Penalty, terms_of
from ..._penalties.terms import Arranged, Terms
from .data import Data
from .objective import LinearObjective
from .problem import LinearProblem


def pose(data: Data, penalty: Penalty, bounds: Any, standardize: Any) -> LinearProblem:
    """Collective."""
    standardize = checks.flag("standardize", standardize)
    data.layout.ranks.agree(standardize=standardize)
    return pose_terms(data, terms_of(penalty, bounds, data.layout), standardize)


def pose_terms(data: Data, terms: Terms, standardize: bool) -> LinearProblem:
    """Collective."""
    return Standardised(data, terms) if standardize else LinearProblem(data, Arranged(terms, data.layout))


class Standardised(LinearProblem):
    """Solves on a copy whose columns have unit variance, and takes and gives `x` in the original units.

    Nothing is subtracted from the copy, so sparse data stay sparse. Without an intercept, the variance is
    taken about zero.
    """

    def __init__(self, data: Data, terms: Terms) -> None:
        plain = LinearObjective(data._replace(loss=Squared()), Arranged(Terms(), data.layout))
        spreads = np.sqrt(plain.columns.squares() / data.total_weight)
        # A spread within the rounding of the entries is noise, which must not be scaled up.
        noise = np.finfo(data.A.source.dtype).eps * np.abs(plain.columns.means())
        self._terms, self._scales = terms, np.where(spreads > noise, spreads, 1.0)
        data.layout.ranks.reserve(2 * data.A.nbytes, "a standardised copy of A")
        A = data.A.divided(self._scales)
        if np.isfinite(terms.lower).any() or np.isfinite(terms.upper).any():
            terms = replace(terms, lower=terms.lower * self._scales, upper=terms.upper * self._scales)
        super().__init__(data._replace(A=A), Arranged(terms, data.layout))

    def fingerprint(self) -> tuple[str, Floats]:
        return self._fingerprint(
            ["standardised", Arranged(self._terms, self.data.layout).describe()], self._scales
        )

    def _inward(self, x: Floats) -> Floats:
        return super()._inward(x * self._scales)

    def _outward(self, x: Floats) -> Floats:
        return np.clip(super()._outward(x) / self._scales, self._terms.lower, self._terms.upper)
