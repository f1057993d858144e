"""Algorithm 1 of Facchinei, Sagratella and Scutari, with all of its choices."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._base import checks
from .._base.pickles import public
from .._base.types import Floats
from .._problems.blocks import checked_scaling
from .._problems.contract import Choices, Move, Point, Problem, Responder
from .method import Method
from .steps import Diminishing, Step
from .tau import AdaptiveTau, FixedTau, SpectralTau


@public("methods")
@dataclass(frozen=True, eq=False)
class FPA(Method):
    """The flexible parallel algorithm. With no arguments, it is the paper's experiment.

    Args:
        rho: Blocks whose error bound is at least `rho` times the greatest are updated. 0 is full Jacobi,
            which computes no bounds, and 1 is Gauss-Southwell.
        surrogate: What a block minimises in place of the smooth part: its linearisation ("linear"), the
            function itself with the other blocks held ("exact"), or its second-order model ("newton").
        step: `Diminishing(...)`, `Constant(gamma)` or `LineSearch()`.
        tau: The proximal weight: a positive number, or one for each block. With None it adapts as in the
            paper, and steps that do not lower the objective are discarded.
        blocks: A size, one label for each column, or index lists. By default, the penalty's groups or else
            single columns.
        scaling: The matrices `Q_i`: None for the identity, "columns" for the columns' squared norms over
            their mean, one positive number for each column, or a positive definite matrix for each block.
        selection: The error bound: the "distance" to the response, or the proximal-gradient "residual".
        accuracy: `(a1, a2)` lets a response that has no closed form be off by
            `gamma a1 min(a2, 1 / |gradient|)`. With None, responses are exact up to rounding.
    """

    rho: float = 0.5
    surrogate: str = "exact"
    step: Step = field(default_factory=Diminishing)
    tau: Any = None
    blocks: Any = None
    scaling: Any = None
    selection: str = "distance"
    accuracy: tuple[float, float] | None = None

    def _iterate(self, problem: Problem, point: Point, notes: dict[str, Any], tol: float) -> Iterator[Point]:
        responder = self._responder(problem)
        tau = self._tau_rule(responder, notes)
        gamma = notes.get("gamma", self.step._first())
        response = responder.respond(point, tau.value, gamma)  # (S.2)
        while True:
            move = self._select(problem, responder, point, response)  # (S.3)
            descent_rate = partial(_descent_rate, problem, responder, point, move, tau.value)
            point = tau.review(point, *self.step._take(problem, point, move, gamma, descent_rate))  # (S.4)
            gamma = notes["gamma"] = self.step._next(gamma)
            response = responder.respond(point, tau.value, gamma)  # (S.2), whose pass also serves (S.1)
            yield point

    def _select(self, problem: Problem, responder: Responder, point: Point, response: Move) -> Move:
        if self.rho == 0:
            return response
        bounding = response if self.selection == "distance" else responder.descend(point)
        errors = _errors(responder, point, bounding)
        greatest = problem.ranks.most(errors.max(initial=0.0))
        if bounding is not response:
            chosen = _owners(responder, bounding)[errors >= self.rho * greatest]
            return response.only(np.isin(_owners(responder, response), chosen))
        return response.only(errors >= self.rho * greatest)

    def _finish(self, problem: Problem, point: Point, notes: dict[str, Any]) -> Point:
        """A full step on all blocks, which clears the tiny values that damped steps leave behind."""
        responder = self._responder(problem)
        tau = self._tau_rule(responder, notes).value
        for _ in range(16):
            trial = problem.move(point, responder.respond(point, tau, 0.0))
            if trial.change <= 0:
                return trial
            tau = np.maximum(4 * tau, responder.curvature)
        return point

    def _responder(self, problem: Problem) -> Responder:
        return problem.responder(Choices(self.surrogate, self.blocks, self.scaling, self.accuracy))

    def _tau_rule(self, responder: Responder, notes: dict[str, Any]) -> FixedTau:
        if self.tau is None:
            # The paper starts from tr(A'A) / 2n, for a loss that is twice ours.
            return AdaptiveTau(responder.curvature * (1.0 if self.surrogate == "linear" else 0.25), notes)
        return FixedTau(self.tau if isinstance(self.tau, float) else responder.per_block("tau", self.tau))

    def _check(self, problem: Problem) -> None:
        self._tau_rule(self._responder(problem), {})

    def _settings(self) -> Any:
        shared_tau = "for each block" if isinstance(self.tau, np.ndarray) else self.tau
        per_column = (self.blocks is None, self.scaling is None, isinstance(self.scaling, str))
        return self.rho, self.surrogate, self.step, shared_tau, self.selection, self.accuracy, per_column

    def __post_init__(self) -> None:
        checks.number("rho", self.rho, at_most=1)
        checks.choice("surrogate", self.surrogate, ("linear", "exact", "newton"))
        checks.choice("selection", self.selection, ("distance", "residual"))
        if not isinstance(self.step, Step):
            raise TypeError(
                f"step must be Diminishing(...), Constant(gamma) or LineSearch(), not {self.step!r}"
            )
        if self.tau is not None:
            tau = (
                checks.number("tau", self.tau)
                if np.ndim(self.tau) == 0
                else checks.weights("tau", self.tau, None, "block")
            )
            if np.any(tau == 0):
                raise ValueError("tau must be positive, for every block's subproblem to be strongly convex")
            object.__setattr__(self, "tau", tau)
        if self.accuracy is not None:
            object.__setattr__(
                self,
                "accuracy",
                tuple(checks.weights("accuracy", self.accuracy, 2, "of a1 and a2").tolist()),
            )
        object.__setattr__(self, "scaling", checked_scaling(self.scaling))


class Spectral(FPA):
    """For problems that know their secants: tau follows the curvature that each step meets."""

    def _tau_rule(self, responder: Responder, notes: dict[str, Any]) -> FixedTau:
        return SpectralTau(responder, notes)


def _owners(responder: Responder, move: Move) -> Any:
    return move.entries if responder.block_of is None else responder.block_of[move.entries]


def _errors(responder: Responder, point: Point, move: Move) -> Floats:
    """For each entry that `move` changes, how far it takes that entry's block."""
    errors = np.abs(move.values - point.x[move.entries])
    if responder.block_of is None:
        return errors
    owners = _owners(responder, move)
    return np.sqrt(np.bincount(owners, errors**2))[owners]


def _descent_rate(problem: Problem, responder: Responder, point: Point, move: Move, tau: Any) -> float:
    """The rate of descent that the paper's Proposition 3(c) guarantees."""
    weights = tau * responder.least_scaling
    weights = weights[_owners(responder, move)] if np.ndim(weights) else weights
    return problem.total((weights * (move.values - point.x[move.entries]) ** 2).sum())
