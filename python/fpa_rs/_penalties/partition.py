"""Groups of columns, from any of the ways to give them."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import Argument, Refusal
from .._base.types import Array, Indices
from .._parallel.layout import Layout


@dataclass(frozen=True)
class Partition:
    """This rank's columns in groups, which are in the order of their labels."""

    #: The group of each column, counted from 0 on this rank.
    group_of: Indices
    #: The place of each of this rank's groups among the sorted labels of all ranks.
    places: Indices
    total: int

    def order(self) -> Indices | None:
        """The order of the columns that makes groups consecutive, unless they already are."""
        if (self.group_of[1:] >= self.group_of[:-1]).all():
            return None
        return np.argsort(self.group_of, kind="stable")

    def sizes(self) -> Indices:
        return np.bincount(self.group_of, minlength=len(self.places))

    def own(self, name: str, values: Array) -> Array:
        """This rank's entries of a vector with one for each of its groups, or for each of all."""
        if len(values) == self.total:
            return values[self.places]
        if len(values) == len(self.places):
            return values
        raise ValueError(f"{name} must have one value for each group ({self.total}), but has {len(values)}")


def partition(name: str, groups: Any, layout: Layout) -> Partition:
    """Collective. `groups` is a size, one label for each column, or a list of index lists."""
    if isinstance(groups, numbers.Number):
        size = checks.count(name, groups)
        layout.ranks.agree(**{name: size})
        if layout.total % size:
            raise Refusal(
                f"{name} of size {size} do not divide the {layout.total} columns: give ",
                Argument(name, words="labels instead"),
            )
        labels = np.arange(layout.start, layout.stop) // size
    elif isinstance(groups, str) or not hasattr(groups, "__len__"):
        raise TypeError(f"{name} must be a size, labels or index lists, not {type(groups).__name__}")
    elif layout.ranks.most(len(groups) > 0 and np.ndim(next(iter(groups))) > 0):
        labels = _labels_of_lists(name, groups, layout)
    else:
        labels = layout.own(name, checks.labels(name, groups))
    try:
        distinct, group_of = np.unique(labels, return_inverse=True)
    except TypeError:
        raise TypeError(f"the labels in {name} must be of one kind that can be sorted") from None
    if layout.ranks.size == 1:
        return Partition(group_of, np.arange(len(distinct)), len(distinct))
    theirs = layout.ranks.objects(distinct.tolist())
    owners: dict[Any, int] = {}
    for rank, their_labels in enumerate(theirs):
        for label in their_labels:
            if owners.setdefault(label, rank) != rank:
                raise ValueError(
                    f"{name}: group {label!r} is split between ranks {owners[label]} and {rank}, "
                    "but each group must lie whole on one rank"
                )
    place = {label: place for place, label in enumerate(sorted(owners))}
    return Partition(
        group_of, np.array([place[label] for label in theirs[layout.ranks.rank]], np.intp), len(place)
    )


def _labels_of_lists(name: str, groups: Any, layout: Layout) -> Indices:
    """Collective. The lists index this rank's columns, or on every rank the columns of all."""
    lists = [np.asarray(checks.unmasked(name, group)) for group in groups]
    if not all(members.ndim == 1 and members.size and members.dtype.kind in "iu" for members in lists):
        raise ValueError(f"each list in {name} must hold one or more column indices")
    members = np.concatenate([np.empty(0, np.intp), *(members.astype(np.intp) for members in lists)])
    is_whole = not layout.ranks.most(len(members) != layout.total)
    count = layout.total if is_whole else layout.count
    if ((members < 0) | (members >= count)).any():
        raise ValueError(f"{name} has column indices outside 0 to {count - 1}")
    times = np.bincount(members, minlength=count)
    if (times != 1).any():
        column = np.flatnonzero(times != 1)[0]
        raise ValueError(
            f"{name} must hold each column once, but column {column} is in {times[column]} groups"
        )
    labels = np.empty(count, np.intp)
    labels[members] = np.repeat(np.arange(len(lists)), [len(members) for members in lists])
    return labels[layout.start : layout.stop] if is_whole else labels + Layout(layout.ranks, len(lists)).start
