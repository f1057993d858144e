"""What each of a table's columns holds, over the rows of all ranks, and what is wrong with it."""

import re
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.types import Floats
from .._parallel.ranks import Ranks
from .cells import parse
from .table import Table, unboxed

#: What is wrong with a column, as the parts of a `Refusal`.
Problem = tuple[str | Argument, ...]
_UNITS = "$€£¥% "
#: Among fewer rows than this, any column's text may well differ in all.
_ENOUGH_ROWS = 20
#: Text that differs in more than this share of the rows names them; or the second, if it has so many levels.
_NAMING, _MOSTLY_NAMING, _MANY_LEVELS = 0.95, 0.6, 50
#: Words are no strays among numbers if they are many, and this share of those.
_MIXED = 0.15
#: The most distinct numbers among a category's levels, and the most levels that begin with a digit.
_FEW_NUMBERS, _FEW_NUMERALS = 10, 30
_IGNORE = Argument("ignore", words="ignore it")
_ENCODE = Argument("categorical", words="list it as categorical")


class Survey(NamedTuple):
    name: str
    unit: str
    #: How many cells are numbers, and about how many of those differ.
    numbers: int
    distinct: int
    #: For each word: the first line that has it, and how many do.
    words: dict[str, tuple[int, int]]
    #: Those words that stand for a missing number, and for a missing label.
    no_number: frozenset[str] = frozenset()
    no_label: frozenset[str] = frozenset()

    def texts(self, is_text: bool = False) -> dict[str, tuple[int, int]]:
        blank = self.no_label if is_text else self.no_number
        return {word: found for word, found in self.words.items() if word not in blank}

    def blanks(self, is_text: bool) -> dict[str, tuple[int, int]]:
        blank = self.no_label if is_text else self.no_number
        return {word: found for word, found in self.words.items() if word in blank}

    def are_classes(self) -> bool:
        """Whether a target's text is no stray among its numbers, as in 1, 2, 3+."""
        texts = self.texts()
        recur = all(
            count > 1 or re.fullmatch(r"[<>=\u2264\u2265]+ ?\d+|\d+ ?\+", word)
            for word, (_, count) in texts.items()
        )
        return bool(texts) and (self.numbers == 0 or (self.distinct <= _FEW_NUMBERS and recur))

    def first(self, words: dict[str, tuple[int, int]]) -> tuple[str, str]:
        """The place of the first of some words, and that word."""
        word = min(words, key=words.__getitem__)
        return f"{self.unit} {words[word][0]}, column {self.name!r}", word[:40]

    def names_rows(self) -> bool:
        texts = self.texts(is_text=True)
        levels, cells = len(texts) + self.distinct, total(texts) + self.numbers
        return levels > max((_NAMING if len(texts) < _MANY_LEVELS else _MOSTLY_NAMING) * cells, 1)


def total(words: dict[str, tuple[int, int]]) -> int:
    return sum(count for _, count in words.values())


def survey(
    table: Table, ranks: Ranks, labelled: Mapping[int, Container[str]] | None = None
) -> dict[int, Survey]:
    """Collective: of the columns that have words other than numbers.

    Words that are numbers become so in the table, unless their column has text too or is `labelled`. That
    gives its known levels, none of which counts as missing.
    """
    labelled, values = labelled or {}, np.full(len(table.words), np.nan)
    suspects = ranks.sum(table.may_hold_words().astype(float))
    pooled, *others = ranks.objects({at: _own(table, at, values) for at in np.flatnonzero(suspects).tolist()})
    for column, found in pooled.items():
        for theirs in (other[column] for other in others):
            for word, (line, count) in theirs.words.items():
                first, before = found.words.get(word, (line, 0))
                found.words[word] = first, before + count
            found = found._replace(
                numbers=found.numbers + theirs.numbers, distinct=max(found.distinct, theirs.distinct)
            )
        blanks = frozenset(word for word in found.words if table.is_missing(word))
        no_label = frozenset(
            word for word in blanks if table.is_missing(word, True) and word not in labelled.get(column, ())
        )
        pooled[column] = found._replace(no_number=blanks, no_label=no_label)
        if column not in labelled and len(blanks) == len(found.words):
            cells = table.cells[:, column]
            rows = np.flatnonzero(np.isnan(cells))
            numbers = values[unboxed(cells[rows])]
            cells[rows[~np.isnan(numbers)]] = numbers[~np.isnan(numbers)]
    return {column: found for column, found in pooled.items() if found.words}


