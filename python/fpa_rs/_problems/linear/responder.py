"""The blocks' responses for a linear model: by the pass where they have a closed form, else one by one."""

import math
from typing import Any

import numpy as np

from ... import _native
from ..._base.types import Floats
from ..blocks import Blocks
from ..contract import Choices, Move, Point, Responder
from .objective import LinearObjective

#: The vectors of the rows that a block's solver holds beside its columns.
_SLAB_VECTORS = 16


class LinearResponder(Responder):
    def __init__(self, problem: LinearObjective, choices: Choices) -> None:
        self._problem, self._choices = problem, choices
        arranged, layout, ranks = problem.arranged, problem.data.layout, problem.column_ranks
        terms, scaling = arranged.terms, choices.scaling
        curvatures = problem.datafit.max_curvature * problem.columns.squares()
        mean = ranks.total(curvatures.sum()) / layout.total or 1.0
        self._fixed_step = 1 / mean
        if (problem.data.loss.outputs > 1 or problem.data.is_complex) and not (
            choices.blocks is None and (scaling is None or isinstance(scaling, str))
        ):
            raise ValueError(
                "with several outputs or complex data, FPA takes no blocks or scalings of your own"
            )
        if isinstance(scaling, str):
            scaling = arranged.restore(np.where(curvatures > 0, curvatures / mean, 1.0))
        if choices.accuracy and ranks.most(np.any((terms.l2 > 0) & np.isinf(terms.upper - terms.lower))):
            raise ValueError(
                "accuracy needs a Lipschitz penalty, which a ridge term is only within finite bounds"
            )

        self._blocks = blocks = Blocks(choices.blocks, terms.groups, scaling, layout)
        problem.row_ranks.agree(blocks=blocks.block_of, scaling=[blocks.diagonal, blocks.matrices])
        self._diagonal = arranged.arrange(blocks.diagonal)
        self.least_scaling = blocks.least
        self.curvature = mean * layout.total / ranks.total(self._diagonal.sum())
        if blocks.partition is not None:
            self.block_of = arranged.arrange(blocks.block_of)

        # With these curvatures added to tau Q, a response is one proximal step.
        self._closed_form: Any = None
        if choices.surrogate == "linear" and blocks.matrices is None:
            self._closed_form = 0.0
        elif problem.data.loss.is_joint and blocks.matrices is not None:
            raise ValueError("scaling cannot be matrices for the Cox loss")
        elif problem.data.loss.is_joint or (
            problem.data.loss.is_quadratic and not ranks.most(blocks.count < layout.count)
        ):
            self._closed_form = curvatures
        else:
            self._set_up_solver()

    def _set_up_solver(self) -> None:
        arranged, blocks = self._problem.arranged, self._blocks
        block_of = arranged.arrange(blocks.block_of)
        #: The block that each of the penalty's own blocks is in.
        self._owners = block_of if arranged.starts is None else block_of[arranged.starts[:-1]]
        members = np.argsort(self._owners, kind="stable") + arranged.block_layout.start
        columns, sizes = np.argsort(block_of, kind="stable"), np.bincount(block_of, minlength=blocks.count)
        scalings = self._diagonal[columns]
        data = self._problem.data
        widest, height = int(sizes.max(initial=0)) + _SLAB_VECTORS, data.rows.count
        # Only the rows that a block touches are held.
        height = min(height, 2 * int(np.bincount(block_of, self._problem.columns.entries()).max(initial=0)))
        data.ranks.reserve(
            8 * height * widest * min(data.team.thread_count, blocks.count), "a dense copy of each block"
        )
        if blocks.matrices is not None:
            # Each matrix follows the caller's order of its columns.
            originals = np.split(arranged.arrange(np.arange(len(columns)))[columns], sizes.cumsum())
            places = (original.argsort().argsort() for original in originals)
            matrices = [Q[np.ix_(at, at)].ravel() for Q, at in zip(blocks.matrices, places, strict=False)]
            scalings, sizes = np.concatenate([np.empty(0), *matrices]), sizes**2
        self._solver = _native.BlockSolver(
            self._choices.surrogate,
            (members, np.append(0, np.bincount(self._owners, minlength=blocks.count).cumsum())),
            (scalings, np.append(0, sizes.cumsum())),
            np.zeros(blocks.count) + blocks.least,
            self._problem.is_late,
        )

    def per_block(self, name: str, values: Floats) -> Floats:
        self._problem.row_ranks.agree(**{name: values})
        return self._blocks.own(name, values)

    def respond(self, point: Point, tau: Any, gamma: float) -> Move:
        problem = self._problem
        if self._closed_form is not None:
            per_column = tau if self.block_of is None or np.ndim(tau) == 0 else tau[self.block_of]
            return problem.pass_at(point, 1 / (self._closed_form + per_column * self._diagonal)).response
        # A block that is at rest at zero answers zero, whatever its approximation.
        found = problem.pass_at(point)
        asked = np.unique(self._owners[found.blocks[found.scores > 0] - problem.arranged.block_layout.start])
        taus = np.broadcast_to(tau, self._blocks.count)[asked]
        first, second = self._choices.accuracy or (0.0, math.inf)
        accuracy = (gamma * first, second if first else 0.0)
        return Move(
            *self._solver.respond(
                problem.columns, problem.penalty, point.x, point.cache.loss, (asked, taus), accuracy
            )
        )

    def descend(self, point: Point) -> Move:
        return self._problem.pass_at(point, np.full(len(point.x), self._fixed_step)).response
