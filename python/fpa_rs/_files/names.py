"""Columns' names, and the search for one that a user has given."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

#: Names that mark a target, in any letter case, when none is asked for.
TARGET_NAMES = ("target", "label", "labels", "class", "y", "response")
#: What pandas, R, readr and Arrow call a first column of row names.
ROW_NAMES = ("", "unnamed: 0", "rownames", "row.names", "...1", "__index_level_0__")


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


def is_id_name(name: str) -> bool:
    return bool(re.search(r"(?i:(^|[\W_])(id|index|key|uuid|[fip]id)$)|[a-z](Id|ID)$", name))


def is_index_name(name: str) -> bool:
    """What pandas and Arrow call an index that has been saved, and read back as a column."""
    return name[:2].lower() in ("un", "__") and bool(
        re.fullmatch(r"(?i)unnamed: 0(\.\d+)*|__index_level_\d+__", name)
    )


def has(wanted: str | int, names: Sequence[str]) -> bool:
    return tidy(str(wanted)).casefold() in {tidy(name).casefold() for name in names}


def listed(names: Sequence[Any], most: int = 5) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"{name!r:.60}" for name in names[:most]) + more


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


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
    if "," in str(wanted) and all(part.strip() in names for part in str(wanted).split(",")):
        raise ValueError(f"the {role} {wanted!r} is not there: give each of several columns by itself")
    near = get_close_matches(str(wanted), list(names[:10_000]), n=1)
    known = ", ".join(map(repr, names[:12])) + (f", ... ({len(names)} in all)" if len(names) > 12 else "")
    raise ValueError(
        f"the {role} {wanted!r} is not there. " + (f"Is it {near[0]!r}?" if near else f"There are: {known}")
    )
