"""An operator whose columns are short runs of rows, as under a convolution, read a few columns at a time.

Columns that are far enough apart share no row, so one product with a comb of spikes reads many of them.
Nothing here is collective.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.types import Array, Floats, Indices, Mask
from ..settings import BANDS

#: Entries below this share of their column's greatest, or below so many times the operator's rounding, are
#: dropped.
_NEGLIGIBLE, _NOISE = 1e-10, 10
#: Where the columns are sampled, as shares of their number.
_SAMPLES = (0.5, 0.05, 0.3, 0.7, 0.95)

#: The sum of some columns.
Comb = Callable[[Any], Array]


class Band:
    """Column `j` is taken to lie in the `width` rows from `first + slope j`, which may wrap around."""

    def __init__(
        self, comb: Comb, shape: tuple[int, int], first: float, slope: float, width: int, kind: Any
    ) -> None:
        self._comb, self._shape, self._first, self._slope, self._width = comb, shape, first, slope, width
        #: An even number of runs of columns, each so long that those on either side of it share no row.
        self._cells = 2 * int(min(shape[1] * slope, shape[0]) / (2 * (width + 1)))
        self._columns, self._entries = np.empty(0, np.intp), np.empty((0, width), kind)
        #: How many columns may be held.
        self._room = int(max(BANDS.vectors * sum(shape), BANDS.entries) / width)

    @classmethod
    def of(
        cls, comb: Comb, shape: tuple[int, int], rounding: float, is_wanted: Callable[[bool], bool]
    ) -> "Band | None":
        """Nothing unless a few columns show a band that `is_wanted`, given whether neighbours are alike."""
        (m, n), ends = shape, list[Indices]()
        if n < 2 * BANDS.least_cells:
            return None
        places = (n * np.array(_SAMPLES)).astype(int)
        for place in places:
            sizes = np.abs(column := comb(place))
            rows = np.flatnonzero(sizes > max(_NEGLIGIBLE, _NOISE * rounding) * sizes.max())
            if len(rows) == 0 or (rows[-1] - rows[0]) * BANDS.least_cells > m:
                return None
            if not ends:
                own, other = column[rows], comb(place + 1)[rows]
                if not is_wanted(bool(abs(np.vdot(own, other)) > BANDS.alike * np.vdot(own, own).real)):
                    return None
            ends.append(rows[[0, -1]])
        slope = np.polyfit(places, np.mean(ends, axis=1), 1)[0]
        offsets = np.array(ends) - slope * places[:, None]
        margin = 1 + BANDS.margin * np.ptp(offsets)
        band = cls(
            comb,
            shape,
            offsets.min() - margin,
            slope,
            math.ceil(np.ptp(offsets) + 2 * margin) + 1,
            column.dtype,
        )
        return band if band._cells >= BANDS.least_cells else None

    def follow(self, support: Mask, scores: Floats) -> bool:
        """Reads the `support`, and the few other columns in each cell with the best positive `scores`.

        Returns False if there is no room for them.
        """
        if 2 * np.count_nonzero(support) > self._room:
            return False
        if len(self._columns) + BANDS.each_cell * self._cells > self._room:
            kept = support[self._columns]
            self._columns, self._entries = self._columns[kept], self._entries[kept]
        scores = np.where(support, np.inf, scores)
        scores[self._columns] = 0.0
        new = np.flatnonzero(scores > 0)
        new = new[np.lexsort([-scores[new], new * self._cells // len(scores)])]
        cells = new * self._cells // len(scores)
        places = np.arange(len(new)) - cells.searchsorted(cells)
        chosen = support[new] | (places < BANDS.each_cell)
        new, combs = new[chosen], (2 * places + cells % 2)[chosen]
        entries = np.empty((len(new), self._width), self._entries.dtype)
        for number in np.unique(combs):
            teeth = combs == number
            entries[teeth] = self._comb(new[teeth]).take(self._rows(new[teeth]), mode="wrap")
        order = (columns := np.append(self._columns, new)).argsort()
        self._columns, self._entries = columns[order], np.concatenate([self._entries, entries])[order]
        return True

    def _rows(self, columns: Indices) -> Array:
        return np.floor(self._first + self._slope * columns).astype(np.int64)[:, None] + np.arange(
            self._width
        )

    def matrix(self) -> Any:
        """Sparse, with zeros for the columns that are not held."""
        from scipy.sparse import csc_array

        rows, entries, (m, n) = self._rows(self._columns), self._entries.copy(), self._shape
        for c in np.flatnonzero((rows[:, 0] < 0) | (rows[:, -1] >= m)):
            order = (rows[c] % m).argsort()
            rows[c], entries[c] = rows[c, order] % m, entries[c, order]
        starts = self._width * np.append(0, np.bincount(self._columns, minlength=n).cumsum())
        return csc_array((entries.ravel(), rows.ravel(), starts), self._shape)
