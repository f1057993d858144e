"""Rows at a table's ends that sum up the others, and are no samples."""

import re
from dataclasses import replace

import numpy as np

from .._base.types import Floats, Mask
from .._parallel.ranks import Ranks
from .table import Sheet, unboxed

_LABEL = re.compile(
    r"(?i)((grand |sub)?totals?|sums?|summe|gesamt|somme|totaa?le?|all|overall"
    r"|mean|average|avg|median|min|max|count|sd|std)[.:]?( \(.*\))?"
)
#: So many rows at either end are looked at. Without a label it is only the last, and under at least so many
#: others.
_ENDS = 5
#: Totals are rounded, and so are the cells that they sum.
_ROUNDING = 2e-3


def without_totals(sheet: Sheet, ranks: Ranks) -> tuple[Sheet, Mask]:
    """Collective: the sheet without them, and which of this rank's rows are left.

    Rows with a label of their own, such as Total, go if one of them has most columns' sums or means. A last
    row with no such label goes if it has the sums of all.
    """
    tables, height = (sheet.targets, sheet.beside, sheet.features), len(sheet.features.cells)
    heights = ranks.share(height)[0]
    first, total = int(sum(heights[: ranks.rank])), int(sum(heights))
    ends = [
        row - first
        for row in sorted({*range(_ENDS), *range(total - _ENDS, total)})
        if 0 <= row - first < height
    ]
    labelled = _labelled(sheet, ends, ranks)
    is_labelled = bool(ranks.most(len(labelled)))
    suspects = labelled if is_labelled else [row for row in ends if first + row == total - 1 >= _ENDS]
    own = [
        (np.concatenate([t.cells[row] for t in tables]), int(sheet.features.lines[row])) for row in suspects
    ]
    rows, kept = [row for theirs in ranks.objects(own) for row in theirs], np.ones(height, bool)
    kept[suspects], edges = False, np.cumsum([0, *(len(table.names) for table in tables)])

    def others(at: int) -> Floats:
        part = int(edges.searchsorted(at, "right")) - 1
        values: Floats = tables[part].cells[kept, at - edges[part]]
        return values[~np.isnan(values)]

    def sums_up(row: Floats, at: int) -> bool:
        whole, count = map(sum, ranks.share((values := others(at)).sum(), len(values)))
        wanted = [whole, whole / max(count, 1)][: 1 + is_labelled]
        return count > 1 and bool(np.isclose(row[at], wanted, rtol=_ROUNDING, atol=0).any())

    def is_summary(row: Floats) -> bool:
        numbers = np.flatnonzero(~np.isnan(row))[:100].tolist()
        if is_labelled:
            return 2 * sum(sums_up(row, at) for at in numbers) > len(numbers)
        # Among small counts, a row may be the sum of the others by chance.
        is_large = (abs(row[at]) > 2 * ranks.most(abs(others(at)).max(initial=0)) for at in numbers)
        return len(numbers) > 1 and all(sums_up(row, at) for at in numbers) and any(is_large)

    with np.errstate(all="ignore"):
        if not any(is_summary(row) for row, _ in rows):
            return sheet, np.ones(height, bool)
    notes = [
        f"Left out {sheet.features.unit} {line}: it holds the totals, or a summary, of the others."
        for _, line in rows
    ]
    count = np.count_nonzero(kept)
    return replace(sheet.rows(slice(count) if kept[:count].all() else kept), notes=sheet.notes + notes), kept


def _labelled(sheet: Sheet, rows: list[int], ranks: Ranks) -> list[int]:
    """Collective: those of the `rows` that have such a label. One that comes again is only a level."""
    tables, found = (sheet.targets, sheet.beside, sheet.features), []
    for row in rows:
        for part, table in enumerate(tables):
            columns = np.flatnonzero(np.isnan(table.cells[row]))
            words = (table.words[code] for code in unboxed(table.cells[row, columns]).tolist())
            found += [
                (row, (part, int(at), word))
                for at, word in zip(columns, words, strict=True)
                if _LABEL.fullmatch(word)
            ]

    def count(part: int, column: int, word: str) -> float:
        spelt, which = tables[part].spelt(column)
        return ranks.total(np.count_nonzero((np.array(spelt) == word)[which]) if spelt else 0)

    places = sorted({place for theirs in ranks.objects(found) for _, place in theirs})
    lone = {place for place in places if count(*place) == 1}
    named = [row for row in rows if sheet.ids is not None and _LABEL.fullmatch(sheet.ids[row])]
    return sorted({*named, *(row for row, place in found if place in lone)})
