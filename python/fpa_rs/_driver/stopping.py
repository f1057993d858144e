"""The tests that end a run. They use only values that are the same on all ranks."""

import math

from .._problems.contract import ROUNDING, UNEXAMINED, Certificate, DualPoint, Point, Problem
from .controls import Controls

#: A run whose gap can do no more for it, being closed or all rounding, has only this share of its patience.
_IMPATIENCE = 1 / 12


class StoppingRule:
    def __init__(
        self,
        problem: Problem,
        start: Point,
        controls: Controls,
        patience: int,
        initial_stationarity: float | None,
    ) -> None:
        self.problem, self.start, self.tol, self.patience = problem, start, controls.tol, patience
        self._step_tol = controls.step_tol
        self.initial_stationarity = initial_stationarity
        self.certificate = UNEXAMINED
        #: The greatest lower bound on the optimum so far, and the dual point that gives it.
        self._bound = -math.inf
        self._dual: DualPoint | None = None
        self._refined_at = self._least_objective = self._least_stationarity = math.inf
        self._idle = 0

    def status_at(self, point: Point) -> str | None:
        """Collective: the status with which the run should end at `point`, if any."""
        highest = self.start.objective + 1e12 * (abs(self.start.objective) + 1e-300)
        if self.problem.is_descended and not point.objective < highest:
            return "diverged"
        found = self._adopt(point, self.problem.examine(point))
        # Refining is costly: wait until it may end the run, and then for progress before trying again.
        if found.estimated_gap is not None and not self.is_closed(point):
            is_due = found.stationarity < self._refined_at / 2
            if is_due and (
                found.estimated_gap <= self.tol * abs(point.objective) or self._is_stationary(self.tol)
            ):
                self.refine(point, is_final=False)
        if self.certificate.no_minimiser:
            return "no_minimiser"
        if self.is_closed(point) and (self._step_tol is None or self._is_stationary(self._step_tol)):
            return "gap"
        has_no_gap = self.certificate.gap is None and self.problem.can_do_without_gap(
            point, self.start, self.tol
        )
        if has_no_gap and self._is_stationary(self.tol):
            return "stationarity"

        if (
            found.allowance > 0.9 * self.tol * abs(point.objective)
            and (found.gap or 0.0) <= 2 * found.allowance
        ):
            return "stalled"
        if point.is_stage:
            return None
        better = (
            point.objective < self._least_objective or found.stationarity < 0.9 * self._least_stationarity
        )
        self._idle = 0 if better else self._idle + 1
        if better:
            self._least_objective = min(
                self._least_objective, point.objective - ROUNDING * abs(point.objective)
            )
            self._least_stationarity = min(self._least_stationarity, found.stationarity)
        if self._idle < self.patience * (_IMPATIENCE if self._is_spent(point) else 1):
            return None
        has_risen = point.objective > self._least_objective + 1e-3 * abs(self._least_objective)
        return "diverged" if has_risen and self.problem.is_descended else "stalled"

    def refine(self, point: Point, is_final: bool) -> None:
        """Collective: gets the best certificate that the problem can give."""
        if point.is_unexamined():
            point.certificate = None
        found = self._adopt(point, self.problem.examine(point))
        if found.estimated_gap is not None and not self.is_closed(point):
            point.certificate = self._adopt(point, self.problem.refine(point, is_final))
            self._refined_at = self.certificate.stationarity

    def _adopt(self, point: Point, certificate: Certificate) -> Certificate:
        rounding = ROUNDING * abs(point.objective)
        gap, inherited = certificate.gap, max(point.objective - self._bound, 0.0) + rounding
        if gap is not None and gap <= inherited:
            self._bound, self._dual = point.objective - gap, certificate.dual
        elif inherited < math.inf and not certificate.no_minimiser:
            certificate = certificate._replace(gap=inherited, dual=self._dual)
        self.certificate = certificate
        return certificate

    def is_closed(self, point: Point) -> bool:
        return self.certificate.gap is not None and self.certificate.gap <= self.tol * abs(point.objective)

    def _is_spent(self, point: Point) -> bool:
        gap, rounding = self.certificate.gap, ROUNDING * abs(point.objective)
        return self.is_closed(point) or (
            self.tol < 2 * ROUNDING and gap is not None and gap <= 1e3 * rounding
        )

    def _is_stationary(self, tol: float) -> bool:
        if self.initial_stationarity is None:
            self.initial_stationarity = self.problem.initial_stationarity(self.start)
        return self.certificate.stationarity <= tol * self.initial_stationarity
