"""CSV, TSV and their kin. The kernels parse regular lines; a file that has others is first rewritten."""

import csv
import io
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import _native
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from . import limits
from .cells import decimal_mark, is_missing, is_text, parse, told_mark
from .dialect import Dialect, Row, filled, rows_of, sniff
from .names import Numbers, tidy
from .request import Request
from .table import Sheet, Table, boxed, names_at, sheet_of, unboxed, wanted
from .text import Text

#: The decimal mark is first looked for in about so many cells.
_SAMPLE_CELLS = 20_000


def read(text: Text, request: Request) -> Sheet:
    """Collective."""
    dialect = sniff(text, request)
    names = dialect.names or Numbers(range(dialect.width))
    if request.transpose:
        return _transposed(text, dialect, request)
    if dialect.names is None and request.features:
        raise ValueError("it has no header, so its columns cannot be matched by name")
    chosen = request.choose(names, has_row_names=bool(dialect.skipped))
    if dialect.skipped and not chosen.ids:
        chosen = chosen._replace(ids=[-1], labels=[*chosen.labels, -1])
    columns, labels = wanted(chosen), set(chosen.labels)
    cells = [column + dialect.skipped for column in columns]
    table = _table(text, dialect, cells, [column in labels for column in columns], request)
    table = _as_written(table, _mixed(table, request.ranks), text, dialect, cells, request.ranks)
    names_read = names_at([*names, ""] if -1 in labels else names, columns)
    return sheet_of(replace(table, names=names_read), chosen, names, columns)


def _mixed(table: Table, ranks: Ranks) -> list[int]:
    """Collective: the columns that have both text and cells that were taken for numbers."""
    if not ranks.most(len(table.words) > 1):
        return []
    cells, counts = table.cells, np.full(table.cells.shape[1], float(len(table.cells)))
    worded = np.flatnonzero(table.may_hold_words())
    counts[worded] = [np.count_nonzero(~np.isnan(cells[:, column])) for column in worded]
    has_numbers, has_text = ranks.sum(counts) > 0, np.zeros(len(counts))
    for column in worded[has_numbers[worded]]:
        words = (table.words[code] for code in np.unique(unboxed(cells[np.isnan(cells[:, column]), column])))
        has_text[column] = any(
            not is_missing(word) and parse(word, table.point or ".") is None for word in words
        )
    return list(np.flatnonzero(ranks.sum(has_text)).tolist())


def _as_written(
    table: Table, columns: list[int], text: Text, dialect: Dialect, cells: list[int], ranks: Ranks
) -> Table:
    """Collective: with those `columns` read again, as labels. `cells` has all columns' places in a line."""
    if not columns:
        return table
    again = _parsed(text, dialect, [cells[column] for column in columns], [True] * len(columns), ".", ranks)
    if ranks.most(len(again.cells) != len(table.cells)):
        raise ValueError("it changed while it was read")
    return _with_labels(table, columns, again)


def _with_labels(table: Table, columns: list[int], labels: Table) -> Table:
    """With those `columns` overwritten by the cells of `labels`, whose words follow the table's own."""
    codes = unboxed(labels.cells)
    table.cells[:, columns] = boxed(np.where(codes > 0, codes + len(table.words) - 1, 0))
    return replace(table, words=[*table.words, *labels.words[1:]])


def _transposed(text: Text, dialect: Dialect, request: Request) -> Sheet:
    """Every rank reads all lines, each of which is a feature."""
    first = next(_rows(text, dialect), (0, [""]))[1]
    labelled = int(dialect.skipped or is_text(first[0]))
    columns = [*range(labelled, dialect.width), *range(labelled)]
    table = _table(text, dialect, columns, [at < labelled for at in columns], replace(request, ranks=Ranks()))
    count, own = len(columns) - labelled, request.own_rows(len(columns) - labelled)
    labels = table.columns(range(count, len(columns))).labels()
    names = Numbers(range(len(table.cells))) if labels is None else labels.tolist()
    if labels is not None and len(set(names)) < len(names):
        raise ValueError("two of its lines begin with the same name: give each feature its own")
    turned = Table(
        table.cells.T[own.start : own.stop], names, table.words, np.array(own) + 1, "sample", table.point
    )
    chosen = request.choose(names)
    if lines := sorted({*chosen.labels, *_mixed(turned, request.ranks)}):
        again = _parsed(text, dialect, columns[own.start : own.stop], [True] * len(own), ".", Ranks())
        turned = _with_labels(turned, lines, replace(again, cells=again.cells[lines].T))
    sheet = sheet_of(turned, chosen, names)
    if sheet.ids is None and dialect.names:
        return replace(sheet, ids=np.array(dialect.names[-count:])[own.start : own.stop])
    return sheet


