"""From the rows that each rank has parsed to the share of the data that it is to have."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .dataset import Dataset, gaps_within
from .request import Request


def shared(own: Dataset, request: Request) -> Dataset:
    """Collective. `own` has this rank's rows of all columns."""
    ranks, A, width = request.ranks, own.A, own.A.shape[1]
    rows = Layout(ranks, A.shape[0])
    if request.by_rows(rows.total, width):
        return replace(own, rows=range(rows.start, rows.stop))
    if ranks.size == 1:
        request.shares(width)  # Checks the groups.
        return own
    entries = ranks.sum(np.diff(A.indptr).astype(float)) if sparse.issparse(A) else None
    shares = request.shares(width, entries, own.groups if own.sources else None)
    columns, heights = shares[ranks.rank], np.diff(rows.edges)
    if sparse.issparse(A):
        cuts = [slice(A.indptr[share.start], A.indptr[share.stop]) for share in shares]
        values, indices = (
            ranks.trade([a[cut] for cut in cuts]) for a in (A.data, A.indices.astype(np.int32))
        )
        starts = ranks.trade([A.indptr[share.start : share.stop + 1].astype(np.int64) for share in shares])
        parts = zip(values, indices, starts, heights, strict=True)
        A = sparse.vstack(
            [sparse.csc_matrix((v, i, s - s[0]), (h, len(columns))) for v, i, s, h in parts], "csc"
        )
    else:
        flat = ranks.trade([A[:, share.start : share.stop] for share in shares])
        A = np.concatenate(flat).reshape(rows.total, len(columns))
    gaps = None if own._gaps is None else ranks.concatenate(own._gaps + np.array([rows.start, 0]))
    return replace(
        own,
        _gaps=gaps_within(gaps, range(rows.total), columns),
        A=A,
        b=whole(own.b, ranks),
        names=own.names[columns.start : columns.stop],
        columns=columns,
        ids=whole(own.ids, ranks),
        _lines=whole(own._lines, ranks),
        beside=[whole(column, ranks) for column in own.beside],
    )


def whole(own: Any, ranks: Ranks) -> Any:
    """Collective: the rows of all ranks, of numbers or of text."""
    return None if own is None else np.concatenate(ranks.objects(own))
