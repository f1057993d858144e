"""`cross_validate`: warm paths over folds, to choose lam."""

import copy
import numbers
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.pickles import Versioned, public
from .._base.types import Floats, Indices
from .._driver.controls import Controls
from .._driver.loop import run
from .._driver.result import Result
from .._driver.warning import warn_unless_converged
from .._losses.binary import two_classes
from .._methods.method import Method
from .._methods.named import stepper_of
from .._parallel.joining import joined
from .._parallel.threads import blas_within
from .._penalties.penalty import Penalty, at_lam
from .._problems.contract import Stepper
from .._problems.linear.data import Data, checked, compare_columns
from .._problems.linear.posing import pose
from .grid import grid, shape_of
from .path import Path, follow, warn_of_path

Fold = tuple[Indices, Indices]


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
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> CrossValidation:
    """Scores each lam by its loss on held-out rows, and solves on all rows at the best.

    Lams are on the scale of the whole data: a fold uses each times its share of the rows' weight.

    Args:
        cv: A number of folds, which are shuffled by `seed` and stratified for classes; a scikit-learn
            splitter; or pairs of training and test indices.
        refit: Whether to solve on all rows at the end.
        checkpoint: The refit's file. Each fold has another, whose name adds `.fold1`, `.fold2` and so on.

    The other arguments are those of `path`. Standardisation uses each fold's training rows only.
    """
    with joined(comm, "cross_validate") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, None, progress, checkpoint)
        stepper, shape = stepper_of(method, ranks), shape_of(penalty)
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks)
        compare_columns(A, penalty, bounds)
        folds = folds_of(cv, checks.count("seed", seed, least=0), data)
        if sole := next((sole for train, _ in folds if (sole := sole_class(data, train))), None):
            lacking = two_classes(b, len(data.b), data.weights)[0].tolist()[int(sole < 0)]
            raise ValueError(
                f"cv leaves a fold with only one class to train on: class {lacking!r} needs rows in two folds"
            )
        ranks.agree(cv=folds, refit=checks.flag("refit", refit))
        whole = pose(data, shape, bounds, standardize)
        stepper.check(whole)
        lams, _ = grid(whole, lams, n_lams, lam_ratio)
        scores, failed = held_out(data, shape, bounds, standardize, lams, folds, stepper, controls)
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
        warn_of_path(failed)
    elif final is not None:
        warn_unless_converged(final.status, final.gap)
    return CrossValidation(lams, scores, failed is None, final)


def held_out(
    data: Data,
    shape: Penalty,
    bounds: Any,
    standardize: Any,
    lams: Floats,
    folds: list[Fold],
    method: Stepper,
    controls: Controls,
) -> tuple[Floats, Path | None]:
    """Collective: the mean held-out loss at each lam in each fold, and the first path that fell short."""
    scores, failed = np.empty((len(lams), len(folds))), None
    for number, (train, test) in enumerate(folds):
        own = copy.copy(controls)
        if controls.checkpoint is not None:
            own.checkpoint = controls.checkpoint.with_name(f"{controls.checkpoint.name}.fold{number + 1}")
        part = _rows(data, train)
        share = part.total_weight / data.total_weight
        path = follow(pose(part, shape, bounds, standardize), lams * share, method, None, own)
        scores[:, number] = _losses(_rows(data, test), path)
        failed = failed or (None if path.converged.all() else path)
    return scores, failed


def sole_class(data: Data, rows: Indices) -> float | None:
    """For a classifier, the -1 or +1 of all those `rows` that count, if they do not have both."""
    b = data.b[rows] if data.weights is None else data.b[rows][data.weights[rows] > 0]
    return b[0] if data.loss.classifies and np.ptp(b) == 0 else None


def folds_of(cv: Any, seed: int, data: Data) -> list[Fold]:
    rows = np.arange(len(data.b))
    counts = np.ones(len(rows), bool) if data.weights is None else data.weights > 0
    if isinstance(cv, numbers.Number):
        k = checks.count("cv, the number of folds,", cv, least=2, most=counts.sum())
        order = np.random.default_rng(seed).permutation(rows[counts])
        if data.loss.classifies:  # Dealing out the rows in order of class gives each fold its share of both.
            order = order[np.argsort(data.b[order], kind="stable")]
        cv = [(np.setdiff1d(order, order[fold::k]), np.sort(order[fold::k])) for fold in range(k)]
    elif hasattr(cv, "split") and not isinstance(cv, str):
        cv = cv.split(data.A.source, data.b)
    try:
        folds = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in cv]
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"cv must be a number, a splitter or pairs of training and test indices: {error}"
        ) from None
    if not folds or not all(counts[train].any() and counts[test].any() for train, test in folds):
        raise ValueError("cv must give folds that each have training and test rows of positive weight")
    return folds


def _rows(data: Data, rows: Indices) -> Data:
    """Collective."""
    data.layout.ranks.reserve(data.A.nbytes * len(rows) / len(data.b), "a fold's copy of A")
    weights = None if data.weights is None else data.weights[rows]
    return data._replace(A=data.A.rows(rows), b=data.b[rows], weights=weights)


def _losses(data: Data, path: Path) -> Floats:
    """Collective: the mean loss of each point of the path."""
    x = path.x[:, data.layout.start : data.layout.stop]
    used = np.flatnonzero(x.any(axis=0))
    with blas_within(data.team.thread_count):
        predictions = data.layout.ranks.sum(np.ascontiguousarray(x[:, used] @ data.A.source[:, used].T))
    fit = data.loss.datafit(data.b, data.weights, False, data.team)
    return (
        np.array([fit.evaluate(z).value for z in predictions + path.intercepts[:, None]]) / data.total_weight
    )
