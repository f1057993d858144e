"""Who is at risk at each time of an event, as the kernels take it."""

import numpy as np

from .. import _native
from .._base.types import Floats


def subjects(b: Floats, weights: Floats) -> Floats:
    """From rows of entry, time, event and stratum. Each is at risk after its entry, and up to its time."""
    distinct, places = np.unique(b[:, :2], return_inverse=True)
    starts = b[:, 3].astype(np.int64) * (len(distinct) + 1)
    entries, exits = starts + 1 + places.reshape(-1, 2).T
    fails = (b[:, 2] > 0) & (weights > 0)
    times = np.unique(exits[fails])
    edges = [times.searchsorted(keys, "right") for keys in (starts, entries, exits)]
    return np.column_stack([*edges, fails]).astype(float).ravel()


def concordance(b: Floats, risk: Floats, weights: Floats) -> float:
    """Harrell's: the share of comparable pairs, if any, in which the first to fail has the greater risk."""
    concordant, comparable = _native.concordance(subjects(b, weights), np.ascontiguousarray(risk), weights)
    return concordant / comparable if comparable > 1e-12 * weights.max(initial=0.0) ** 2 else np.nan
