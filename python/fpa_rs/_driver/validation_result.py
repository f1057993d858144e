"""What cross-validation reports."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._base.pickles import Versioned, public
from .._base.types import Array, Floats
from .._losses.measures import GAINS
from .result import Result


def mean_of_votes(scores: Floats, axis: int = -1) -> Floats:
    """The mean over the folds that have a vote; NaN where none has."""
    counts = np.count_nonzero(~np.isnan(scores), axis=axis)
    return np.nansum(scores, axis=axis) / np.where(counts > 0, counts, np.nan)


@public()
@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Versioned):
    """The held-out scores of the `lams`, and the model that they chose.

    Attributes:
        scores: The held-out `score`: a row for each lam, and a column for each fold. NaN where a fold has no
            vote.
        converged: Whether every point of every voting fold's path converged.
        refit: The solution on all rows at the lam that was chosen, if it was asked for.
        measures: All the scores that were asked for, by name.
        nonzeros: For each lam, the folds' mean number of nonzeros.
        loss, names: As in a `Result`.
    """

    lams: Floats
    scores: Floats
    converged: bool
    refit: Result | None
    _: KW_ONLY
    score: str = "loss"
    measures: dict[str, Floats] | None = None
    nonzeros: Floats | None = None
    loss: str | None = None
    names: list[str] | None = None

    @property
    def mean_scores(self) -> Floats:
        return mean_of_votes(self.scores)

    @property
    def standard_errors(self) -> Floats:
        folds = np.count_nonzero(~np.isnan(self.scores), axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = (self.scores - self.mean_scores[:, None]) ** 2
        return np.sqrt(mean_of_votes(squares) / np.maximum(folds - 1, 1))

    @property
    def _costs(self) -> Floats:
        """Without any vote, the greatest lam is the best."""
        costs = -self.mean_scores if self.score in GAINS else self.mean_scores
        return -self.lams if np.isnan(costs).all() else costs

    @property
    def best_lam(self) -> float:
        return float(self.lams[self._costs.argmin()])

    @property
    def lam_1se(self) -> float:
        """The greatest lam whose mean score is within one standard error of the best."""
        best = self._costs.argmin()
        is_near = self._costs <= self._costs[best] + self.standard_errors[best]
        return float(self.lams[is_near].max(initial=self.best_lam))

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
