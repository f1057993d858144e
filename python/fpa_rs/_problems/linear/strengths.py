"""The strengths of basis pursuit's penalised problems, whose formulas are in `pursuit.py`."""

import math
from typing import Any

from ..contract import ROUNDING
from ..settings import PURSUIT


class Strengths:
    """Chooses each penalised problem. On a piece of the Lasso's path, `residual^2` is linear in `lam^2`."""

    def __init__(self, greatest: float, size: float, sigma: float, notes: dict[str, Any]) -> None:
        """At the strength `greatest`, `x` is about zero and the residual has the `size` of `b`."""
        self._greatest, self._notes, self._rate = greatest, notes, math.inf
        self._last, self._was_shifted = (greatest, size), False
        notes.setdefault("floor", PURSUIT.floor * greatest)
        self.strength = notes.setdefault(
            "strength", greatest * min(max(sigma / (size or 1.0), PURSUIT.first_fall), 1.0)
        )

    def has_levelled(self, residual: float) -> bool:
        """Whether weak penalties no longer lower the residual much."""
        return self.strength < PURSUIT.weak * self._greatest and residual > PURSUIT.level * self._last[1]

    def next(self, residual: float, size: float, aim: float, is_far: bool) -> tuple[float, float]:
        """The strength and lam, after a problem whose `u` has that `size`.

        Only a `residual` that `is_far` from the `aim` is worth a lower floor.
        """
        (before, its_residual), strength, notes = self._last, self.strength, self._notes
        # `|y|` rises as the strength falls, so this lam goes the right way, but not far enough.
        lam = aim * strength / size if size else PURSUIT.reach * strength
        if self._was_shifted:
            if is_far and abs(residual - aim) > PURSUIT.progress * abs(its_residual - aim):
                notes["floor"] = max(notes["floor"] / PURSUIT.reach, 1e3 * ROUNDING * self._greatest)
        elif aim:
            if (residual**2 - its_residual**2) * (strength - before) > 0:
                self._rate = (residual**2 - its_residual**2) / (strength**2 - before**2)
            secant = math.sqrt(max(strength**2 + (aim**2 - residual**2) / self._rate, 0.0))
            least, most = (lam / PURSUIT.reach, lam) if residual > aim else (lam, lam * PURSUIT.reach)
            lam = min(max(secant, least), most)
        least = max(notes["floor"], strength * PURSUIT.first_fall)
        self._last, self.strength = (strength, residual), max(lam, least)
        self._was_shifted, notes["strength"] = lam < notes["floor"] == least, self.strength
        return self.strength, lam if self._was_shifted else self.strength
