"""The factorisation of a whole tensor, in CP form."""

import math
from functools import reduce

import numpy as np

from ... import _native
from ..._base.types import Floats
from ..._parallel.layout import Layout
from ..._parallel.ranks import digest
from .contracted import Contracted
from .factors import require_nonnegative
from .seen import sketch_of_table


class TensorProblem(Contracted):
    def __init__(
        self, T: Floats, layout: Layout, rank: int, is_nonnegative: bool, seed: int, team: _native.Team
    ) -> None:
        if is_nonnegative:
            require_nonnegative("T", T)
        super().__init__(
            (*T.shape[:-1], layout.total),
            layout.ranks.total(np.vdot(T, T)),
            rank,
            is_nonnegative,
            layout.ranks,
        )
        self.T, self.layout, self.team = T, layout, team
        self.start = self.random_start(seed)

    def _outer(self, factors: list[Floats]) -> Floats:
        """Each component's outer product over `factors`, flattened."""
        return reduce(
            lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(self.rank, -1),
            factors,
            np.ones((self.rank, 1)),
        )

    def contract(self, factors: list[Floats], mode: int) -> Floats:
        if self.T.size == 0:
            return np.zeros((self.rank, self.T.shape[mode]))
        # The longer side goes first, as one matrix product on the tensor as it lies.
        before, after, length = (
            self._outer(factors[:mode]),
            self._outer(factors[mode + 1 :]),
            self.T.shape[mode],
        )
        if math.prod(self.shape[:mode]) > math.prod(self.shape[mode + 1 :]):
            rest = (before @ self.T.reshape(before.shape[1], -1)).reshape(self.rank, length, -1)
            return np.einsum("rla,ra->rl", rest, after)
        rest = (after @ self.T.reshape(-1, after.shape[1]).T).reshape(self.rank, -1, length)
        return np.einsum("rbl,rb->rl", rest, before)

    def fingerprint(self) -> tuple[str, Floats]:
        return digest(["tensor", str(self.shape), self.rank, self.is_nonnegative]), sketch_of_table(
            self.T, self.layout
        )

    def former_fingerprint(self) -> tuple[str, Floats] | None:
        return (digest(["ntf", self.shape, self.T, self.rank]), np.empty(0)) if self.is_nonnegative else None
