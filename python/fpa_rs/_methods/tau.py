"""Rules for the proximal weight tau. Each sees a step, sets the next tau, and says which point to keep."""

from typing import Any

from .._problems.contract import Point, Responder


class FixedTau:
    """Every step is kept, as in the theorem."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def review(self, start: Point, end: Point, shortened: bool) -> Point:
        return end


class AdaptiveTau(FixedTau):
    """The paper's rule: double when a step fails, and halve after ten that lower the objective in a row.

    Halvings are limited in number, and a Lipschitz gradient limits the doublings, so tau ends up fixed.
    """

    _FALLS, _MOST_HALVINGS = 10, 10_000

    def __init__(self, first: float, notes: dict[str, Any]) -> None:
        self._notes, self._range = notes, (1e-12 * first, 1e30 * first)
        for name, value in {"tau": first, "falls": 0, "halvings": 0}.items():
            notes.setdefault(name, value)
        self.value = notes["tau"]

    def review(self, start: Point, end: Point, shortened: bool) -> Point:
        notes, fell = self._notes, end is not start and end.change < 0
        notes["falls"] = notes["falls"] + 1 if fell and not shortened else 0
        if notes["falls"] == 0:
            self._set(2 * self.value)
        elif notes["falls"] >= self._FALLS and notes["halvings"] < self._MOST_HALVINGS:
            notes.update(falls=0, halvings=notes["halvings"] + 1)
            self._set(self.value / 2)
        return end if fell else start

    def _set(self, value: float) -> None:
        self.value = self._notes["tau"] = min(max(value, self._range[0]), self._range[1])


class SpectralTau(AdaptiveTau):
    """The curvature that the last step met (Barzilai and Borwein), within fixed limits."""

    def __init__(self, responder: Responder, notes: dict[str, Any]) -> None:
        super().__init__(responder.curvature, notes)
        self._responder = responder

    def review(self, start: Point, end: Point, shortened: bool) -> Point:
        if end is start or not end.change < 0:
            self._set(3 * self.value)
            return start
        self._set(max(self._responder.secant(start, end), self.value / 1000))
        return end
