"""`cross_validate`: warm paths over folds, to choose lam."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._base import checks
from .._base.warnings import warn
from .._driver.controls import Controls
from .._driver.validation_result import CrossValidation, mean_of_votes
from .._driver.warning import warn_unless_converged
from .._losses.named import Given
from .._methods.method import Method
from .._methods.named import stepper_of
from .._parallel.joining import joined
from .._penalties.penalty import Penalty, at_lam
from .._problems.linear.data import checked, compare_columns
from .._problems.linear.posing import checked_terms, pose
from .fold_paths import Validation, start_for
from .folds import folds_of
from .grid import grid, shape_of
from .solve import fit
from .validation import held_out
from .votes import unless_none_votes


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
    real: bool = False,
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
        cv: A number of folds, which are shuffled by `seed` and stratified for classes and events; a
            scikit-learn splitter; or pairs of training and test indices, which count the rows of all ranks
            in turn. A fold that cannot be trained or scored has no vote, and there is a warning.
        refit: Whether to solve on all rows at the end.
        score: What chooses lam: the mean "loss"; or, where they suit it, "mse", "mae", "accuracy", "auc" or
            "concordance". Of several, the first chooses, and all are in `measures`.
        choose: The refit's lam: the "best", or "1se" for the greatest within one standard error of it.
        fold_groups: A label for each row. Rows with the same one stay in one fold.
        checkpoint: The refit's file. Each fold has another, whose name adds `.fold1`, `.fold2` and so on.
        n_jobs: How many folds share out the threads, or the ranks, at a time. By default all, where that is
            quicker and the memory allows. With a checkpoint they go one after another.

    The other arguments are those of `path`. Standardisation, and the means for missing calls, use each fold's
    training rows only.
    """
    with joined(comm, "cross_validate") as ranks:
        controls = Controls(ranks, tol, max_iter, max_time, None, progress, checkpoint)
        stepper, shape = stepper_of(method, ranks), shape_of(penalty)
        data = checked(A, b, loss, intercept, sample_weight, threads, ranks, shard, offset, real)
        compare_columns(A, penalty, bounds)
        folds = folds_of(cv, checks.count("seed", seed, least=0), data, fold_groups)
        names = (score,) if isinstance(score, str) else tuple(score) or ("loss",)
        for name in names:
            checks.choice(
                f"score, for the {data.loss.name} loss,",
                name,
                ("loss", *(() if data.is_complex else data.loss.measures)),
            )
        ranks.agree(
            cv=folds,
            refit=checks.flag("refit", refit),
            n_jobs=n_jobs,
            score=names,
            choose=checks.choice("choose", choose, ("best", "1se")),
        )
        whole = pose(data, shape, bounds, standardize)
        stepper.check(whole)
        lams, _ = grid(whole, lams, n_lams, lam_ratio, controls)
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
        (*scores, nonzeros), failed, objections, told = held_out(data, task, n_jobs)
        warnings: list[Any] = told + unless_none_votes(objections, names[0])
        found = CrossValidation(
            lams,
            scores[0],
            failed is None,
            None,
            score=names[0],
            measures=dict(zip(names, scores, strict=True)),
            nonzeros=mean_of_votes(nonzeros),
            loss=data.loss.name,
            names=data.names,
        )
        if failed is not None:  # A resumed call may choose another lam.
            controls.checkpoint = None
        if refit:
            lam, controls.progress = found.best_lam if choose == "best" else found.lam_1se, False
            start = start_for(data, task, lam)
            result, advice = fit(data, at_lam(shape, lam), bounds, standardize, stepper, start, controls)
            found, warnings = replace(found, refit=result), [*warnings, advice]
    for warning in filter(None, warnings):
        warn(warning)
    if failed is not None:
        warn_unless_converged(*failed)
    elif found.refit is not None:
        warn_unless_converged(found.refit.status, found.refit.gap)
    return found
