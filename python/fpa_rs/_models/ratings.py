"""A completed table whose rows and columns have labels: its entries from a file, and its model file."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import storage
from .._base.types import Array, Floats, Indices
from .._files.dataset import Dataset, place_of
from .._files.loading import load
from .._files.table import spelt

_KIND, VERSION = "completion", 1
_SIDES = ("row", "column")


def read_pairs(file: Any, sides: Sequence[str | int], value: str | bool | int, **options: Any) -> Dataset:
    """The labels of each entry's row and column are `beside`."""
    return load(file, target=value, beside=sides, categorical=sides, features=[], **options)


class Side(NamedTuple):
    """The rows, or the columns."""

    #: Sorted.
    labels: Array
    offsets: Floats
    factor: Floats

    def is_sound(self, rank: int) -> bool:
        count = len(self.labels)
        fits = count > 0 and self.offsets.shape == (count,) and self.factor.shape == (count, rank)
        return fits and bool((self.labels[1:] > self.labels[:-1]).all())

    def places(self, labels: Array) -> Indices:
        """-1 for one that is unseen."""
        places = self.labels.searchsorted(labels).clip(max=len(self.labels) - 1)
        return np.where(self.labels[places] == labels, places, -1)


def numbered(data: Dataset) -> tuple[list[Array], list[Indices]]:
    """Each side's labels, and the entries' places among them."""
    labels, places = zip(*(np.unique(_text(side), return_inverse=True) for side in data.beside), strict=True)
    keys = places[0] * len(labels[1]) + places[1]
    order = keys.argsort(kind="stable")
    for at in np.flatnonzero(np.diff(keys[order]) == 0)[:1]:
        first, second = order[at : at + 2]
        pair = tuple(str(own[place[first]]) for own, place in zip(labels, places, strict=True))
        raise ValueError(
            f"{place_of(data, first)} and {place_of(data, second)} are both for {pair}: "
            "give one value for it, such as the mean"
        )
    return list(labels), list(places)


def _text(labels: Array) -> Array:
    """A bare matrix has its labels as numbers."""
    return np.array([spelt(x) for x in labels.tolist()]) if labels.dtype.kind == "f" else labels


@dataclass(frozen=True)
class Ratings:
    """An entry is the `intercept`, plus the two offsets, plus the product of the two factors' rows."""

    sides: Sequence[Side]
    intercept: float
    #: The names of the labels' columns in the table that it was fitted to, if that had a header.
    names: Sequence[str] | None
    #: What the fit reported.
    facts: dict[str, Any]

    def predict(self, data: Dataset) -> tuple[Floats, list[str]]:
        """With notes. An unseen label has no offset and no factor."""
        places = [side.places(_text(labels)) for side, labels in zip(self.sides, data.beside, strict=True)]
        values, notes = np.full(len(places[0]), self.intercept), []
        for name, side, at, labels in zip(_SIDES, self.sides, places, data.beside, strict=True):
            values += side.offsets[at] * (at >= 0)
            if len(unseen := _text(labels[at < 0])):
                notes.append(
                    f"{len(unseen)} of {len(at)} pairs have a {name} that the fit did not see, such as "
                    f"{str(unseen[0])!r}: they are predicted from the offsets alone."
                )
        is_seen = (places[0] >= 0) & (places[1] >= 0)
        for left, right in zip(self.sides[0].factor.T, self.sides[1].factor.T, strict=True):
            values += left[places[0]] * right[places[1]] * is_seen
        return values, notes

    def save(self, path: Path) -> None:
        arrays = {
            f"{name}_{part}": array
            for name, side in zip(_SIDES, self.sides, strict=True)
            for part, array in side._asdict().items()
        }
        storage.write(
            path,
            _KIND,
            VERSION,
            {"intercept": self.intercept, "names": self.names, "fit": self.facts},
            arrays,
        )


def is_ratings(path: Path) -> bool:
    """These are archives; a linear model is text, and may come through a pipe."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def load_ratings(path: Path) -> Ratings:
    facts, arrays = storage.read(path, _KIND, VERSION)
    with contextlib.suppress(KeyError, IndexError, TypeError, ValueError):
        sides = [Side(*(arrays[f"{name}_{part}"] for part in Side.__annotations__)) for name in _SIDES]
        if all(side.is_sound(sides[0].factor.shape[1]) for side in sides):
            return Ratings(sides, float(facts["intercept"]), facts["names"], facts["fit"])
    raise ValueError(f"{path} is damaged, or is not an fpa_rs {_KIND}")
