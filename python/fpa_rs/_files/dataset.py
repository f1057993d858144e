"""What a reader is asked, and what it gives back."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.pickles import Versioned, public
from .._base.types import Array
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._penalties.partition import partition

#: Names that mark a target, in any letter case, when none is asked for.
TARGET_NAMES = ("target", "label", "labels", "class", "y", "response")
NAME_ONE = Argument("target", words="name one as target")
LEAVE_OUT = ("make the column numeric, or ", Argument("ignore", words="ignore it"))


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Versioned):
    #: Dense or sparse. Under MPI it has only `columns`, as `names` does.
    A: Any
    #: None if the file has no target.
    b: Array | None
    #: The columns' names; where the file has none, their numbers.
    names: Sequence[str]
    columns: range
    #: What `b` was taken from.
    target: str | None = None
    #: For a LIBSVM file, the number of its first column.
    index_base: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        if not isinstance(self.names, Numbers):
            return super().__getstate__()
        return super().__getstate__() | {"names": None, "_numbers": self.names._numbers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.names is None:
            vars(self)["names"] = Numbers(vars(self).pop("_numbers"))

    def __repr__(self) -> str:
        kind = "dense" if isinstance(self.A, np.ndarray) else "sparse"
        return f"Dataset({self.A.shape[0]} x {self.A.shape[1]}, {kind}, target={self.target!r})"


class Numbers(Sequence[str]):
    """Columns' numbers as names, without a string for each of millions."""

    def __init__(self, numbers: range | list[int]) -> None:
        self._numbers = numbers

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> "Numbers":
        runs = [part._numbers for part in parts if part]
        if runs and sum(map(len, runs)) == runs[-1][-1] - runs[0][0] + 1:
            return cls(range(runs[0][0], runs[-1][-1] + 1))
        return cls([number for run in runs for number in run])

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, at: Any) -> Any:
        return Numbers(self._numbers[at]) if isinstance(at, slice) else str(self._numbers[at])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self)) if len(self) <= 20 else f"[{self[0]!r}, ..., {self[-1]!r}]"


@dataclass(frozen=True)
class Request:
    """The arguments of `load`, which describes them."""

    ranks: Ranks
    target: Any
    features: Sequence[str] | None
    ignore: Sequence[str | int]
    groups: Any
    header: bool | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    index_base: int | None
    width: int | None

    def share(self, count: int, entries: Array | None = None) -> range:
        """This rank's run of `count` columns: balanced by their `entries`, and with no group split."""
        if self.ranks.size == 1 and self.groups is None:
            return range(count)
        cuts = np.arange(count + 1)
        if self.groups is not None:
            group_of = partition("groups", self.groups, Layout(Ranks(), count)).group_of
            last = np.zeros(count, np.intp)
            last[group_of] = np.arange(count)
            cuts = cuts[np.append(True, np.maximum.accumulate(last[group_of]) == cuts[:-1])]
        # Even an empty column costs a little.
        reached = cuts if entries is None else np.append(0, np.cumsum(entries + 0.01))[cuts]
        shares = reached[-1] * np.array([self.ranks.rank, self.ranks.rank + 1]) / self.ranks.size
        return range(*(int(cuts[np.abs(reached - share).argmin()]) for share in shares))

    def choose(self, names: Sequence[str], has_target: bool = True) -> tuple[int | None, list[int]]:
        """The positions of the target and of the features. If none is asked for, a table has a target."""
        ignored = {find(name, names, "ignored column") for name in self.ignore}
        left = [position for position in range(len(names)) if position not in ignored]
        target = None
        if self.target is not None and self.target is not False:
            target = find(self.target, names, "target")
        elif self.target is None and has_target and left:
            marked = [position for position in left if tidy(names[position]).casefold() in TARGET_NAMES]
            if len(marked) > 1:
                raise Refusal(f"{names[marked[0]]!r} or {names[marked[1]]!r} could be the target: ", NAME_ONE)
            target = (marked or left)[-1]
        if self.features is not None:
            places = {name: position for position, name in enumerate(names)}
            return target, [
                places[name] if name in places else find(name, names, "feature", by_number=False)
                for name in self.features
            ]
        return target, [position for position in left if position != target]


def tidy(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.replace("\ufeff", "").replace("\u200b", "").split()))


def find(wanted: str | int, names: Sequence[str], role: str, by_number: bool = True) -> int:
    """A position, from a name in any letter case or from a number counted from 0."""
    if isinstance(wanted, str) and not (by_number and isinstance(names, Numbers)):
        for fold in (str, str.casefold):
            key = fold(tidy(wanted))
            matches = [position for position, name in enumerate(names) if fold(tidy(name)) == key]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise ValueError(f"the {role} {wanted!r} matches {len(matches)} columns: give its exact name")
    if by_number and str(wanted).removeprefix("-").isdecimal() and -len(names) <= int(wanted) < len(names):
        return int(wanted) % len(names)
    if isinstance(names, Numbers):
        raise ValueError(
            f"the {role} {wanted!r} is not there: the columns have no names, "
            f"only numbers from 0 to {len(names) - 1}"
            + (", and no file has that name" if role == "target" and "." in str(wanted) else "")
        )
    near = get_close_matches(str(wanted), list(names[:10_000]), n=1)
    listed = ", ".join(map(repr, names[:12])) + (f", ... ({len(names)} in all)" if len(names) > 12 else "")
    raise ValueError(
        f"the {role} {wanted!r} is not there. " + (f"Is it {near[0]!r}?" if near else f"There are: {listed}")
    )
