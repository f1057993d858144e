"""A matrix of low rank as `P Q'`, and the sweeps of alternating ridge problems that lower its objective.

`|X|_*` is the least `(|P|^2 + |Q|^2) / 2` with `X = P Q'`, which *balanced* factors `U sqrt(s)` and `V
sqrt(s)` have. Offsets are two more columns in front, which have no ridge: `[a, 1]` in `P`, and `[1, b]` in
`Q`. Each rank has the rows of its own lines. All here is collective.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base import memory
from ..._base.types import Floats
from ..settings import LOW_RANK
from .seen import Mode

#: The kernels' rows are whole vectors of so many numbers.
_LANES = 8
Pair = tuple[Floats, Floats]


class Weights(NamedTuple):
    """`lam |X|_*`, plus Huber's loss that turns linear at `level`."""

    lam: float
    level: float = math.inf


class Factors(NamedTuple):
    """Balanced ones, with the singular `values`."""

    pair: Pair
    values: Floats
    loss: float
    #: Those before the last sweep, in the same basis; and how many sweeps in a row have descended.
    before: Pair | None = None
    streak: int = 0

    def objective(self, lam: float) -> float:
        return self.loss + lam * float(self.values.sum())

    def vectors(self, side: int) -> Floats:
        """The left (0) or the right (1) singular ones."""
        factor = self.pair[side]
        return factor[:, factor.shape[1] - len(self.values) :] / np.sqrt(self.values)


