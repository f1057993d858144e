"""A small matrix as the kernels' dictionary, in which they code many targets with one Gram matrix."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import _native
from ..._base.types import Floats, Indices
from ..._matrices.matrix import rounding_of
from ..._penalties.terms import Arranged, Terms
from ..settings import CODING
from .data import Data

#: The kernels take whole batches of so many targets, and are called about so often, in seconds.
_BATCH, _INTERVAL = 64, 0.05


class Codes(NamedTuple):
    """The solutions of some targets, as compressed columns."""

    counts: Indices
    entries: Indices
    values: Floats
    #: For each target: its objective, its gap, its squared stationarity, and its intercept (or its two
    #: parts).
    reports: Floats

    @classmethod
    def joined(cls, parts: "list[Codes]") -> "Codes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of(cls, x: Floats, reports: Floats) -> "Codes":
        """From a row for each target."""
        return cls(np.count_nonzero(x, axis=1), x.nonzero()[1].copy(), x[x != 0], reports)

    def dense(self, width: int) -> Floats:
        x = np.zeros((len(self.counts), width))
        x[np.arange(len(x)).repeat(self.counts), self.entries] = self.values
        return x

    def cut(self, edges: list[int]) -> "list[Codes]":
        """Those of the targets before the first of the `edges`, those up to the next, and so on."""
        ends = np.append(0, self.counts.cumsum())[edges]
        places: Any = (edges, ends, ends, edges)
        cuts = (np.split(field, at) for field, at in zip(self, places, strict=True))
        return [Codes(*parts) for parts in zip(*cuts, strict=True)]


class Dictionary:
    """`data` has the whole of `A`, and `terms` are those of one target. Nothing here is collective.

    The kernels see a copy that is centred, standardised, and weighted by the roots of the rows' weights.
    """

    def __init__(self, data: Data, terms: Terms, standardize: bool) -> None:
        self._data, self._weights = data, data.row_weights() / data.total_weight
        atoms, self._roots = data.A.toarray(), np.sqrt(data.row_weights())[:, None]
        self._means = np.einsum("i,ij->j", self._weights, atoms) * data.intercept
        atoms = (atoms - self._means) * self._roots
        spreads = np.sqrt((atoms**2).sum(axis=0) / data.total_weight)
        atoms *= spreads > 64 * np.finfo(float).eps * np.abs(self._means)
        self._scales = np.where(
            standardize & (spreads > rounding_of(data.A) * np.abs(self._means)) & atoms.any(axis=0),
            spreads,
            1.0,
        )
        self._lower, self._upper = (
            np.broadcast_to(side, len(spreads)) for side in (terms.lower, terms.upper)
        )
        scaled = replace(terms, lower=self._lower * self._scales, upper=self._upper * self._scales)
        room = min(len(spreads), CODING.most_nonzeros)
        penalty = Arranged(scaled, data.layout).native
        self._native = _native.Dictionary((atoms / self._scales).ravel("F"), penalty, room, data.team)

    def code(self, b: Floats, offset: Floats | None, start: Codes, effort: Callable[[], str]) -> Codes:
        """The `effort`, as the kernels name it, is asked for again and again."""
        parts, first, size = list[Codes](), 0, _BATCH * self._data.team.thread_count
        while first < b.shape[1] or not parts:
            began, at = time.perf_counter(), slice(first, first + size)
            own, start = start.cut([min(size, len(start.counts))])
            parts.append(self._batch(b[:, at] if offset is None else b[:, at] - offset[:, at], own, effort()))
            is_quick = time.perf_counter() - began < _INTERVAL / 4 and size * len(b) < CODING.batch_entries
            first, size = at.stop, size * (4 if is_quick else 1)
        return Codes.joined(parts)

    def _batch(self, b: Floats, start: Codes, effort: str) -> Codes:
        data, means = self._data, np.zeros(b.shape[1])
        if data.intercept:
            b = b - (means := np.einsum("i,ik->k", self._weights, b))
        b = b if data.weights is None else b * self._roots
        starts = (
            np.append(0, start.counts.cumsum()),
            start.entries,
            start.values * self._scales[start.entries],
        )
        counts, entries, values, reports = self._native.code(b if b.flags.forc else b.copy(), starts, effort)
        values = np.clip(values / self._scales[entries], self._lower[entries], self._upper[entries])
        if data.intercept:
            means -= np.bincount(
                np.arange(len(counts)).repeat(counts), values * self._means[entries], len(counts)
            )
        return Codes(counts, entries, values, np.column_stack([reports.reshape(-1, 3), means]))
