"""All of a user's own problem but its smooth function: the penalty, the bounds and the blocks' sets."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Floats, Indices
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._penalties.penalty import Penalty, as_penalty, terms_of
from .._penalties.terms import Arranged
from .blocks import Blocks


class Regulariser:
    def __init__(
        self, size: int, penalty: Any, bounds: Any, blocks: Any, scaling: Any, projection: Any
    ) -> None:
        layout = Layout(Ranks(), size)
        is_own = not isinstance(penalty, Penalty) and (hasattr(penalty, "prox") or hasattr(penalty, "value"))
        if is_own and not (
            callable(getattr(penalty, "prox", None)) and callable(getattr(penalty, "value", None))
        ):
            raise TypeError("penalty must have both methods value(x) and prox(v, step)")
        self._own: Any = penalty if is_own else None
        self._projection = projection
        self._built_in = Arranged(terms_of(as_penalty(None if is_own else penalty), bounds, layout), layout)
        if self._built_in.terms.concave is not None:
            raise ValueError("minimize takes convex penalties: move the concave part of MCP or SCAD into fun")
        if blocks is None and (is_own or projection is not None):
            blocks = size  # Nothing says where it separates.
        if isinstance(scaling, (str, tuple)):
            raise ValueError("for minimize, scaling must be None or one positive number for each entry")
        self.blocks = Blocks(blocks, self._built_in.terms.groups, scaling, layout)
        #: The proxes of the terms that are there, the constraints last.
        self._parts: list[Callable[[Floats, Any], Floats]] = [self._own_prox] * is_own
        if bounds is not None or (penalty is not None and not is_own):
            self._parts.append(self._built_in_prox)
        if projection is not None:
            self._parts.append(self._project)
        if (is_own or projection is not None) and any(
            np.ptp(self.blocks.diagonal[block]) for block in self.members
        ):
            raise ValueError(
                "scaling must be constant within each block, for a penalty or projection of your own"
            )

    @cached_property
    def members(self) -> list[Indices]:
        return self.blocks.members()

    def describe(self) -> Any:
        return self._built_in.describe(), self._own is None, self._projection is None

    def value(self, x: Floats) -> float:
        if self._own is None:
            return self._built_in.native.value(self._built_in.arrange(x))
        return float(
            checks.vector(
                "the penalty's value", np.ravel(self._own.value(x.copy())), 1, "call", infinite=True
            )[0]
        )

    def feasible(self, x: Floats) -> Floats:
        """The nearest point within the bounds and the sets, and the domain of the user's penalty."""
        parts: list[Any] = [
            lambda v, _: self._built_in.restore(self._built_in.clip(self._built_in.arrange(v)))
        ]
        x = _prox_of_sum(parts + [self._project] * (self._projection is not None), x, 0.0)
        return x if self.value(x) < np.inf else self.prox(x, 1e-100)

    def prox(self, v: Floats, steps: Any) -> Floats:
        return _prox_of_sum(self._parts, v, steps)

    def _built_in_prox(self, v: Floats, steps: Any) -> Floats:
        terms = self._built_in
        return terms.restore(terms.native.prox(terms.arrange(v), terms.arrange(steps + np.zeros(len(v)))))

    def _own_prox(self, v: Floats, steps: Any) -> Floats:
        # The penalty separates by blocks, so each block can take its part of the prox for its own step.
        z = np.empty_like(v)
        for step in np.unique(steps):
            whole = checks.vector(
                "the result of the penalty's prox", self._own.prox(v.copy(), float(step)), len(v), "entry"
            )
            np.copyto(z, whole, where=steps == step)
        return z

    def _project(self, v: Floats, steps: Any) -> Floats:
        z = np.empty_like(v)
        for i, block in enumerate(self.members):
            nearest = np.atleast_1d(self._projection(v[block], i))
            z[block] = checks.vector(
                f"the projection of block {i}", nearest, len(block), "entry of the block"
            )
        return z


def _prox_of_sum(parts: list[Callable[[Floats, Any], Floats]], v: Floats, steps: Any) -> Floats:
    """Dykstra's method, which gives the prox of a sum from the proxes of its terms."""
    if len(parts) <= 1:
        return parts[0](v, steps) if parts else v
    z, memories, size = v, [np.zeros_like(v) for _ in parts], np.abs(v).max()
    for _ in range(10_000):
        moved = 0.0
        for i, part in enumerate(parts):
            last, z = z, part(z + memories[i], steps)
            memories[i] += last - z
            moved = max(moved, np.abs(last - z).max())
        if moved <= 1e-15 * max(size, np.abs(z).max()):
            return z
    if moved > 1e-6 * max(size, np.abs(z).max()):
        raise ValueError("the penalty, the bounds and the projection seem to have no point in common")
    return z
