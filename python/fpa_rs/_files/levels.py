"""A categorical column's levels: their spelling, their order, and the search for a label among them."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence

from .._base.types import Indices
from .._parallel.ranks import Ranks
from .cells import parse
from .names import listed
from .table import Table

#: The level of a category's missing cells.
NO_LEVEL = "(missing)"


def levels_of(
    table: Table, column: int, ranks: Ranks, known: Container[str] = ()
) -> tuple[list[str], Indices]:
    """Collective: this rank's distinct labels, and which each row has. One that is `known` is not missing."""
    spelt, which = table.spelt(column)
    labels = [NO_LEVEL if table.is_missing(text, True) and text not in known else text for text in spelt]
    # A gap makes pandas write whole codes as 1.0, 2.0. That spelling is the program's, and not the code's.
    plain = [label.replace(",", ".") for label in labels] if table.point == "," else labels
    if not ranks.most(any(label != NO_LEVEL and repr(parse(label, ".")) != label for label in plain)):
        labels = [
            label if label in known else own.removesuffix(".0")
            for label, own in zip(labels, plain, strict=True)
        ]
    return labels, which


def in_order(levels: Iterable[str], declared: Sequence[str] = ()) -> list[str]:
    """As `declared`; or else whole numbers by their size, and then the rest. The missing level is last."""
    places = {level: place for place, level in enumerate(declared)}

    def key(level: str) -> tuple[bool, int, int, str]:
        size = len(level) if level.isdecimal() else 1 << 30
        return level == NO_LEVEL, places.get(level, len(places)), size, level

    return sorted(levels, key=key)


def _value(label: str, point: str | None) -> float | None:
    """Nothing for a code that is too long for a number to tell it from its neighbours."""
    value = parse(label, point or ".")
    value = parse(label, "." if point == "," else ",") if value is None else value
    return value if value is not None and abs(value) < 2**53 else None


def namesakes(name: str, levels: Sequence[str], point: str | None) -> list[str]:
    """A note on levels that are one number, or one word, in several spellings."""
    keys = [level.casefold() if (value := _value(level, point)) is None else value for level in levels]
    times = Counter(keys)
    alike = [level for level, key in zip(levels, keys, strict=True) if times[key] > 1]
    return [f"Kept the levels {listed(alike)} of {name!r} apart, as they are written differently."] * bool(
        alike
    )


def places(labels: Sequence[str], levels: Sequence[str], point: str | None) -> list[int]:
    """Of each label among the levels, or -1: as it is written; else in another letter case; else as a number.

    The last is not tried if two levels are the same number, since their spelling then matters.
    """
    exact = {level.casefold(): at for at, level in enumerate(levels)} | {
        level: at for at, level in enumerate(levels)
    }
    found = [exact.get(label, exact.get(label.casefold(), -1)) for label in labels]
    if -1 not in found:
        return found
    values = [(value, at) for at, level in enumerate(levels) if (value := _value(level, point)) is not None]
    by_value: dict[float | None, int] = dict(values) if len(dict(values)) == len(values) else {}

    def as_number(label: str) -> int:
        whole = label[:-2] if re.fullmatch(r"-?\d+\.0", label) else label
        return exact.get(whole, by_value.get(_value(label, point), -1))

    return [as_number(label) if at < 0 else at for label, at in zip(labels, found, strict=True)]
