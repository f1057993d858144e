"""A factorisation of the seen entries alone. Each row of a factor answers on the rank with its line."""

import math

import numpy as np

from ... import _native
from ..._base.types import Floats
from ..._parallel.ranks import Ranks, digest
from ..settings import GAPS
from .factors import Answer, Factorisation, require_nonnegative
from .seen import Entries, sketch, sparse_modes


class Gapped(Factorisation):
    def __init__(
        self,
        name: str,
        entries: Entries,
        rank: int,
        is_nonnegative: bool,
        seed: int,
        ranks: Ranks,
        team: _native.Team,
    ) -> None:
        if is_nonnegative:
            require_nonnegative(name, entries.values)
        super().__init__(
            entries.shape, ranks.total(entries.values @ entries.values), rank, is_nonnegative, ranks
        )
        self._entries, self._modes = entries, sparse_modes(name, entries, ranks, team)
        # Damped sweeps let the components settle into the data's leading directions, before any fits the
        # gaps.
        factors = self.random_start(seed)
        for damping in GAPS.first_damping * GAPS.damping_ratio ** np.arange(GAPS.damped_sweeps):
            for mode in range(len(factors)):
                factors[mode] = self._respond(factors, mode, damping)[0]
        self.start = factors

    def _respond(self, factors: list[Floats], mode: int, damping: float = 0.0) -> tuple[Floats, float, float]:
        """The factor's answer, the loss after it, and the squared stationarity before."""
        others, lines = [np.ascontiguousarray(factor.T) for factor in factors], self._modes[mode]
        own = lines.own(others.pop(mode)).copy()
        loss, square = map(
            sum, self.ranks.share(*lines.lines.respond_with_gaps(own, others, self.is_nonnegative, damping))
        )
        return np.ascontiguousarray(lines.whole(own).T), loss, square

    def answer(self, factors: list[Floats], mode: int) -> Answer:
        return self._respond(factors, mode)[:2]

    def squared_step(self, factors: list[Floats], mode: int) -> float:
        return self._respond(factors, mode)[2]

    def moments(self, factors: list[Floats]) -> tuple[float, float]:
        sums = np.zeros(2)
        for piece in self._entries.pieces():
            terms = (
                math.prod(row[at] for row, at in zip(rows, piece.indices, strict=True))
                for rows in zip(*factors, strict=True)
            )
            fitted = sum(terms, np.zeros(len(piece.values)))
            sums += np.dot(fitted, piece.values), np.dot(fitted, fitted)
        pairing, square = self.ranks.sum(sums).tolist()
        return pairing, square

    def fingerprint(self) -> tuple[str, Floats]:
        return digest(["with gaps", str(self.shape), self.rank, self.is_nonnegative]), sketch(
            self._entries.pieces(), self.ranks
        )
