"""The data of a linear model, checked once."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _native
from ..._base import checks
from ..._base.types import Floats, Mask
from ..._losses.loss import Loss
from ..._losses.named import as_loss
from ..._matrices import frames, matrix
from ..._matrices.complex import split
from ..._matrices.conversion import as_map, conversion_bytes
from ..._matrices.matrix import Matrix, for_rows, has_gaps
from ..._matrices.operator import Operator
from ..._parallel.layout import Layout, sharers
from ..._parallel.ranks import Ranks
from ..._parallel.threads import team_of
from ..._penalties.penalty import weight_labels
from ..plan import Plan

#: The bytes that a solve takes, at most, for each of a rank's columns, for each row and for each thread.
_COLUMN_BYTES, _ROW_BYTES, _THREAD_BYTES = 150, 250, 1e5


class Reduction(NamedTuple):
    """What a problem that stands in for a taller one keeps of that: for its columns, and then its targets."""

    means: Floats
    #: The product of any two is off by at most `error` times their `norms`.
    norms: Floats
    error: float
    #: The taller one's `Data`.
    source: Any


class Data(NamedTuple):
    """This rank's part. The entries of `A` are checked later, by the first pass over them."""

    A: Matrix
    #: As the loss has read it.
    b: Floats
    weights: Floats | None
    loss: Loss
    intercept: bool
    #: How the columns are shared out, each counted once for each output; and how the rows are.
    layout: Layout
    rows: Layout
    team: _native.Team
    #: Over the rows of all ranks: their weight, and how many have any.
    total_weight: float
    weighted_rows: int
    plan: Plan
    #: Added to the predictions, which go output after output.
    offset: Floats | None = None
    #: The names of all columns, if they have any.
    names: list[str] | None = None
    reduction: Reduction | None = None
    #: How many solves run on `A` at once, and so share the room for copies of it.
    lanes: int = 1
    #: Whether the caller gave an offset that is not all zeros, which predictions then need too.
    has_offset: bool = False
    #: See `Problem.is_revised`.
    is_revised: bool = False
    #: Whether the outputs are the parts of complex numbers, as `complex.py` lays them out; and whether the
    #: imaginary parts of `x` are then held at zero.
    is_complex: bool = False
    has_real_x: bool = False

    @property
    def ranks(self) -> Ranks:
        return self.rows.ranks if self.rows.ranks.size > 1 else self.layout.ranks

    @property
    def working_bytes(self) -> float:
        """What a solve takes on this rank, but for the working set, which fits itself to what is left."""
        return (
            _ROW_BYTES * self.rows.count * self.loss.outputs
            + _COLUMN_BYTES * self.layout.count
            + _THREAD_BYTES * self.team.thread_count
        )

    @property
    def description(self) -> str:
        outputs = self.loss.outputs
        return f"a problem of {self.rows.total:,} x {self.layout.total // outputs:,}" + f" x {outputs:,}" * (
            outputs > 1
        )

    def weighted(self, weights: Floats) -> "Data":
        """Collective."""
        total, count = map(sum, self.rows.ranks.share(weights.sum(), np.count_nonzero(weights)))
        return self._replace(weights=weights, total_weight=float(total), weighted_rows=int(count))

    def on_rows(self, weights: Floats) -> "Data":
        """Collective: under those weights, with nothing in `A` that was learnt from a row that has none."""
        data = self.weighted(weights)
        if data.weighted_rows == self.rows.total or not has_gaps(self.A):
            return data
        return data._replace(A=for_rows(self.A, weights, self.rows.ranks, self.team), is_revised=True)

    def with_outputs(self, kept: Mask) -> "Data":
        """Collective: with some of the loss's outputs alone."""
        loss, b = self.loss.with_outputs(self.b, kept)
        return self._replace(
            loss=loss,
            b=b,
            offset=None if self.offset is None else self.offset.reshape(len(kept), -1)[kept].ravel(),
            layout=Layout(self.layout.ranks, self.A.shape[1] * loss.outputs),
        )

    def start(self, x0: Any) -> Floats | None:
        if x0 is not None and self.is_complex:
            x0 = (checks.real if self.has_real_x else checks.numbers_in)("x0", x0)
            count, x0 = self.loss.outputs // 2, checks.finite("x0", x0)
            x0 = split(
                checks.entries("x0", x0.real, count).reshape(-1, count) + 1j * x0.imag.reshape(-1, count)
            )
        return None if x0 is None else checks.entries("x0", x0, self.loss.outputs)

    def by_row(self, z: Floats) -> Floats:
        """Predictions with a row for each of the data's."""
        return z if self.loss.outputs == 1 else z.reshape(self.loss.outputs, -1).T

    def row_weights(self) -> Floats:
        return np.ones(self.rows.count) if self.weights is None else self.weights

    def observations(self) -> float:
        """Collective: the rows that count.

        Whole weights stand for repeated rows; others have no natural scale.
        """
        if self.reduction is not None:
            return math.inf
        is_whole = self.weights is None or not self.rows.ranks.most((self.weights % 1).any())
        return self.total_weight if is_whole else self.weighted_rows


def compare_rows(names: tuple[str, str], A: Any, b: Any, sample_weight: Any, offset: Any = None) -> None:
    given = zip((*names, "sample_weight", "offset"), (A, b, sample_weight, offset), strict=True)
    frames.compare_labels("row", **{name: frames.labels_of(value) for name, value in given})