def _table(
    text: Text, dialect: Dialect, columns: list[int], is_verbatim: list[bool], request: Request
) -> Table:
    """Collective: this rank's rows of the cells at `columns`. One that `is_verbatim` stays as written."""
    ranks, numeric = request.ranks, [at for at, stays in zip(columns, is_verbatim, strict=True) if not stays]

    def rows() -> Iterator[Row]:
        return ((line, [cells[column] for column in numeric]) for line, cells in _rows(text, dialect))

    told = request.decimal or told_mark(itertools.islice(rows(), 2 + _SAMPLE_CELLS // dialect.width))
    # Where semicolons leave the mark in doubt, no cell that has one is taken for a number yet.
    table = _parsed(
        text, dialect, columns, is_verbatim, told or ("\0" if dialect.delimiter == ";" else "."), ranks
    )
    if not told and ranks.most(any(parse(word, ".") != parse(word, ",") for word in table.words)):
        told = decimal_mark(rows(), dialect.delimiter)
        table = _parsed(text, dialect, columns, is_verbatim, told, ranks)
    if not ranks.most(len(table.cells)):
        raise ValueError("it has a header but no rows")
    return replace(table, point=told or ".")


def _parsed(
    text: Text, dialect: Dialect, columns: list[int], is_verbatim: list[bool], point: str, ranks: Ranks
) -> Table:
    """Collective."""
    team, places = team_of(ranks, None), np.full(dialect.width, -1)
    places[columns] = np.arange(len(columns))
    limits.check_memory(text.estimated_lines() * (8 * len(columns) + 8) / ranks.size)

    def attempt(text: Text, delimiter: str) -> Table | None:
        share = text.share(dialect.first_line, ranks)
        found, count = _native.read_table(
            share, (ord(delimiter), ord(point)), places, is_verbatim * any(is_verbatim), team
        )
        if ranks.most(found is None) or found is None:
            return None
        cells, lines, words = found
        lines += dialect.first_line + Layout(ranks, count).start
        spelt = [
            word if word.isascii() and word.isalnum() else tidy(word) for word in text.decoded(words, ranks)
        ]
        return Table(cells.reshape(len(lines), len(columns)), Numbers(columns), spelt, lines, "line")

    if text.is_plain() and dialect.delimiter.isascii() and (table := attempt(text, dialect.delimiter)):
        return table
    with text.rewritten(_regular(text, dialect)) as regular:
        if table := attempt(regular, ","):
            return table
    raise ValueError("it changed while it was read")


def _rows(text: Text, dialect: Dialect) -> Iterator[Row]:
    """The rows of data, each of the right width."""
    for line, cells in rows_of(text.lines(), dialect.delimiter):
        if line < dialect.first_line:
            continue
        if len(cells) < dialect.width or filled(cells) > dialect.width:
            raise ValueError(
                f"line {line} has {filled(cells)} cells where {dialect.width} are expected: mend or remove it"
            )
        yield line, cells


def _regular(text: Text, dialect: Dialect) -> Iterator[str]:
    """The rows with commas between their cells, each on the line where it ends."""
    done = 0
    for line, cells in _rows(text, dialect):
        row = io.StringIO()
        csv.writer(row, lineterminator="\n").writerow(" ".join(cell.split("\n")).strip() for cell in cells)
        yield "\n" * (line - done - 1) + row.getvalue()
        done = line