def _own(table: Table, column: int, values: Floats) -> Survey:
    """Also writes the `values` of those of its words that are numbers."""
    cells = table.cells[:, column]
    rows = np.flatnonzero(is_word := np.isnan(cells))
    codes, firsts, counts = np.unique(unboxed(cells[rows]), return_index=True, return_counts=True)
    spelt = [table.words[code] for code in codes.tolist()]
    values[codes] = np.array([table.point and parse(word, table.point) for word in spelt], float)
    is_number = ~np.isnan(values[codes])
    words: dict[str, tuple[int, int]] = {}
    for at in sorted(np.flatnonzero(~is_number).tolist(), key=firsts.__getitem__):
        line, before = words.get(spelt[at], (int(table.lines[rows[firsts[at]]]), 0))
        words[spelt[at]] = line, before + int(counts[at])
    distinct = 0
    if not words or not all(map(table.is_missing, words)):
        distinct = len(np.union1d(cells[~is_word], values[codes][is_number]))
    return Survey(table.names[column], table.unit, len(cells) - total(words), distinct, words)


def stray_word(found: Survey, *remedy: str | Argument) -> Problem:
    where, word = found.first(texts := found.texts())
    others = f" (as are {total(texts) - 1:,} more of its cells)" * (total(texts) > 1)
    return (f"{where}: {word!r} is text, not a finite number{others}; ", *remedy)


def units(found: Survey) -> Problem | None:
    """If all of its text would be numbers without currency or per cent signs."""
    bare = ((word, word.strip(_UNITS)) for word in found.texts())
    if all(
        rest != word and (parse(rest, ".") is not None or parse(rest, ",") is not None) for word, rest in bare
    ):
        return stray_word(found, "remove the currency or per cent signs")
    return None


def no_category(found: Survey) -> Problem | None:
    """Why a feature's text is not to be encoded, unless that is plain enough just to leave it out."""
    texts = found.texts()
    are_numerals = all(re.match(r"[<>~+-]?\s*\d", text) for text in texts)
    are_codes = (
        len(texts) >= _MANY_LEVELS
        and total(texts) > _MIXED * found.numbers
        and sum(word[0].isalpha() for word in texts) > len(texts) / 2
    )
    if are_codes and found.names_rows():
        return None
    if found.numbers >= total(texts) or found.distinct > max(len(texts), _FEW_NUMBERS):
        return stray_word(found, "mend it, ", _IGNORE, ", or ", _ENCODE)
    if problem := units(found):
        return problem
    where, word = found.first(texts)
    if found.names_rows() and not (are_numerals and len(texts) < _NAMING * total(texts)):
        fault = f"{where}: {word!r} is text that differs in every row, and so is no category; "
        return (fault, _IGNORE, ", or ", _ENCODE) if total(texts) < _ENOUGH_ROWS else None
    if len(texts) > _FEW_NUMERALS and are_numerals:
        fault = f"{where}: {word!r} and {len(texts) - 1:,} more look like dates, or numbers with units; "
        return fault + "make them numbers, ", _IGNORE, ", or ", _ENCODE
    return None


def missing_values(columns: list[tuple[Survey, bool]], *remedy: str | Argument) -> Problem:
    """For columns that have some, each with whether it is text."""
    where, word = columns[0][0].first(columns[0][0].blanks(columns[0][1]))
    counts = [(found.name, total(found.blanks(is_text))) for found, is_text in columns]
    each = ", ".join(f"{count:,} in {name!r}" for name, count in counts[:100]) + ", ..." * (len(counts) > 100)
    in_all = f" (there are {each})" * (len(counts) > 1 or counts[0][1] > 1)
    return (f"{where}: missing value{f' {word!r}' * bool(word)}{in_all}; ", *remedy)


def refusal(problems: list[Problem]) -> Refusal:
    if len(problems) == 1:
        return Refusal(*problems[0])
    return Refusal(
        "several columns need attention:", *(p for problem in problems for p in ("\n  ", *problem))
    )
