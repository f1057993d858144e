"""A last row of totals, which is no sample."""

import re
from dataclasses import replace

import numpy as np

from .._base.types import Floats
from .._parallel.ranks import Ranks
from .table import Sheet, unboxed

_LABEL = re.compile(r"(?i)((grand |sub)?totals?|sums?|summe|gesamt|somme|totaa?le?|mean|average|avg|all)\b")
#: Totals are rounded, and so are the cells that they sum.
_ROUNDING = 2e-3


def without_totals(sheet: Sheet, ranks: Ranks) -> Sheet:
    """Collective. Such a row is labelled so, and has a column's sum or mean; or else has the sums of all."""
    tables, height = (sheet.targets, sheet.beside, sheet.features), len(sheet.features.cells)
    heights = ranks.share(height)[0]
    if sum(heights) < 3:
        return sheet
    owner, own = max(rank for rank, count in enumerate(heights) if count), None
    if ranks.rank == owner:
        words = [
            t.words[code] for t in tables for code in unboxed(t.cells[-1][np.isnan(t.cells[-1])]).tolist()
        ]
        is_labelled = any(map(_LABEL.match, [*words, *(() if sheet.ids is None else sheet.ids[-1:])]))
        own = np.concatenate([t.cells[-1] for t in tables]), is_labelled, int(sheet.features.lines[-1])
    last, is_labelled, line = ranks.objects(own)[owner]  # type: ignore[misc]
    above = sheet.rows(slice(height - (ranks.rank == owner)))
    parts = [table.cells for table in (above.targets, above.beside, above.features)]
    edges = np.cumsum([0, *(part.shape[1] for part in parts)])

    def column(at: int) -> Floats:
        part = int(edges.searchsorted(at, "right")) - 1
        values: Floats = parts[part][:, at - edges[part]]
        return values[~np.isnan(values)]

    def are_near(at: int, may_be_mean: bool) -> bool:
        total, count = map(sum, ranks.share((values := column(at)).sum(), len(values)))
        wanted = [total, total / max(count, 1)][: 1 + may_be_mean]
        return count > 1 and bool(np.isclose(last[at], wanted, rtol=_ROUNDING, atol=0).any())

    numbers = np.flatnonzero(~np.isnan(last)).tolist()
    with np.errstate(all="ignore"):
        if is_labelled:
            is_total = any(last[at] and are_near(at, True) for at in numbers[:100])
        else:  # Among small counts, a row may be the sum of the others by chance.
            is_total = (
                len(numbers) > 1
                and all(are_near(at, False) for at in numbers)
                and any(abs(last[at]) > 2 * ranks.most(abs(column(at)).max(initial=0)) for at in numbers)
            )
    note = f"Left out {sheet.features.unit} {line}: it holds the totals of the rows above it."
    return replace(above, notes=[*sheet.notes, note]) if is_total else sheet
