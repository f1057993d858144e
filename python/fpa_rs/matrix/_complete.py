"""`complete`: a low-rank matrix from some of its entries."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from .._base import checks, memory
from .._base.pickles import public
from .._base.types import Array, Floats
from .._base.vectors import runs
from .._driver.loop import run
from .._driver.result import Report, summary
from .._matrices.sparse import is_sparse
from .._methods.named import DEFAULT
from .._parallel.ranks import digest
from .._parallel.threads import blas_within
from .._problems.settings import LOW_RANK
from .._problems.whole.factored import Factored, Weights
from .._problems.whole.low_rank import LowRank
from .._problems.whole.seen import Entries, sketch, sparse_modes
from ._common import LATER, Call, Options, calling, on_demand, report

#: Predictions are made in pieces of about so many products.
_PIECE = 1 << 18
_LEAST_SHARE = 1e-8


@public("matrix")
@dataclass(frozen=True, eq=False, repr=False)
class Completion(Report):
    """The completed matrix, `U diag(s) Vt + intercept + row_offsets + column_offsets`, whole on every rank.

    Attributes:
        X: That matrix. It is built when first read; `predict` needs far less memory.
        U, s, Vt: The singular value decomposition of its penalised part, with no zeros in `s`.
        lam: The strength, as it was given or chosen.
        intercept, row_offsets, column_offsets: All zero, unless offsets were asked for. The last two have a
            mean of zero, and are zero for a row or a column with no entry.
        lams, errors: With `lam="cv"`: the strengths that were tried, and the held-out root mean squared
            errors.

    The other fields are as in a `Result`.
    """

    X: Floats
    _: KW_ONLY
    U: Any = None
    s: Any = None
    Vt: Any = None
    lam: float | None = None
    intercept: float = 0.0
    row_offsets: Any = None
    column_offsets: Any = None
    lams: Floats | None = None
    errors: Floats | None = None

    def predict(self, rows: Any, columns: Any) -> Floats:
        """The entries at pairs of indices, which are broadcast against each other."""
        rows, columns = np.broadcast_arrays(
            _indices("rows", rows, len(self.U)), _indices("columns", columns, self.Vt.shape[1])
        )
        products = _products(self.U * self.s, self.Vt.T, rows.ravel(), columns.ravel()).reshape(rows.shape)
        return products + self.intercept + self.row_offsets[rows] + self.column_offsets[columns]

    def __repr__(self) -> str:
        return summary(self, f"shape={(len(self.U), self.Vt.shape[1])}, rank={len(self.s)}")


def _indices(name: str, given: Any, length: int) -> Array:
    indices = np.asarray(checks.unmasked(name, given))
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(f"{name} must be whole numbers, not {indices.dtype}")
    if indices.size and not 0 <= indices.min() <= indices.max() < length:
        raise ValueError(
            f"{name} must be from 0 to {length - 1}, but range from {indices.min()} to {indices.max()}"
        )
    return indices.astype(np.intp)


def _products(left: Floats, right: Floats, rows: Array, columns: Array) -> Floats:
    found = np.empty(len(rows))
    for at in runs(len(rows), _PIECE, left.shape[1]):
        found[at] = np.einsum("ik,ik->i", left[rows[at]], right[columns[at]])
    return found


def _dense(result: Completion) -> Floats:
    memory.require(8 * len(result.U) * result.Vt.shape[1], "a completion's dense X (unlike its predict)")
    X = (result.U * result.s) @ result.Vt
    X += result.intercept + result.row_offsets[:, None]
    X += result.column_offsets
    return X


def _decomposed(part: int, result: Completion) -> Floats:
    """An old pickle has only `X`."""
    left, values, right = np.linalg.svd(result.X, full_matrices=False)
    kept = values > 1e-13 * values[0]
    return (left[:, kept], values[kept], right[kept])[part]


on_demand(
    Completion,
    X=_dense,
    **{name: partial(_decomposed, part) for part, name in enumerate(["U", "s", "Vt"])},
    row_offsets=lambda old: np.zeros(len(old.U)),
    column_offsets=lambda old: np.zeros(old.Vt.shape[1]),
)


def complete(
    M: Any, lam: float | Literal["cv"], offsets: bool = False, **options: Unpack[Options]
) -> Completion:
    """Minimises half the squared error on the seen entries of `M`, plus `lam` times the nuclear norm.

    Args:
        M: A sparse matrix, whose stored entries are those seen, zeros too; or a dense one with NaN for the
            others. No entry may be stored twice. Under MPI, a run of its columns.
        lam: A strength; or "cv", for the one that best predicts a tenth of the entries from the rest.
        offsets: Whether to add an unpenalised constant for each row and each column.
    """
    with calling("complete", options) as call, blas_within(1):
        if isinstance(lam, str):
            checks.choice("lam, if it is no number,", lam, ["cv"])
        else:
            lam = checks.number("lam", lam)
        call.ranks.agree(lam=lam, offsets=(offsets := checks.flag("offsets", offsets)))
        entries, start, mean, tried = call.entries("M", M), None, 0.0, dict[str, Any]()
        m, is_dense = entries.shape[0], not is_sparse(M)
        if offsets:
            mean = call.ranks.total(entries.values.sum()) / call.ranks.total(len(entries.values))
            entries = entries._replace(values=entries.values - mean)
        problem = _posed(call, entries, offsets)
        if lam == "cv":
            lam, start, tried = _validated(call, entries, offsets)
        problem = problem.at_lam(lam)
        if is_dense and not offsets and call.ranks.size == 1:
            problem.former_fingerprint = partial(_former_fingerprint, entries, lam)  # type: ignore[method-assign]
        shown = (
            (lambda x: (x[:m, 1:] @ x[m:, 1:].T + x[:m, :1] + x[m:, 0] + mean).ravel())
            if is_dense
            else np.ravel
        )
        result = call.solved(problem, DEFAULT, start, shown)
        return Completion(**report(result), X=LATER, lam=lam, **_parts(result.x, m, mean), **tried)


def _posed(call: Call, entries: Entries, offsets: bool) -> LowRank:
    def describe() -> tuple[str, Floats]:
        return digest(["complete", str(entries.shape), offsets]), sketch(entries.pieces(), call.ranks)

    return LowRank(
        Factored(sparse_modes("M", entries, call.ranks, call.team), offsets, True), Weights(1.0), describe
    )


def _former_fingerprint(entries: Entries, lam: float) -> tuple[str, Floats]:
    M, is_seen = np.zeros(entries.shape), np.zeros(entries.shape, bool)
    M[*entries.indices], is_seen[*entries.indices] = entries.values, True
    return digest([digest(["_Problem", M, M.shape]), is_seen]), np.array([lam])


def _parts(x: Floats, m: int, mean: float) -> dict[str, Any]:
    """A result's fields, from a `LowRank`'s solution. Only an empty line has an offset of exactly zero."""
    values, offsets = (x[:m, 1:] ** 2).sum(axis=0), [x[:m, 0], x[m:, 0]]
    shifts = [own.sum() / max(np.count_nonzero(own), 1) for own in offsets]
    rows, columns = (own - shift * (own != 0) for own, shift in zip(offsets, shifts, strict=True))
    U, V = x[:m, 1:] / np.sqrt(values), x[m:, 1:] / np.sqrt(values)
    return {
        "U": U,
        "s": values,
        "Vt": V.T,
        "intercept": float(mean + sum(shifts)),
        "row_offsets": rows,
        "column_offsets": columns,
    }


def _validated(call: Call, entries: Entries, offsets: bool) -> tuple[float, Floats, dict[str, Floats]]:
    """Collective: the strength for all entries, a start there, and the path's errors.

    The path ends once its error has passed its least. Noise has a spectral norm in proportion to the root of
    the number of entries, so the strength is raised by as much.
    """
    is_held = np.concatenate(
        [np.empty(0, bool), *(piece.draws() < LOW_RANK.held_share for piece in entries.pieces())]
    )
    held, count, total = entries.only(is_held), *map(sum, call.ranks.share(is_held.sum(), len(is_held)))
    if not 0 < count < total:
        raise ValueError(f'lam="cv" needs more entries than {total:.0f}, to hold some out')
    problem, controls, m = (
        _posed(call, entries.only(~is_held), offsets),
        call.controls.silent(),
        entries.shape[0],
    )
    controls.tol, controls.max_iter = LOW_RANK.path_tol, None
    lam, x = problem.greatest_slope(problem.point(None).cache) or 1.0, None
    lams, errors, best = list[float](), list[float](), np.empty(0)
    while True:
        x = (result := run(problem := problem.at_lam(lam), DEFAULT, x, controls)).x
        found = Completion(**report(result), X=LATER, **_parts(x, m, 0.0))
        misfits = found.predict(*held.indices) - held.values
        lams.append(lam / math.sqrt(1 - count / total))
        errors.append(math.sqrt(call.ranks.total(misfits @ misfits) / count))
        best = x if errors[-1] < min(errors[:-1], default=math.inf) else best
        is_level = len(errors) > 4 and errors[-1] > (1 - LOW_RANK.least_gain) * errors[-3]
        if is_level or result.status == "max_time" or lams[-1] < LOW_RANK.least_ratio * lams[0]:
            return lams[int(np.argmin(errors))], best, {"lams": np.array(lams), "errors": np.array(errors)}
        # The next lam is worth a share of the loss, which a great singular value may make a tiny one of all.
        share = 1 - lam * found.s.sum() / (result.objective or 1.0)
        lam, controls.tol = lam * LOW_RANK.path_ratio, LOW_RANK.path_tol * max(share, _LEAST_SHARE)
