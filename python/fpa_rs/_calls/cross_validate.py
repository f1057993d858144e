"""`cross_validate`: warm paths over folds, to choose lam."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._driver.controls import Controls
from .._driver.validation_result import CrossValidation
from .._driver.warning import warn_unless_converged
from .._losses.named import Given
from .._methods.method import Method
from .._methods.named import stepper_of
from .._parallel.joining import joined
from .._penalties.penalty import Penalty, at_lam
from .._problems.linear.data import checked, compare_columns
from .._problems.linear.posing import checked_terms, pose
from .fold_paths import Validation, start_for
from .folds import folds_of, sole_class
from .grid import grid, shape_of
from .solve import fit
from .validation import held_out


def cross_validate(
    A: Any,
    b: ArrayLike,
    penalty: Penalty | None = None,
    *,
    cv: Any = 5,
    seed: int = 0,
    refit: bool = True,
    score: str | Sequence[str] = "loss",
    choose: str = "best",
    fold_groups: ArrayLike | None = None,
    lams: ArrayLike | None = None,
    n_lams: int = 100,
    lam_ratio: float | None = None,
    loss: Given = "squared",
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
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
    """Scores each lam on held-out rows, and solves on all rows at the best.

    Lams are on the scale of the whole data: a fold uses each times its share of the rows' weight.

    Args:
        cv: A number of folds, which are shuffled by `seed` and stratified for classes; a scikit-learn
            splitter; or pairs of training and test indices, which count the rows of all ranks in turn.
        refit: Whether to solve on all rows at the end.
        score: What chooses lam: the mean "loss"; or, where they suit it, "mse", "mae", "accuracy", "auc" or
            "concordance". Of several, the first chooses, and all are in `measures`.
        choose: The refit's lam: the "best", or "1se" for the greatest within one standard error of it.
        fold_groups: A label for each row. Rows with the same one stay in one fold.
        checkpoint: The refit's file. Each fold has another, whose name adds `.fold1`, `.fold2` and so on.
        n_jobs: How many folds share out the threads, or the ranks, at a time. By default all, where that is
            quicker and the memory allows. With a checkpoint they go one after another.

    The other arguments are those of `path`. Standardisation uses each fold's training rows only.
    """
    with joined(comm, "cross_validate") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, None, progress, checkpoint)
        stepper, shape = stepper_of(method, ranks), shape_of(penalty)
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks, shard, offset)
        compare_columns(A, penalty, bounds)
        folds = folds_of(cv, checks.count("seed", seed, least=0), data, fold_groups)
        names = (score,) if isinstance(score, str) else tuple(score) or ("loss",)
        for name in names:
            checks.choice(f"score, for the {data.loss.name} loss,", name, ("loss", *data.loss.measures))
        ranks.agree(
            cv=folds,
            refit=checks.flag("refit", refit),
            n_jobs=n_jobs,
            score=names,
            choose=checks.choice("choose", choose, ("best", "1se")),
        )
        if sole := next((sole for train, _ in folds if (sole := sole_class(data, train))), None):
            lacking = np.asarray(data.loss.classes).tolist()[int(sole < 0)]
            raise ValueError(
                f"cv leaves a fold with only one class to train on: class {lacking!r} needs rows in two folds"
            )
        whole = pose(data, shape, bounds, standardize)
        stepper.check(whole)
        lams, _ = grid(whole, lams, n_lams, lam_ratio)
        del whole
        task = Validation(
            checked_terms(data, shape, bounds, standardize),
            standardize,
            lams,
            folds,
            stepper,
            controls,
            names,
        )
        (*scores, nonzeros), failed = held_out(data, task, n_jobs)
        if np.isnan(scores[0]).all():
            raise ValueError(f"no fold has the pairs of rows that score={names[0]!r} needs: give fewer folds")
        found = CrossValidation(
            lams,
            scores[0],
            failed is None,
            None,
            score=names[0],
            measures=dict(zip(names, scores, strict=True)),
            nonzeros=nonzeros.mean(axis=1),
            loss=data.loss.name,
            names=data.names,
        )
        if failed is not None:  # A resumed call may choose another lam.
            controls.checkpoint = None
        if refit:
            lam, controls.progress = found.best_lam if choose == "best" else found.lam_1se, False
            start = start_for(data, task, lam)
            found = replace(
                found, refit=fit(data, at_lam(shape, lam), bounds, standardize, stepper, start, controls)
            )
    if failed is not None:
        warn_unless_converged(*failed)
    elif found.refit is not None:
        warn_unless_converged(found.refit.status, found.refit.gap)
    return found
