"""Nonnegative tensor factorisation, in CP form. Each mode's factor answers by nonnegative least squares."""

import math
from functools import reduce
from typing import Any

import numpy as np

from ..._base.types import Floats
from ..._parallel.ranks import digest
from .factors import Factorisation, checked_rank, require_nonnegative


class NtfProblem(Factorisation):
    def __init__(self, T: Floats, rank: Any, seed: int) -> None:
        require_nonnegative("T", T)
        super().__init__(T.shape, float(np.vdot(T, T)), checked_rank(rank, T.shape))
        self.T, random = T, np.random.default_rng(seed)
        self.start = self.scaled_to_fit([random.random((self.rank, length)) for length in T.shape])

    def _outer(self, factors: list[Floats]) -> Floats:
        """Each component's outer product over `factors`, flattened."""
        return reduce(
            lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(self.rank, -1),
            factors,
            np.ones((self.rank, 1)),
        )

    def contract(self, factors: list[Floats], mode: int) -> Floats:
        # The longer side goes first, as one matrix product on the tensor as it lies.
        before, after, length = (
            self._outer(factors[:mode]),
            self._outer(factors[mode + 1 :]),
            self.shape[mode],
        )
        if math.prod(self.shape[:mode]) > math.prod(self.shape[mode + 1 :]):
            rest = (before @ self.T.reshape(before.shape[1], -1)).reshape(self.rank, length, -1)
            return np.einsum("rla,ra->rl", rest, after)
        rest = (after @ self.T.reshape(-1, after.shape[1]).T).reshape(self.rank, -1, length)
        return np.einsum("rbl,rb->rl", rest, before)

    def fingerprint(self) -> tuple[str, Floats]:
        return digest(["ntf", self.shape, self.T, self.rank]), np.empty(0)
