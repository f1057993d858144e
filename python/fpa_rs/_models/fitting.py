"""`fit`: from a table to a model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._calls.cross_validate import cross_validate
from .._calls.grid import lam_max
from .._calls.solve import solve
from .._driver.result import Result
from .._driver.validation_result import CrossValidation
from .._files.dataset import Source, source_numbers, variants_of
from .._losses.named import LOSSES
from .._matrices.conversion import as_matrix
from .._matrices.matrix import for_rows
from .._parallel.joining import joined
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from .._penalties.penalty import at_lam
from . import outputs
from .advice import advice
from .model import Model, coefficient_rows
from .options import Options, listed
from .training import Tell, Training, located, training


def fit(source: Any, *, comm: Any = None, **options: Any) -> Model:
    """What `fpa-rs fit` does: fits a model to a data frame, a file or a list of `.bed` files.

    The options are the command's flags, with `_` for `-`. Exactly one of the first three is required.

    Args:
        lam, lam_ratio, cv: The penalty's strength; its share of `lam_max`; or how many folds are to choose
            it.
        target, ignore, id, categorical, reference, missing, covariates: As for `load`, as are `header`,
            `delimiter`, `decimal`, `encoding`, `transpose`, `skip` and `sheet`.
        weights, offset: The columns of the rows' weights, and of what is added to each prediction.
        unpenalised: Columns that are always in the model. A factor among them has a reference level.
        loss: A name, with `power`, `delta` or `ties`; or an object from `fpa_rs.losses`. For "cox", the
            target is the time, and `event`, `entry` and `strata` name columns.
        intercept, standardize, positive: By default there is an intercept, and neither of the others.
        ridge, groups, mcp, scad: At most one. The ridge's share of lam; a group Lasso on runs of so many
            columns, or on each factor's "levels"; or gamma, which is for the mean loss if `per_row`.
        score, choose, seed, fold_groups, least_ratio: With `cv`: the measure; "best" or "1se"; the shuffle; a
            column whose labels stay within a fold; and the least lam tried, over `lam_max`.
        method, tol, max_iter, max_time, threads, checkpoint, progress: As for `solve`.
        comm, shard: As for `load`. Every rank gets the whole model.
        out, coefficients, plot: Files for the model, a table of its coefficients, and a picture.
    """
    with joined(comm, "fit") as ranks:
        return fitted(source, Options.of(options), ranks, lambda notes: None)[0]


def fitted(source: Any, options: Options, ranks: Ranks, tell: Tell) -> tuple[Model, Training]:
    """Collective."""
    if sum(strength is not None for strength in (options.lam, options.lam_ratio, options.cv)) != 1:
        raise ValueError("give exactly one of lam, lam_ratio and cv")
    files = options.outputs()
    outputs.check_outputs(files, inputs_of(source, options), ranks, tables=["coefficients"])
    task = training(source, options, ranks, tell)
    with located(source, options, task.data):
        lam, result, validation = _solved(task, options)
    notes = advice(options, task, np.asarray(result.spreads))
    if validation is not None and validation.at_edge:
        least = validation.lams.min() / validation.lams.max() / 10
        notes.append(f"The best lam is the least, at the edge of the grid: try --least-ratio {least:.0g}.")
    tell(notes)
    model = replace(_model_of(options, task, lam, result), notes=[*task.notes, *notes])
    if validation is not None:
        at = validation.lams.tolist().index(lam)
        scores = {name: _mean(values[at]) for name, values in (validation.measures or {}).items()}
        model = replace(
            model,
            scores=scores,
            converged=bool(model.converged and validation.converged),
            validation=validation,
        )
    if ranks.rank == 0 and "out" in files:
        model.save(files["out"])
    if ranks.rank == 0 and "coefficients" in files:
        outputs.save_table(files["coefficients"], coefficient_rows(model))
    if ranks.rank == 0 and "plot" in files:
        outputs.save_plot(files["plot"], validation or result)
    return model, task


def inputs_of(source: Any, options: Options) -> list[Any]:
    """All that may be a file to read."""
    return [*listed(source), *listed(options.target), *listed(options.covariates)]


def _solved(task: Training, options: Options) -> tuple[float, Result, CrossValidation | None]:
    """Collective."""
    A, b, arguments = task.A, task.b, task.posing | options.running()
    if options.cv is not None:
        measures = list(dict.fromkeys([options.score, "loss", *LOSSES[options.loss].measures]))
        arguments |= options.picked("cv", "seed", "choose") | {"lam_ratio": options.least_ratio}
        found = cross_validate(A, b, task.shape, score=measures, fold_groups=task.fold_groups, **arguments)
        assert found.refit is not None
        return found.best_lam if options.choose == "best" else found.lam_1se, found.refit, found
    lam = options.lam
    if lam is None:
        lam = (options.lam_ratio or 0.0) * lam_max(A, b, task.shape, **task.posing)
    return lam, solve(A, b, at_lam(task.shape, lam), **arguments), None


def _mean(values: Any) -> float:
    return float(np.mean(known)) if len(known := values[~np.isnan(values)]) else np.nan


def _model_of(options: Options, task: Training, lam: float, result: Result) -> Model:
    """Collective."""
    data, names, variants = task.data, task.names, None
    sources, A = _as_trained(task)
    columns = np.flatnonzero(result.x.reshape(len(names), -1).any(axis=1)).tolist()
    if data.alleles is not None:
        every = variants_of(data, A)
        first = data.columns.stop - len(every)
        own = [every[j - first]._asdict() for j in columns if first <= j < data.columns.stop]
        variants = [variant for part in task.column_ranks.objects(own) for variant in part]
    classes = result.classes if task.classes is None else task.classes
    return Model(
        loss=options.loss,
        lam=float(lam),
        intercept=np.asarray(result.intercept).tolist(),
        width=len(names),
        columns=columns,
        coefficients=result.x[columns].tolist(),
        classes=None if classes is None else list(map(_label, classes.tolist())),
        names=names if isinstance(names, list) and variants is None else None,
        target=data.target,
        index_base=data.index_base,
        settings=options.settings or None,
        offset=None if options.offset is None else str(options.offset),
        id=None if options.id is None else str(options.id),
        sources=[source._asdict() for source in sources] or None,
        variants=variants,
        features=[names[j] for j in columns],
        spreads=np.asarray(result.spreads)[columns].tolist(),
        converged=result.converged,
        gap=result.gap,
        result=replace(result, names=list(names) if isinstance(names, list) else None, classes=classes),
    )


def _as_trained(task: Training) -> tuple[Sequence[Source], Any]:
    """Collective: the sources and the matrix, with the means of the rows that had weight in the fit."""
    sources = [Source(*source) for source in task.data.sources or ()]
    weights, ranks = task.posing["sample_weight"], task.row_ranks
    if weights is None or not ranks.most((weights == 0).any()):
        return sources, task.data.A
    team, counts = team_of(ranks, None), (weights > 0) * 1.0
    A = for_rows(as_matrix(task.A, team), weights, ranks, team)
    if any(source.fill is not None for source in sources):
        means = task.column_ranks.concatenate(ranks.sum(counts @ A)) / ranks.total(counts.sum())
        firsts = source_numbers(sources).searchsorted(range(len(sources)))
        sources = [
            source if source.fill is None else source._replace(fill=float(means[first]))
            for source, first in zip(sources, firsts, strict=True)
        ]
    return sources, A


def _label(label: Any) -> Any:
    return int(label) if isinstance(label, float) and label.is_integer() else label
