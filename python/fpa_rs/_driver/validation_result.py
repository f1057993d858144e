"""What cross-validation reports."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._base.pickles import Versioned, public
from .._base.types import Array, Floats
from .._losses.measures import GAINS
from .result import Result


@public()
@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Versioned):
    lams: Floats
    #: The held-out `score`: one row for each lam, one column for each fold. NaN where a fold cannot have it.
    scores: Floats
    #: Whether every point of every fold's path converged.
    converged: bool
    #: The solution on all rows at the lam that was chosen, if it was asked for.
    refit: Result | None
    _: KW_ONLY
    score: str = "loss"
    #: All the scores that were asked for, by name.
    measures: dict[str, Floats] | None = None
    #: For each lam, the folds' mean number of nonzeros.
    nonzeros: Floats | None = None
    loss: str | None = None
    names: list[str] | None = None

    @property
    def mean_scores(self) -> Floats:
        return np.nanmean(self.scores, axis=1)

    @property
    def standard_errors(self) -> Floats:
        folds = np.count_nonzero(~np.isnan(self.scores), axis=1)
        return np.nanstd(self.scores, axis=1) / np.sqrt(np.maximum(folds - 1, 1))

    @property
    def _costs(self) -> Floats:
        return -self.mean_scores if self.score in GAINS else self.mean_scores

    @property
    def best_lam(self) -> float:
        return float(self.lams[self._costs.argmin()])

    @property
    def lam_1se(self) -> float:
        """The greatest lam whose mean score is within one standard error of the best."""
        best = self._costs.argmin()
        return float(self.lams[self._costs <= self._costs[best] + self.standard_errors[best]].max())

    @property
    def at_edge(self) -> bool:
        """Whether the best lam is the least on the grid, so that a lesser one might do better."""
        return bool(self.best_lam == self.lams.min())

    def predict(self, A: Any, *, offset: Any = None, kind: str = "target") -> Array:
        """As `refit.predict`."""
        if self.refit is None:
            raise ValueError("there is no model to predict with: give refit=True")
        return self.refit.predict(A, offset=offset, kind=kind)

    def plot(self, ax: Any = None) -> Any:
        """Draws the scores against lam, and marks the two choices. Returns the matplotlib axes."""
        from .plots import validation_curve

        return validation_curve(self, ax)

    def __repr__(self) -> str:
        return (
            f"CrossValidation(best_lam={self.best_lam:.4g}, lam_1se={self.lam_1se:.4g}, "
            f"score={self.mean_scores[self._costs.argmin()]:.4g}, folds={self.scores.shape[1]}, "
            f"converged={self.converged})"
        )
