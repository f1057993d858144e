"""Who is at risk at each time of an event, as the kernels take it."""

import numpy as np

from .. import _native
from .._base.types import Floats

#: Close times are tied only if all other differences are this many times greater: by chance, that is as rare.
_APART = 1e3


def tied(times: Floats, precision: float) -> Floats | None:
    """Rows of entry and time, made equal where only rounding parts them. None if it parts none.

    As in R's `coxph`, rounding may have taken half the digits, as when an age is taken from another.
    """
    distinct = np.unique(times[np.isfinite(times)])
    low, high, gaps = distinct[:-1], distinct[1:], np.diff(distinct)
    gaps[(low % 1 == 0) & (high % 1 == 0)] = np.inf  # Whole numbers, such as timestamps, are exact.
    is_noise = gaps <= 4 * np.finfo(float).eps * np.abs(high)
    allowed = precision**0.5 * np.median(times[:, 1] - distinct[0])
    if (gaps <= allowed).any():
        sizes = np.sort(gaps)
        is_noise |= gaps <= sizes[:-1][(sizes[:-1] <= allowed) & (sizes[1:] >= _APART * sizes[:-1])].max(
            initial=0
        )
    if not is_noise.any():
        return None
    firsts = distinct[np.append(True, ~is_noise)]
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
