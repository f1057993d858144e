"""Folds, as rows counted over all ranks: the one way to make them, for the calls, estimators and command."""

import numbers
from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Array, Floats, Indices
from .._matrices.matrix import Wrapper, unwrapped
from .._problems.linear.data import Data

Fold = tuple[Indices, Indices]


def folds_of(
    cv: Any, seed: int | None, data: Data, groups: Any = None, y: Any = None, routed: Any = None
) -> list[Fold]:
    """Collective.

    Args:
        cv: A number of folds, a splitter, or pairs of training and test rows.
        seed: Shuffles the rows for a number of folds. With None they stay in order, as in scikit-learn.
        groups: Rows with the same label stay together.
        y: An estimator's targets, where `data` has only one of them, or one class against the rest.
        routed: More arguments for a splitter.
    """
    ranks, rows = data.rows.ranks, np.arange(data.rows.total)
    counts, b = ranks.concatenate(data.row_weights() > 0), ranks.concatenate(data.b)
    strata = y if y is not None and data.loss.classifies else data.loss.strata_of(b)
    if groups is not None:
        own = checks.flat("fold_groups", checks.labels("fold_groups", groups), data.rows.count, "row of A")
        groups = np.unique(np.concatenate(ranks.objects(own)), return_inverse=True)[1]
    if isinstance(cv, numbers.Number):
        k = checks.count("cv, the number of folds,", cv, least=2, most=counts.sum())
        fold_of = _dealt(rows[counts], len(rows), k, seed, strata, groups)
        events = data.loss.events_of(b)
        if events is not None and len(set(fold_of[events & counts])) < min(k, (events & counts).sum()):
            fold_of = _dealt(rows[counts], len(rows), k, seed, events, groups)
        return [
            (np.flatnonzero(counts & (fold_of != fold)), np.flatnonzero(fold_of == fold)) for fold in range(k)
        ]
    elif hasattr(cv, "split") and not isinstance(cv, str):
        is_known = ranks.size == 1 and isinstance(data.A, Wrapper)
        cv = cv.split(
            unwrapped(data.A) if is_known else np.empty((len(rows), 0)),
            next(labels for labels in (strata, y, b) if labels is not None),
            *[groups] * (groups is not None),
            **(routed or {}),
        )
    elif groups is not None:
        raise ValueError("fold_groups needs cv to be a number or a splitter")
    try:
        folds = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in cv]
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"cv must be a number, a splitter or pairs of training and test indices: {error}"
        ) from None
    if not any(counts[train].any() and counts[test].any() for train, test in folds):
        raise ValueError("cv must give folds that each have training and test rows of positive weight")
    return folds


def _dealt(
    rows: Indices, total: int, k: int, seed: int | None, strata: Array | None, groups: Indices | None
) -> Indices:
    """A fold for each of the `rows`, with its share of every stratum; -1 for the rest of the `total`."""
    order = rows if seed is None else np.random.default_rng(seed).permutation(rows)
    stratum = np.zeros(len(rows), np.intp)
    if strata is not None:
        _, firsts, stratum = np.unique(strata[order], return_index=True, return_inverse=True)
        stratum = firsts[stratum] if seed is None else stratum
    order, stratum = order[np.argsort(stratum, kind="stable")], np.sort(stratum)
    folds = np.arange(len(order)) % k if groups is None else _by_groups(groups[order], k)
    if seed is None:  # Each fold takes its share as one run, since neighbours may be alike.
        folds = folds[np.lexsort((folds, stratum))]
    fold_of = np.full(total, -1)
    fold_of[order] = folds
    return fold_of


def _by_groups(groups: Indices, k: int) -> Indices:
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
