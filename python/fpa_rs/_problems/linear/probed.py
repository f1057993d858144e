"""The columns of a map that has only products: their sizes from random probes, and a test of its adjoint."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ... import _native
from ..._base import memory
from ..._base.types import Array, Floats, Indices
from ..._base.vectors import dot
from ..._matrices.complex import joined, split
from ..._matrices.matrix import is_complex, rounding_of, times
from ..._penalties.terms import Arranged
from ..settings import PROBING
from .data import Data

#: An adjoint is wrong if it is off by so many times the root of its precision, relative to a typical entry.
_WRONG = 100.0
_DOUBLE = float(np.finfo(float).eps)


class Probed:
    """Collective to build. It has what a linear model asks of `_native.Columns`, in the kernels' order."""

    def __init__(self, data: Data, arranged: Arranged) -> None:
        self._data, self._arranged = data, arranged
        #: Its products so far, and those among them with the adjoint.
        self.products = self.passes = 0
        self._last: tuple[_native.Evaluation, Floats] | None = None
        self._random = np.random.default_rng(data.rows.ranks.rank)
        # Each product makes and drops long vectors, and faulting those in can take as long as it does.
        memory.expect_reuse(data.working_bytes)
        #: The precision of its products. One of a single-precision type may well compute in double.
        self.rounding = _DOUBLE if self._adjoint_error() <= _WRONG * _DOUBLE else float(rounding_of(data.A))
        roots = np.sqrt(data.row_weights())
        self._means = np.zeros(data.layout.count)
        if data.intercept:
            self._means = self.dots(np.tile(roots**2 / data.total_weight, data.loss.outputs))
        self._squares = self._estimated_squares(roots)

    def _times(self, vectors: Array, is_adjoint: bool) -> Array:
        """With each column of a matrix. Several outputs count as one product."""
        data, self.products, self.passes = self._data, self.products + 1, self.passes + is_adjoint
        products = [times(data.A, vector, data.team, is_adjoint) for vector in vectors.T]
        return products[0][:, None] if len(products) == 1 else np.array(products).T

    def _mapped(self, vectors: Floats, is_adjoint: bool) -> Floats:
        """The same for vectors that have a column for each output."""
        if not is_complex(self._data.A):
            return self._times(vectors, is_adjoint)
        count, is_real = vectors.shape[1] // 2, self._data.has_real_x and not is_adjoint
        given = vectors[:, :count] if is_real else joined(vectors, count).reshape(-1, count)
        product = self._times(given, is_adjoint)
        return product.view(float) if count == 1 else split(product)

    def image(self, x: Floats) -> Floats:
        """Not collective: this rank's part of `A x`, output after output."""
        x = x if self._arranged.order is None else self._arranged.restore(x)
        return self._mapped(x.reshape(-1, self._data.loss.outputs), False).ravel("F")

    def product(self, columns: Indices, values: Floats) -> Floats:
        x = np.zeros(self._data.layout.count)
        x[columns] = values
        return self.image(x) if x.any() else np.zeros(self._data.rows.count * self._data.loss.outputs)

    def _own_dots(self, u: Floats) -> Floats:
        dots = self._mapped(u.reshape(self._data.loss.outputs, -1).T, True)
        if self._data.has_real_x:
            dots[:, dots.shape[1] // 2 :] = 0.0
        return self._arranged.arrange(dots.ravel())

    def dots(self, u: Floats) -> Floats:
        return self._data.rows.ranks.sum(self._own_dots(u))

    def comb(self, columns: Any) -> Array:
        """Not collective: the sum of some of this rank's columns of `A`, in the caller's order."""
        x = np.zeros(
            (self._data.A.shape[1], 1),
            complex if is_complex(self._data.A) and not self._data.has_real_x else float,
        )
        x[columns] = 1.0
        return self._times(x, False)[:, 0]

    def all_slopes(self, at: _native.Evaluation) -> Floats:
        """The last are remembered."""
        if self._last is None or self._last[0] is not at:
            self._last = at, self.dots(at.slope())
        return self._last[1]

    def squares(self) -> Floats:
        """Only estimates, which are the same throughout a block, and never zero."""
        return self._squares

    def means(self) -> Floats:
        return self._means

    @cached_property
    def norms(self) -> Floats:
        return np.sqrt(self._squares + self._data.total_weight * self._means**2)

    def _adjoint_error(self) -> float:
        """Not collective; raises if large. `x` is half `A' u`, to show a wrong scale, and half random."""
        data = self._data
        u = self._random.standard_normal(data.rows.count * data.loss.outputs)
        v, other = self._own_dots(u), self._random.standard_normal(data.layout.count)
        if data.has_real_x:
            other *= self._arranged.arrange(
                np.resize([1.0, 0.0], (data.A.shape[1], 2)).repeat(data.loss.outputs // 2)
            )
        if not (size := float(np.abs(v).max(initial=0.0))) <= 1e100 or 0 < size < 1e-100:
            raise ValueError(f"A has products of size {size:.0e}, outside 1e-100 to 1e100: rescale it")
        x = v + other * (math.sqrt(dot(v, v) / max(dot(other, other), 1e-300)) or 1.0)
        z = self.image(x)
        # Each side is a sum of terms of about this size, which a wrong entry would change by as much.
        typical = math.sqrt(dot(z, z) * dot(u, u) / max(len(u), 1) + dot(x, x) * dot(v, v) / max(len(v), 1))
        if (error := abs(dot(z, u) - dot(x, v)) / (typical or 1.0)) > _WRONG * math.sqrt(rounding_of(data.A)):
            raise ValueError(
                f"the operator's rmatvec is not the adjoint of its matvec, or that is not linear: "
                f"for random x and u, <A x, u> is {dot(z, u):.9g}, but <x, A' u> is {dot(x, v):.9g}"
            )
        return error

    def _estimated_squares(self, roots: Floats) -> Floats:
        """For a standard normal `g`, the mean of `(A_j' g)^2` is `|A_j|^2`.

        The logarithms of the estimates are shrunk towards their mean, by the share of their variance that is
        chance. So columns of one size get one estimate, from few probes.
        """
        data, starts, ranks = self._data, self._arranged.starts, self._data.layout.ranks
        sizes = np.ones(data.layout.count, np.intp) if starts is None else np.diff(starts)
        sums, count = np.zeros(data.layout.count), 0
        for wanted in PROBING.first, PROBING.most:
            for _ in range(count, count := wanted):
                g = self._random.standard_normal((data.loss.outputs, data.rows.count)) * roots
                if data.intercept:
                    g -= np.outer(data.rows.ranks.sum(g.sum(axis=1)) / data.total_weight, roots**2)
                sums += self.dots(g.ravel()) ** 2
            found = (sums if starts is None or not len(sums) else np.add.reduceat(sums, starts[:-1])) / (
                count * sizes
            )
            is_live = found > (4 * _DOUBLE) ** 2 * ranks.most(found.max(initial=0.0))
            logs = np.log(found[is_live])
            blocks, first, second = map(sum, ranks.share(len(logs), logs.sum(), dot(logs, logs)))
            mean, chance = first / max(blocks, 1), 2 / (count - 1)
            real = second / max(blocks, 1) - mean**2 - chance
            if not data.plan.takes("probed_scaling", real > PROBING.least_variance):
                return np.full(len(sums), math.exp(mean + chance / 2))
        found[:], found[is_live] = (
            math.exp(mean),
            np.exp(mean + (logs - mean) * max(real, 0) / (abs(real) + chance)),
        )
        return found.repeat(sizes)