def padded(block: Floats) -> Floats:
    """A copy, as the kernels take it. No vector lies across two cache lines."""
    width = max(-(-block.shape[1] // _LANES), 1) * _LANES
    room = np.empty(len(block) * width + _LANES)
    wide = room[-room.ctypes.data // 8 % _LANES :][: len(block) * width].reshape(-1, width)
    wide[:, : block.shape[1]], wide[:, block.shape[1] :] = block, 0.0
    return wide


class Factored:
    def __init__(self, modes: list[Mode], has_offsets: bool, is_sparse: bool) -> None:
        self._is_sparse = is_sparse
        self.modes, self.ranks, self.extra = modes, modes[0].layout.ranks, 2 * has_offsets
        #: How many times the entries have been read.
        self.reads = 0
        self._last_pair: Pair | None = None
        self._wholes: list[Floats] = []
        # Each sweep makes and drops copies of the factors, and faulting those in is slow.
        memory.expect_reuse(32.0 * sum(mode.counts.sum() for mode in modes))

    def of(self, pair: Pair, offsets: Pair, level: float) -> Factors:
        """From any factors, and offsets that count only if it has those."""
        ones = [(mode.counts > 0).astype(float) for mode in self.modes]
        fronts = np.column_stack([offsets[0], ones[0]]), np.column_stack([ones[1], offsets[1]])
        left, right = (
            np.hstack([front[:, : self.extra], factor]) for front, factor in zip(fronts, pair, strict=True)
        )
        return self.revalued(self._balanced((left, right), 0.0, None), level)

    def revalued(self, factors: Factors, level: float) -> Factors:
        loss = self.products(0, factors.pair, level, factors.pair[1][:, :0])[2][0]
        return factors._replace(loss=self.ranks.total(loss), before=None, streak=0)

    def _factors_for(self, side: int, pair: Pair) -> Pair:
        """This rank's rows of that side's, and all of the other, for the kernels. The last are kept."""
        if pair is not self._last_pair:
            self._wholes.clear()
            self._wholes += (mode.whole(padded(own)) for mode, own in zip(self.modes, pair, strict=True))
            self._last_pair = pair
        return self.modes[side].own(self._wholes[side]), self._wholes[1 - side]

    def products(
        self, side: int, pair: Pair, level: float, block: Floats, squares: bool = False
    ) -> tuple[Floats, Floats, list[float]]:
        """`R block` on the rows (0), or `R' block`; the weights times its `squares`; and this rank's sums.

        `R` is the loss's slope, and `block` has a row for each of this rank's lines on the other side.
        """
        own, other, count = self.modes[side], self.modes[1 - side], block.shape[1]
        self.reads += 1
        wide = other.whole(padded(block))
        flat, sums = own.lines.products(*self._factors_for(side, pair), level, wide, squares)
        both = flat.reshape(own.layout.count, wide.shape[1] * (1 + squares))
        return both[:, :count], both[:, wide.shape[1] :][:, :count], sums

    def slope_squared(self, pair: Pair, level: float) -> Callable[[Floats], Floats]:
        """`R' R` times a vector or a block. A dense `R` is formed anew each time: it is as large as `M`."""

        def anew(v: Floats) -> Floats:
            image = self.products(0, pair, level, v if v.ndim > 1 else v[:, None])[0]
            return self.products(1, pair, level, image)[0].reshape(v.shape)

        if not self._is_sparse:
            return anew
        sides = list(zip(self.modes, self.modes[::-1], strict=True))
        slopes = [
            mode.lines.slopes(*self._factors_for(side, pair), level) for side, mode in enumerate(self.modes)
        ]

        def stored(v: Floats) -> Floats:
            for (own, other), its in zip(sides, slopes, strict=True):
                if v.ndim == 1:
                    v = own.lines.times(its, other.whole(v))
                else:
                    block = other.whole(padded(v))
                    v = own.lines.times_block(its, block).reshape(-1, block.shape[1])[:, : v.shape[1]]
            return v

        return stored

    def swept(self, start: Factors, weights: Weights) -> Factors:
        """After each factor has answered the other, from a point that Nesterov's momentum has carried on."""
        width, share, pair = start.pair[0].shape[1], start.streak / (start.streak + 3), start.pair
        if start.before is not None:
            pair = (
                pair[0] + share * (pair[0] - start.before[0]),
                pair[1] + share * (pair[1] - start.before[1]),
            )
        wide, loss = [padded(factor) for factor in pair], 0.0
        for side, mode in enumerate(self.modes):
            ridges = np.full(wide[0].shape[1], np.inf)
            ridges[self.extra : width] = weights.lam
            ridges[side : (side + 1) * bool(self.extra)] = 0.0
            other, effort = (
                self.modes[1 - side].whole(wide[1 - side]),
                (LOW_RANK.most_steps, LOW_RANK.forcing),
            )
            loss = mode.lines.respond(wide[side], other, weights.level, ridges, effort)
        self.reads += 2
        end = self._balanced((wide[0][:, :width], wide[1][:, :width]), loss, start.pair)
        return end._replace(streak=start.streak + 1)

    def _balanced(self, pair: Pair, own_loss: float, before: Pair | None) -> Factors:
        """The same matrix, with the means of its factors moved into the offsets."""
        extra, width = self.extra, pair[0].shape[1]
        sums = self.ranks.sum(np.concatenate([*((factor.T @ factor).ravel() for factor in pair), [own_loss]]))
        grams, maps = sums[:-1].reshape(2, width, width), np.array([np.eye(width)] * 2)
        for side in range(extra):  # The column of ones is the second on the left, and the first on the right.
            ones = 1 - side
            means = grams[side, ones, 2:] / grams[side, ones, ones]
            maps[side][:, 2:] -= np.outer(maps[side][:, ones], means)
            maps[1 - side][:, ones] += maps[1 - side][:, 2:] @ means
        roots, inverses = zip(
            *(_root(own[:, extra:].T @ gram @ own[:, extra:]) for gram, own in zip(grams, maps, strict=True)),
            strict=True,
        )
        left, values, right = np.linalg.svd(roots[0].T @ roots[1], full_matrices=False)
        kept = values > 1e-14 * values.max(initial=0.0)
        first, second = (
            np.hstack([own[:, :extra], own[:, extra:] @ inverse @ turn[:, kept] * np.sqrt(values[kept])])
            for own, inverse, turn in zip(maps, inverses, (left, right.T), strict=True)
        )
        before = before and (before[0] @ first, before[1] @ second)
        return Factors((pair[0] @ first, pair[1] @ second), values[kept], float(sums[-1]), before)

    def with_values(self, factors: Factors, values: Floats, new: Pair) -> Factors:
        """With other singular values, of which zeros leave, and `new` columns. Its loss is then stale."""
        kept = np.append(np.ones(self.extra, bool), values > 0)
        scales = np.append(np.ones(self.extra), np.sqrt(values / factors.values))[kept]

        def changed(pair: Pair) -> Pair:
            return np.hstack([pair[0][:, kept] * scales, new[0]]), np.hstack(
                [pair[1][:, kept] * scales, new[1]]
            )

        return factors._replace(pair=changed(factors.pair), before=factors.before and changed(factors.before))


def _root(gram: Floats) -> Pair:
    """For the Gram matrix of `P`: `L` and `W` such that `P W` is orthonormal, and `P = P W L'`."""
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    vectors, roots = vectors[:, values > 1e-12], np.sqrt(values[values > 1e-12])
    return norms[:, None] * vectors * roots, vectors / roots / norms[:, None]
