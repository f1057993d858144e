"""The seen entries of a matrix or a tensor, shared among the ranks once for each mode. All is collective.

A rank is given a run of the last mode. It gets a run of each mode's *lines*, with about an equal share of the
entries, so that it can answer for those rows of that mode's factor by itself.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._base.types import Array, Floats, Mask
from ..._base.vectors import runs
from ..._parallel.layout import Layout
from ..._parallel.ranks import Ranks

#: A line costs as much as so many entries.
_LINE_ENTRIES = 24
#: Long vectors are gone through in pieces of so many.
_PIECE = 1 << 18


class Entries(NamedTuple):
    """Those that a rank has been given, by their `uint32` indices in the whole."""

    indices: list[Array]
    values: Floats
    shape: tuple[int, ...]

    def only(self, chosen: Mask) -> "Entries":
        return Entries([indices[chosen] for indices in self.indices], self.values[chosen], self.shape)

    def pieces(self) -> "list[Entries]":
        return [
            Entries([indices[at] for indices in self.indices], self.values[at], self.shape)
            for at in runs(len(self.values), _PIECE)
        ]

    def draws(self) -> Floats:
        """Not collective: for each, a number from 0 to 1 that looks random, but depends only on its place."""
        key = np.zeros(len(self.values), np.uint64)
        for indices in self.indices:
            key = (key + indices + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
            key = (key ^ (key >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        return (key >> np.uint64(11)) / 2.0**53


class Mode(NamedTuple):
    lines: _native.Seen
    layout: Layout
    #: The entries in each of this rank's lines.
    counts: Array

    def whole(self, own: Floats) -> Floats:
        """From a row for each of this rank's lines."""
        return self.layout.ranks.concatenate(own, np.diff(self.layout.edges).tolist())

    def own(self, whole: Floats) -> Floats:
        return whole[self.layout.start : self.layout.stop]


def entries_in(table: Floats, layout: Layout) -> Entries:
    """Those that are not NaN, in this rank's part of the last mode's `layout`."""
    is_seen = ~np.isnan(table)
    places = (np.arange(length, dtype=np.uint32) for length in table.shape)
    indices = [
        np.broadcast_to(place, table.shape)[is_seen]
        for place in np.meshgrid(*places, indexing="ij", sparse=True)
    ]
    indices[-1] += np.uint32(layout.start)
    return Entries(indices, table[is_seen], (*table.shape[:-1], layout.total))


def sparse_modes(name: str, entries: Entries, ranks: Ranks, team: _native.Team) -> list[Mode]:
    modes = [_mode(entries, mode, ranks, team) for mode in range(len(entries.shape))]
    if (twice := modes[-1].lines.repeated()) is not None:
        place = (*twice[1], twice[0] + modes[-1].layout.start)
        raise ValueError(
            f"{name} has the entry {place} more than once: give one value for it, such as the mean"
        )
    return modes


def _mode(entries: Entries, mode: int, ranks: Ranks, team: _native.Team) -> Mode:
    lengths, indices, values = list(entries.shape), list(entries.indices), entries.values
    length, lines, counts = lengths.pop(mode), indices.pop(mode), np.zeros(entries.shape[mode])
    for piece in entries.pieces():
        counts += np.bincount(piece.indices[mode], minlength=length)
    reached = (ranks.sum(counts) + _LINE_ENTRIES).cumsum()
    edges = np.append(reached.searchsorted(reached[-1] * np.arange(ranks.size) / ranks.size), length)
    if ranks.size > 1:
        owners = np.arange(ranks.size, dtype=np.uint16).repeat(np.diff(edges))[lines]
        order, ends = owners.argsort(kind="stable"), np.bincount(owners, minlength=ranks.size).cumsum()[:-1]
        lines, values, *indices = (
            np.concatenate(ranks.trade(np.split(part[order], ends))) for part in (lines, values, *indices)
        )
        lines -= np.uint32(edges[ranks.rank])
    layout = Layout(ranks, int(edges[ranks.rank + 1] - edges[ranks.rank]))
    seen = _native.Seen([lines, *indices], values, [layout.count, *lengths], team)
    return Mode(seen, layout, counts[layout.start : layout.stop])


def dense_modes(table: Floats, columns: Layout, team: _native.Team) -> list[Mode]:
    """For a matrix with few gaps, which then takes no indices. One rank alone makes just one copy of it."""
    ranks = columns.ranks
    edges = [len(table) * rank // ranks.size for rank in range(ranks.size + 1)]
    rows, by_rows = Layout(ranks, edges[ranks.rank + 1] - edges[ranks.rank]), table
    if ranks.size > 1:
        parts = ranks.trade([table[start:stop] for start, stop in itertools.pairwise(edges)])
        by_rows = np.hstack(
            [
                part.reshape(rows.count, width)
                for part, width in zip(parts, np.diff(columns.edges), strict=True)
            ]
        )
    pairs = ((np.ascontiguousarray(by_rows), rows), (np.ascontiguousarray(table.T), columns))
    return [Mode(_native.Seen.dense(part, team), layout, np.ones(layout.count)) for part, layout in pairs]


def sketch(pieces: "list[Entries] | map[Entries]", ranks: Ranks) -> Floats:
    """Numbers that tell these entries from others, and are the same to rounding however they are shared."""
    sums = np.zeros(4)
    for piece in pieces:
        draws = piece.draws() - 0.5
        sums += len(draws), draws.sum(), (piece.values**2).sum(), (draws * piece.values).sum()
    count, places, square, values = ranks.sum(sums)
    size = math.sqrt(square) or 1.0
    return np.array([math.log1p(count), places / math.sqrt(count or 1), math.log(size), values / size])


def sketch_of_table(table: Floats, layout: Layout) -> Floats:
    """The same, for the entries that are not NaN."""

    def piece(rows: slice) -> Entries:
        entries = entries_in(table[rows], layout)
        entries.indices[0] += np.uint32(rows.start)
        return entries

    return sketch(map(piece, runs(len(table), _PIECE, table[0].size)), layout.ranks)
