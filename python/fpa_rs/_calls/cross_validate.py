"""`cross_validate`: warm paths over folds, to choose lam."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.pickles import Versioned, public
from .._base.types import Floats
from .._driver.controls import Controls
from .._driver.loop import run
from .._driver.result import Result
from .._driver.warning import warn_unless_converged
from .._losses.binary import two_classes
from .._methods.method import Method
from .._methods.named import stepper_of
from .._parallel.joining import joined
from .._penalties.penalty import Penalty, at_lam, terms_of
from .._problems.linear.data import checked, compare_columns
from .._problems.linear.posing import pose
from .folds import folds_of, sole_class
from .grid import grid, shape_of
from .validation import Validation, held_out


@public()
@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Versioned):
    lams: Floats
    #: The mean held-out loss: one row for each lam, one column for each fold.
    scores: Floats
    #: Whether every point of every fold's path converged.
    converged: bool
    #: The solution on all rows at `best_lam`, if it was asked for.
    refit: Result | None

    @property
    def mean_scores(self) -> Floats:
        return self.scores.mean(axis=1)

    @property
    def standard_errors(self) -> Floats:
        folds = self.scores.shape[1]
        return self.scores.std(axis=1) / np.sqrt(max(folds - 1, 1))

    @property
    def best_lam(self) -> float:
        return float(self.lams[self.mean_scores.argmin()])

    @property
    def lam_1se(self) -> float:
        """The greatest lam whose mean score is within one standard error of the best."""
        best = self.mean_scores.argmin()
        return float(self.lams[self.mean_scores <= self.mean_scores[best] + self.standard_errors[best]].max())

    def plot(self, ax: Any = None) -> Any:
        """Draws the scores against lam, and marks the two choices. Returns the matplotlib axes."""
        from .._driver.plots import validation_curve

        return validation_curve(self, ax)

    def __repr__(self) -> str:
        return (
            f"CrossValidation(best_lam={self.best_lam:.4g}, lam_1se={self.lam_1se:.4g}, "
            f"score={self.mean_scores.min():.4g}, folds={self.scores.shape[1]}, converged={self.converged})"
        )


def cross_validate(
    A: Any,
    b: ArrayLike,
    penalty: Penalty | None = None,
    *,
    cv: Any = 5,
    seed: int = 0,
    refit: bool = True,
    lams: ArrayLike | None = None,
    n_lams: int = 100,
    lam_ratio: float | None = None,
    loss: str = "squared",
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    standardize: bool = False,
    method: Method | str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    comm: Any = None,
    shard: str = "columns",
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
) -> CrossValidation:
    """Scores each lam by its loss on held-out rows, and solves on all rows at the best.

    Lams are on the scale of the whole data: a fold uses each times its share of the rows' weight.

    Args:
        cv: A number of folds, which are shuffled by `seed` and stratified for classes; a scikit-learn
            splitter; or pairs of training and test indices, which count the rows of all ranks in turn.
        refit: Whether to solve on all rows at the end.
        checkpoint: The refit's file. Each fold has another, whose name adds `.fold1`, `.fold2` and so on.
        n_jobs: How many folds share out the threads, or the ranks, at a time. By default all, where that is
            quicker and the memory allows. With a checkpoint they go one after another.

    The other arguments are those of `path`. Standardisation uses each fold's training rows only.
    """
    with joined(comm, "cross_validate") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, None, progress, checkpoint)
        stepper, shape = stepper_of(method, ranks), shape_of(penalty)
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks, shard)
        compare_columns(A, penalty, bounds)
        folds = folds_of(cv, checks.count("seed", seed, least=0), data)
        ranks.agree(cv=folds, refit=checks.flag("refit", refit), n_jobs=n_jobs)
        if sole := next((sole for train, _ in folds if (sole := sole_class(data, train))), None):
            lacking = two_classes(b, len(data.b), data.weights, data.rows.ranks)[0].tolist()[int(sole < 0)]
            raise ValueError(
                f"cv leaves a fold with only one class to train on: class {lacking!r} needs rows in two folds"
            )
        whole = pose(data, shape, bounds, standardize)
        stepper.check(whole)
        lams, _ = grid(whole, lams, n_lams, lam_ratio)
        del whole
        task = Validation(terms_of(shape, bounds, data.layout), standardize, lams, folds, stepper, controls)
        scores, failed = held_out(data, task, n_jobs)
        final = None
        if failed is not None:  # A resumed call may choose another lam.
            controls.checkpoint = None
        if refit:
            final = run(
                pose(data, at_lam(shape, lams[scores.mean(axis=1).argmin()]), bounds, standardize),
                stepper,
                None,
                controls,
            )
    if failed is not None:
        warn_unless_converged(*failed)
    elif final is not None:
        warn_unless_converged(final.status, final.gap)
    return CrossValidation(lams, scores, failed is None, final)
