"""Nonnegative tensor factorisation, in CP form. Each mode's factor answers by nonnegative least squares."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._parallel.ranks import digest
from .._run.result import Report
from .._types import Floats
from ._factors import Factorisation, checked_rank, require_nonnegative
from ._whole import Options, controls_of, dense, report


@dataclass(frozen=True, eq=False, repr=False)
class TensorFactors(Report):
    #: One matrix for each mode, with a column for each rank-one term.
    factors: list[Floats]

    def _contents(self) -> str:
        return f"rank={self.factors[0].shape[1]}"


class _Problem(Factorisation):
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


def ntf(T: ArrayLike, rank: int, *, seed: int = 0, **options: Unpack[Options]) -> TensorFactors:
    """A stationary point of half the squared error of a sum of `rank` nonnegative outer products.

    `tol` is 1e-5 by default. The result repeats exactly for a `seed`.
    """
    controls = controls_of(options, tol=1e-5)
    result, factors = _Problem(
        dense("T", T, 1, tensor=True), rank, _checks.count("seed", seed, least=0)
    ).minimise(controls)
    return TensorFactors(**report(result), factors=factors)