def compare_columns(A: Any, penalty: Any, bounds: Any, x0: Any = None) -> None:
    if frames.labels_of(A) is not None:
        sides = bounds if isinstance(bounds, (tuple, list)) else ()
        given = {"x0": x0, "groups": getattr(penalty, "groups", None)} | dict(
            zip(("lower", "upper"), sides, strict=False)
        )
        indices = {name: frames.labels_of(value) for name, value in given.items()}
        frames.compare_labels("column", A=A.columns, weights=weight_labels(penalty), **indices)


def checked_weights(sample_weight: Any, rows: Layout, matrix: str) -> Floats | None:
    """Collective."""
    if not rows.ranks.most(sample_weight is not None):
        return None
    given = np.ones(rows.count) if sample_weight is None else sample_weight
    weights = checks.weights("sample_weight", given, rows.count, f"row of {matrix}")
    if not rows.ranks.most(weights.any()):
        raise ValueError("sample_weight must have a positive entry, but all weights are zero")
    return weights


def checked(
    A: Any,
    b: Any,
    loss: Any,
    intercept: Any,
    sample_weight: Any,
    threads: Any,
    ranks: Ranks,
    shard: Any = "columns",
    offset: Any = None,
    real: Any = False,
) -> Data:
    """Collective."""
    row_ranks, column_ranks = sharers(shard, ranks)
    team = team_of(ranks, threads, row_ranks.size > 1)
    loss, intercept = as_loss(loss), checks.flag("intercept", intercept)
    compare_rows(("A", "b"), A, b, sample_weight, offset)
    names = frames.names_of(A)
    ranks.reserve(conversion_bytes(A), "a converted copy of A")
    A = as_map(A, team)
    is_complex = bool(ranks.most(matrix.is_complex(A) or checks.is_complex(b) or checks.is_complex(offset)))
    ranks.agree(
        **{"whether A is complex": matrix.is_complex(A), "whether A is an operator": isinstance(A, Operator)},
        real=checks.flag("real", real),
    )
    if is_complex and not loss.is_quadratic:
        raise ValueError(f"complex data need the squared loss, not the {loss.name}")
    rows, layout = Layout(row_ranks, A.shape[0]), Layout(column_ranks, A.shape[1])
    row_ranks.agree(**{"the number of columns": layout.total}, loss=loss, intercept=intercept)
    if rows.total == 0 or layout.total == 0:
        raise ValueError(f"A must have rows and columns, but is empty, of shape {(rows.total, layout.total)}")
    data = Data(A, np.empty(0), None, loss, intercept, layout, rows, team, rows.total, rows.total, Plan())
    ranks.reserve(data.working_bytes, data.description)
    if (weights := checked_weights(sample_weight, rows, "A")) is not None:
        data = data.on_rows(checks.moderate("sample_weight", weights))
    if is_complex:
        b, offset = _in_parts(b, offset, rows)
        data = data._replace(is_complex=True, has_real_x=bool(real))
    if weights is not None and type(b) is np.ndarray and b.dtype.kind == "f" and b.shape[:1] == weights.shape:
        b = np.where(np.isnan(b.T) & (weights == 0), 1.0, b.T).T  # A row of no weight needs no target.
    loss, b = loss.reading(b, rows, weights, intercept)
    row_ranks.agree(**{"the number of targets": loss.outputs})
    offset = _checked_offset(offset, rows, loss.outputs)
    column_ranks.agree(b=b, sample_weight=weights, loss=loss, intercept=intercept, offset=offset)
    if column_ranks.most(names is not None):
        parts = column_ranks.objects(names if layout.count else [])
        names = None if None in parts else [name for part in parts for name in part or ()]
    data = data._replace(b=b, loss=loss, intercept=intercept or loss.joins_rows, offset=offset, names=names)
    data = data._replace(has_offset=offset is not None and bool(row_ranks.most(offset.any())))
    if loss.outputs > 1:
        data = data._replace(layout=Layout(column_ranks, layout.count * loss.outputs))
    return data


def _in_parts(b: Any, offset: Any, rows: Layout) -> tuple[Floats, Floats | None]:
    """Complex targets, and their offset, with a column for each output."""
    b = checks.numbers_in("b", b)
    if b.ndim != 2 or len(b) != rows.count or b.shape[1] == 0:
        b = checks.flat("b", b, rows.count, "row of A")[:, None]
    if offset is not None and (offset := checks.numbers_in("offset", offset)).shape != b.shape:
        offset = np.broadcast_to(checks.flat("offset", offset, rows.count, "row of A")[:, None], b.shape)
    return split(b), None if offset is None else split(offset)


def _checked_offset(offset: Any, rows: Layout, outputs: int) -> Floats | None:
    """Collective. One number for each row serves all its outputs."""
    if not rows.ranks.most(offset is not None):
        return None
    offset = checks.real("offset", np.zeros(rows.count) if offset is None else offset)
    if outputs > 1 and offset.shape == (rows.count, outputs):
        return checks.finite("offset", np.array(offset, float)).ravel("F")
    return np.tile(checks.vector("offset", offset, rows.count, "row of A"), outputs)
