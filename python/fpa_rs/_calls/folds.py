"""Folds, as rows counted over all ranks."""

import numbers
from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Floats, Indices
from .._matrices.matrix import Wrapper, unwrapped
from .._problems.linear.data import Data

Fold = tuple[Indices, Indices]


def folds_of(cv: Any, seed: int, data: Data, groups: Any = None) -> list[Fold]:
    """Collective. Rows with the same label among `groups` stay together."""
    ranks, rows = data.rows.ranks, np.arange(data.rows.total)
    counts, b = ranks.concatenate(data.row_weights() > 0), ranks.concatenate(data.b)
    strata = data.loss.strata_of(b)
    if groups is not None:
        own = checks.flat("fold_groups", checks.labels("fold_groups", groups), data.rows.count, "row of A")
        groups = np.unique(np.concatenate(ranks.objects(own)), return_inverse=True)[1]
    if isinstance(cv, numbers.Number):
        k = checks.count("cv, the number of folds,", cv, least=2, most=counts.sum())
        order = np.random.default_rng(seed).permutation(rows[counts])
        if strata is not None:  # Dealing out the rows in order of class gives each fold its share of all.
            order = order[np.argsort(strata[order], kind="stable")]
        fold_of = np.full(len(rows), -1)
        fold_of[order] = np.arange(len(order)) % k if groups is None else _dealt(groups[order], k)
        return [
            (np.flatnonzero(counts & (fold_of != fold)), np.flatnonzero(fold_of == fold)) for fold in range(k)
        ]
    elif hasattr(cv, "split") and not isinstance(cv, str):
        is_known = ranks.size == 1 and isinstance(data.A, Wrapper)
        cv = cv.split(
            unwrapped(data.A) if is_known else np.empty((len(rows), 0)),
            b if strata is None else strata,
            *[groups] * (groups is not None),
        )
    elif groups is not None:
        raise ValueError("fold_groups needs cv to be a number or a splitter")
    try:
        folds = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in cv]
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"cv must be a number, a splitter or pairs of training and test indices: {error}"
        ) from None
    if not folds or not all(counts[train].any() and counts[test].any() for train, test in folds):
        raise ValueError("cv must give folds that each have training and test rows of positive weight")
    return folds


def _dealt(groups: Indices, k: int) -> Indices:
    """A fold for each row. The largest groups go first, each to the fold that is smallest so far."""
    _, firsts, which, sizes = np.unique(groups, True, True, True)
    if len(sizes) < k:
        raise ValueError(f"fold_groups has {len(sizes)} groups, too few for {k} folds")
    loads, fold_of = [0] * k, np.empty(len(sizes), np.intp)
    for group in np.lexsort((firsts, -sizes)).tolist():
        fold_of[group] = fold = loads.index(min(loads))
        loads[fold] += sizes[group]
    return fold_of[which]


def weights_of(rows: Indices, data: Data) -> Floats:
    """The weights of this rank's rows, times how often each is among `rows`."""
    return data.row_weights() * np.bincount(rows, minlength=data.rows.total)[data.rows.start : data.rows.stop]


def sole_class(data: Data, rows: Indices) -> float | None:
    """Collective: for two classes, the -1 or +1 of all those `rows` that count, if they do not have both."""
    if not data.loss.classifies or data.loss.outputs > 1:
        return None
    b = data.b[weights_of(rows, data) > 0]
    has_lesser, has_greater = map(any, data.rows.ranks.share((b < 0).any(), (b > 0).any()))
    return None if has_lesser and has_greater else 1.0 if has_greater else -1.0
