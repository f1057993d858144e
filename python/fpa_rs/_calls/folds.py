"""Folds, and the held-out losses of a path on each: one after another, or side by side."""

import copy
import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._base import checks
from .._base.types import Floats, Indices
from .._driver.controls import Controls
from .._matrices.conversion import joined_columns
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._parallel.side_by_side import lanes_for, on_threads, waves
from .._parallel.threads import blas_within, team_of
from .._penalties.terms import Terms, joined_terms
from .._problems.contract import Stepper
from .._problems.linear.data import Data
from .._problems.linear.posing import pose_terms
from .path import Failure, Path, first_failure, follow

Fold = tuple[Indices, Indices]
#: A fold's mean held-out loss at each lam; and what to report, if its path has fallen short.
_Outcome = tuple[Floats, Failure | None]

#: Ranks form crews, each with a copy of `A`, only while a rank's own columns are fewer bytes than this. Past
#: that, passes outweigh exchanges, and all ranks do as well on one fold.
_CREW_BYTES = 32e6


class Validation(NamedTuple):
    """What all folds share."""

    terms: Terms
    standardize: bool
    lams: Floats
    folds: list[Fold]
    method: Stepper
    controls: Controls


def held_out(data: Data, task: Validation, n_jobs: Any) -> tuple[Floats, Failure | None]:
    """Collective: the mean held-out loss at each lam in each fold, and the first failure."""
    ranks, count, lanes = data.layout.ranks, len(task.folds), _lanes(data, task, n_jobs)
    if ranks.size == 1:
        layout = Layout(Ranks(), data.layout.count)  # Threads must not share a communicator.

        def job(number: int, team: _native.Team) -> _Outcome:
            return _outcome(
                data._replace(layout=layout, team=team), task, number, is_quiet=number % lanes > 0
            )

        outcomes = on_threads(job, count, lanes, data.team, task.controls.cancelled)
    else:
        outcomes = [outcome for wave in waves(count, lanes) for outcome in _on_crews(data, task, wave)]
    scores = np.array([scores for scores, _ in outcomes]).reshape(count, len(task.lams)).T
    return scores, next((failure for _, failure in outcomes if failure), None)


def _lanes(data: Data, task: Validation, n_jobs: Any) -> int:
    """Collective. Each lane needs memory for its copies, and a checkpoint needs the main thread."""
    ranks, size = data.layout.ranks, data.layout.ranks.total(data.A.nbytes)
    if ranks.size == 1:
        lanes = lanes_for(n_jobs, data.team.thread_count, size / 8)
    else:
        lanes = lanes_for(n_jobs, ranks.size, math.inf if size < _CREW_BYTES * ranks.size else 0)
    lanes = 1 if task.controls.checkpoint is not None else max(1, min(lanes, len(task.folds)))
    each = (2 + 2 * task.standardize + 2 * (ranks.size > 1)) * size / ranks.size
    return max(1, round(ranks.spare_memory(lanes * each) / each - 0.49)) if lanes > 1 and each else lanes


def _on_crews(data: Data, task: Validation, wave: range) -> list[_Outcome]:
    """Collective: each fold of the `wave` on its own run of the ranks, with a copy of all columns."""
    ranks = data.layout.ranks
    if len(wave) == 1:
        return [_outcome(data, task, wave[0])]
    crews = _runs(ranks.size, len(wave))
    number, members = next(pair for pair in zip(wave, crews, strict=True) if ranks.rank in pair[1])
    sources = _runs(ranks.size, len(members))[ranks.rank - members.start]
    received = (ranks.broadcast(root, (data.A, task.terms), root in sources) for root in range(ranks.size))
    shares = [share for share in received if share is not None]
    terms = joined_terms([(terms, A.shape[1]) for A, terms in shares])
    A = joined_columns([A for A, _ in shares], data.team)
    del shares
    with ranks.crew(members) as crew:
        own = data._replace(A=A, layout=Layout(crew, A.shape[1]), team=team_of(crew, data.team.thread_count))
        outcome = _outcome(own, task._replace(terms=terms), number)
    outcomes = ranks.objects(outcome)
    return [outcomes[members.start] for members in crews]


def _runs(count: int, parts: int) -> list[range]:
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _outcome(data: Data, task: Validation, number: int, is_quiet: bool = False) -> _Outcome:
    """Collective."""
    (train, test), controls = task.folds[number], copy.copy(task.controls)
    if is_quiet:
        controls.progress = False
    if controls.checkpoint is not None:
        controls.checkpoint = controls.checkpoint.with_name(f"{controls.checkpoint.name}.fold{number + 1}")
    part = _rows(data, train)
    lams = task.lams * (part.total_weight / data.total_weight)
    path = follow(pose_terms(part, task.terms, task.standardize), lams, task.method, None, controls)
    return _losses(_rows(data, test), path), first_failure(path)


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
