"""The rules that choose the default method's routes, a way to overrule them, and a count of what ran.

The rules are pure functions of the problem's shape and of counted work. The subproblem's are in the kernels'
`route.rs`.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

from .. import _native
from .settings import CODING, CONTINUATION, REDUCTION, SCREENING, SELECTION, STEPS

#: The coordinator's routes and heuristics. `docs/method.md` describes each, and the kernels' too.
Choice = Literal[
    "reduction",
    "screening",
    "extrapolation",
    "kink_guard",
    "continuation",
    "late_continuation",
    "short_stages",
    "small_first_set",
    "slow_growth",
    "whole_set",
    "slack",
    "shorter_steps",
    "doubled_steps",
    "subspace",
    "probed_scaling",
    "band",
    "batches",
    "dictionary",
]
_OWN = get_args(Choice)
#: All that can be forced.
CHOICES: tuple[str, ...] = (*_OWN, *_native.Plan.choices())


class Plan:
    """For one fit or one path."""

    def __init__(self, forced: Mapping[str, bool] | None = None) -> None:
        """A `forced` choice is taken wherever it is possible, or never. All ranks must force the same."""
        self._forced, self._counts = forced or {}, Counter[str]()
        self.native = _native.Plan({name: how for name, how in self._forced.items() if name not in _OWN})

    def allows(self, choice: Choice, by_default: bool) -> bool:
        """Whether to take a route that is possible, and that the caller would take `by_default` or not."""
        return self._forced.get(choice, by_default)

    def takes(self, choice: Choice, by_default: bool) -> bool:
        """The same, for a caller that is about to act on the answer."""
        if is_taken := self._forced.get(choice, by_default):
            self._counts[choice] += 1
        return is_taken

    def count(self, name: str) -> None:
        self._counts[name] += 1

    def counts(self) -> dict[str, int]:
        return dict(self.native.counts()) | self._counts


class Shape(NamedTuple):
    """All that the default method knows of a problem, its loss and its penalty. All ranks agree on it."""

    #: The predictions that have weight, and the coefficients. Both are counted once for each of the
    #: `outputs`.
    rows: int
    columns: int
    blocks: int
    outputs: int = 1
    #: Whether the loss's second-order model is exact: everywhere, or between kinks.
    is_quadratic: bool = False
    is_piecewise_quadratic: bool = False
    has_groups: bool = False
    has_concave_penalty: bool = False
    #: Whether columns can be read one by one, as an operator's cannot.
    has_entries: bool = True

    @property
    def width(self) -> float:
        """The mean number of columns in a block."""
        return self.columns / self.blocks


def reduces(rows: int, columns: int, points: int) -> bool:
    """Whether dense least squares is to be solved on a Gram matrix, at so many `points` of a path."""
    most = min(REDUCTION.columns + REDUCTION.columns_each * min(points, 100), rows / REDUCTION.rows_each)
    return columns <= most and rows * columns >= REDUCTION.least_entries


def has_dictionary(rows: int, columns: int, targets: int) -> bool:
    """Whether independent targets are to be coded with the whole Gram matrix, and a dense copy of `A`."""
    is_small = (
        rows * columns <= max(CODING.entries, (rows + columns) * targets) and columns <= CODING.most_columns
    )
    return is_small and targets >= CODING.least_targets and columns <= CODING.columns_each * targets


def screens(pass_work: float) -> bool:
    """Whether a path is to be screened, if a pass is that much work for each rank."""
    return pass_work > SCREENING.least_work


def extrapolates(shape: Shape, first: float, second: float, lam: float, plan: Plan) -> bool:
    """Whether to guess the solution at `lam` from those at two earlier strengths."""
    behind, ahead = path_distance(first, second), path_distance(second, lam)
    if not 0 < ahead <= STEPS.furthest_guess * behind:
        return False
    return not (shape.is_piecewise_quadratic and plan.takes("kink_guard", lam < STEPS.near_strength * second))


def path_distance(greater: float, less: float) -> float:
    """Solutions move with lam under a quadratic loss, and with its logarithm on an exponential tail.

    Distances in its square root are a compromise.
    """
    return math.sqrt(greater) - math.sqrt(less)


def is_too_weak(shape: Shape, support: float, violators: float, scale: float, plan: Plan) -> bool:
    """Whether the support is bound to pass the rows. `scale` is the strength over the greatest slope."""
    wanted = min(CONTINUATION.wanted_of_rows * shape.rows, CONTINUATION.wanted_of_all * shape.blocks)
    is_filling = (
        shape.columns > max(shape.rows, SELECTION.first_least)
        and support * shape.width**0.5 > CONTINUATION.filled * shape.rows
        and support + violators > wanted
        and scale < CONTINUATION.weak
    )
    can_wait = not shape.is_piecewise_quadratic and scale >= CONTINUATION.weak_if_smooth
    return is_filling and not plan.takes("late_continuation", can_wait)


def room(shape: Shape, support: float, plan: Plan) -> float:
    """How many blocks may enter the working set at once."""
    columns = min(max(SELECTION.first_of_rows * shape.rows, SELECTION.first_least), SELECTION.first_most)
    if (few := SELECTION.first_of_root * shape.columns**0.5 + 20) < columns and plan.takes(
        "small_first_set", True
    ):
        columns = few
    first = min(columns / shape.width**0.5, 4 * SELECTION.first_most / shape.width)
    growth = SELECTION.growth * support
    slow = SELECTION.slow_of_rows * shape.rows / shape.width + SELECTION.slow_growth * support
    if slow < growth and support <= SELECTION.past_rows * shape.rows and plan.takes("slow_growth", True):
        growth = slow
    return max(first, growth, SELECTION.spare)
