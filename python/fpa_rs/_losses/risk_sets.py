"""Who is at risk at each time of an event, as the kernels take it."""

import numpy as np

from .. import _native
from .._base.types import Floats

#: Two times that differ by less than this share may be one, but for rounding. R's `coxph` takes the same.
_ROUNDING = 1.5e-8
#: They are, if all other differences are this many times greater: by chance alone, that is as rare.
_APART = 1e4


def tied(times: Floats) -> Floats | None:
    """Rows of entry and time, made equal where only rounding parts them. None if it parts none."""
    distinct = np.unique(times[np.isfinite(times)])
    low, high = distinct[:-1], distinct[1:]
    gaps = (high - low) / np.maximum(np.abs(low), np.abs(high))
    gaps[(low % 1 == 0) & (high % 1 == 0)] = 1.0  # Whole numbers, such as timestamps, are exact.
    if not (gaps <= _ROUNDING).any():
        return None
    sizes = np.append(np.sort(gaps), 1.0)
    is_noise = (sizes[1:] >= _APART * sizes[:-1]) | (sizes[:-1] <= 4 * np.finfo(float).eps)
    if not (noise := sizes[:-1][is_noise & (sizes[:-1] <= _ROUNDING)].max(initial=0.0)):
        return None
    firsts = distinct[np.append(True, gaps > noise)]
    times = np.where(np.isfinite(times), firsts[firsts.searchsorted(times, "right") - 1], times)
    # A row is always at risk at its own time.
    times[:, 0] = np.minimum(times[:, 0], np.nextafter(times[:, 1], -np.inf))
    return times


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
