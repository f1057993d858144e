"""A factorisation of data with no gaps. All rows of a factor then share one Gram matrix."""

import math
from abc import abstractmethod
from functools import reduce

import numpy as np

from ... import _native
from ..._base.types import Floats
from ..._parallel.layout import Layout
from .factors import Answer, Factorisation

#: The proximal term that keeps a factor of any sign solvable, as a share of each curvature.
_RIDGE = 1e-12


class Contracted(Factorisation):
    """Each rank has the data of its part of the last mode's `layout`."""

    layout: Layout
    team: _native.Team

    @abstractmethod
    def contract(self, factors: list[Floats], mode: int) -> Floats:
        """Not collective: this rank's data contracted with its part of all `factors` but that of `mode`."""

    def _terms(self, factors: list[Floats], mode: int) -> tuple[Floats, Floats]:
        """The Hessian and the linear term of that mode's problem."""
        gram = reduce(
            np.multiply, (factor @ factor.T for other, factor in enumerate(factors) if other != mode)
        )
        own = self.contract([*factors[:-1], factors[-1][:, self.layout.start : self.layout.stop]], mode)
        if mode < len(factors) - 1:
            return gram, self.ranks.sum(np.ascontiguousarray(own))
        return gram, np.ascontiguousarray(
            self.ranks.concatenate(own.T, np.diff(self.layout.edges).tolist()).T
        )

    def _objective(self, factor: Floats, gram: Floats, cross: Floats) -> float:
        """All ranks get one value, however their libraries round."""
        return self.ranks.most(
            max(float(self.square / 2 - np.vdot(factor, cross) + np.vdot(gram, factor @ factor.T) / 2), 0.0)
        )

    def moments(self, factors: list[Floats]) -> tuple[float, float]:
        gram, cross = self._terms(factors, 0)
        return float(np.vdot(factors[0], cross)), float(np.vdot(gram, factors[0] @ factors[0].T))

    def answer(self, factors: list[Floats], mode: int) -> Answer:
        (gram, cross), new = self._terms(factors, mode), factors[mode].copy()
        if self.is_nonnegative:
            # A sweep is cheap beside the contraction, the more so the shorter this factor is.
            sweeps = min(10, 2 + math.prod(self.shape) // (10 * new.size * self.rank))
            _native.improve_factor(new, gram, cross, sweeps, self.team)
        else:
            ridge = np.diag(np.maximum(_RIDGE * gram.diagonal(), np.finfo(float).tiny))
            new += np.linalg.solve(gram + ridge, cross - gram @ new)
        return new, self._objective(new, gram, cross) if mode == len(factors) - 1 else math.nan

    def squared_step(self, factors: list[Floats], mode: int) -> float:
        gram, cross = self._terms(factors, mode)
        curvature = np.maximum(gram.diagonal(), np.finfo(float).tiny)[:, None]
        step = (cross - gram @ factors[mode]) / curvature
        step = np.maximum(step, -factors[mode]) if self.is_nonnegative else step
        return self.ranks.most(float(np.vdot(curvature * step, step)))
