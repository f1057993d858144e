"""CSV, TSV and their kin."""

from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.errors import Argument, Refusal
from .._base.types import Array
from . import limits
from .cells import MISSING, decimal_mark, parse, parse_all
from .dataset import LEAVE_OUT, Dataset, Numbers, Request, tidy
from .dialect import Dialect, Row, filled, rows_of, sniff
from .source import Text

_UNITS = "$€£¥%"


def read(text: Text, request: Request) -> Dataset:
    dialect = sniff(text, request)
    names = dialect.names or Numbers(range(dialect.width))
    if dialect.names is None and request.features is not None:
        raise ValueError("it has no header, so its columns cannot be matched by name")
    target, features = request.choose(names)
    own = request.share(len(features))
    used = features + ([] if target is None else [target])
    point = request.decimal or decimal_mark(
        ((line, [cells[c] for c in used]) for line, cells in _rows(text, dialect)), dialect.delimiter
    )

    features, values, labels = features[own.start : own.stop], array("d"), []
    for count, (line, cells) in enumerate(_rows(text, dialect)):
        numbers = parse_all([cells[column] for column in features], point)
        if None in numbers:
            column = features[numbers.index(None)]
            raise _not_a_number(line, names[column], cells[column], *LEAVE_OUT)
        values.extend(numbers)  # type: ignore[arg-type]
        labels.append((line, "" if target is None else cells[target]))
        if count % (1 + 100_000 // dialect.width) == 0:
            limits.check_memory(16 * len(values) + 200 * count, 8 * len(values) + 100 * count)
    if not labels:
        raise ValueError("it has a header but no rows")
    A = np.frombuffer(values).reshape(len(labels), len(features)) if features else np.empty((len(labels), 0))
    own_names = [names[column] for column in features] if dialect.names else Numbers(features)
    if target is None:
        return Dataset(A, None, own_names, own)
    return Dataset(A, _target(labels, names[target], point), own_names, own, names[target])


def _rows(text: Text, dialect: Dialect) -> Iterator[Row]:
    """The rows of data, each of the right width and without its row name."""
    for line, cells in rows_of(text.lines(), dialect.delimiter):
        if line < dialect.first_line:
            continue
        if len(cells) < dialect.width or filled(cells) > dialect.width:
            raise ValueError(
                f"line {line} has {filled(cells)} cells where {dialect.width} are expected: mend or remove it"
            )
        yield line, cells[dialect.skipped :]


def _not_a_number(line: int, name: str, cell: str, *remedy: str | Argument) -> ValueError:
    where, cell = f"line {line}, column {name!r}", cell.strip()
    if cell.lower() in MISSING:
        return ValueError(
            f"{where}: missing value{f' {cell!r}' if cell else ''}; fill it in, or remove the row"
        )
    return Refusal(f"{where}: {cell[:40]!r} is text, not a finite number; ", *remedy)


def _target(labels: Sequence[tuple[int, str]], name: str, point: str) -> Array:
    """Numbers, or else the names of classes."""
    values = [parse(cell, point) for _, cell in labels]
    is_numeric = any(value is not None for value in values)
    for (line, cell), value in zip(labels, values, strict=True):
        if value is None and (is_numeric or cell.strip().lower() in MISSING - {"-", "none"}):
            raise _not_a_number(line, name, cell, "a target must be all numbers or all names of classes")
    if not is_numeric and all(parse(cell.strip().strip(_UNITS), point) is not None for _, cell in labels):
        raise _not_a_number(labels[0][0], name, labels[0][1], "remove the currency or per cent signs")
    return np.array(values if is_numeric else [tidy(cell) for _, cell in labels])
