"""From the arrays that a file holds to a data set."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._base import checks
from .._base.errors import Refusal
from .._base.types import Array
from .._matrices.conversion import as_stored, conversion_bytes
from .._matrices.matrix import unwrapped
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from . import limits
from .dataset import Dataset
from .names import TARGET_NAMES, Numbers, find
from .request import NAME_ONE, Chosen, Request
from .table import Sheet, Table, boxed, sheet_of


class LazyLines(ABC):
    """Compressed sparse columns, or rows, that are still on the disk."""

    shape: tuple[int, int]
    indptr: Array
    are_rows: bool

    @abstractmethod
    def take(self, own: range) -> Any: ...


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Other libraries' readers raise many kinds of error for a bad file."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"it cannot be read as {kind}: {error}") from None


def as_sparse_arrays(reader: Callable[..., Any]) -> dict[str, bool]:
    """Later releases of SciPy's readers warn unless they are told which kind of sparse matrix to give."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}


def of_variables(variables: Mapping[str, Any], request: Request) -> Dataset | Sheet:
    """The matrix is the one called A or X, or the only one; the target is one of the right length."""
    names = list(variables)
    called = {name: name.rpartition(".")[2].lower() for name in names}
    shaped = [name for name in names if _is_matrix(variables[name])]
    real = [name for name in shaped if not checks.is_complex(variables[name])]
    named = ([name for name in among if called[name] in ("a", "x")] for among in (real, shaped, names))
    matrices = next(filter(None, named), real or shaped)
    if len(matrices) != 1:
        raise ValueError(
            f"it must have one matrix, or one called A or X, but has: {', '.join(names) or 'nothing'}"
        )
    matrix, target = variables[matrices[0]], request.targets[0] if request.targets else None
    names.remove(matrices[0])
    if request.targets is None:
        height = matrix.shape[-1 if request.transpose else 0] if matrix.shape else 0
        usual = [*("yb" if called[matrices[0]] == "x" else "by"), *TARGET_NAMES]
        vectors = [name for name in names if math.prod(variables[name].shape) == height]
        tall = [name for name in shaped if name in names and variables[name].shape[0] == height]
        choices = [[name for name in vectors + tall if called[name] == word] for word in usual]
        choices += [[name for name in names if called[name] in usual], vectors]
        if len(marked := next(filter(None, choices), [])) > 1:
            raise Refusal(f"any of {', '.join(marked)} could be the target: ", NAME_ONE)
        target = marked[0] if marked else None
    if not isinstance(target, str) or target.lstrip("-").isdecimal():
        return of_matrix(matrix, request)
    target = names[find(target, names, "target", by_number=False)]
    return with_target(of_matrix(matrix, replace(request, targets=())), variables[target], target, request)


def _is_matrix(value: Any) -> bool:
    is_empty = sparse.issparse(value) and value.nnz == 0
    has_numbers = isinstance(value, LazyLines) or value.dtype.kind in "biufc"
    return has_numbers and len(value.shape) == 2 and min(value.shape) > 1 and not is_empty


def own_rows(found: Dataset | Sheet, ranks: Ranks) -> tuple[slice, int]:
    """Collective: the rows that this rank has, and how many the file has."""
    if isinstance(found, Dataset) and found.rows is None:
        return slice(None), found.A.shape[0]
    rows = Layout(ranks, found.A.shape[0] if isinstance(found, Dataset) else len(found.features.cells))
    return slice(rows.start, rows.stop), rows.total


def with_target(found: Dataset | Sheet, values: Any, name: str, request: Request) -> Dataset | Sheet:
    """Collective. `values` are those of all rows."""
    b, (own, height) = (
        np.array(values.toarray() if sparse.issparse(values) else values),
        own_rows(found, request.ranks),
    )
    if b.dtype.kind == "O":
        raise ValueError(f"the target {name!r} holds objects: save it as an array of numbers or of strings")
    if b.dtype.kind == "S":
        b = np.char.decode(b, "utf-8")
    b = b.ravel() if b.size == height == max(b.shape, default=1) else b
    if b.ndim not in (1, 2) or len(b) != height:
        raise ValueError(f"the target {name!r} has shape {b.shape}, but the matrix has {height} rows")
    if isinstance(found, Sheet):
        _refuse_complex(b, f"the target {name!r}")
        return replace(found, targets=_table(b.reshape(height, -1), name).rows(own))
    if b.dtype.kind != "U":
        b = checks.finite(f"the target {name!r}", checks.numbers_in(f"the target {name!r}", b))
        b = b.astype(np.result_type(b, float))
    return replace(found, b=b[own], target=name)


def _refuse_complex(values: Any, what: str) -> None:
    if checks.is_complex(values):
        raise ValueError(f"{what} is complex, so it cannot be part of a table with categories, gaps or IDs")


def _table(matrix: Array, name: str | None = None) -> Table:
    """A copy, in which NaN is a missing value."""
    names = Numbers(range(matrix.shape[1])) if name is None else [name] * matrix.shape[1]
    lines = np.arange(len(matrix)) + 1
    if matrix.dtype.kind != "U":
        return Table(np.where(np.isnan(matrix), np.nan, matrix.astype(float)), names, [""], lines)
    words, which = np.unique(matrix, return_inverse=True)
    return Table(boxed(which.reshape(matrix.shape) + 1), names, ["", *words.tolist()], lines)


def of_matrix(matrix: Any, request: Request) -> Dataset | Sheet:
    """Collective: this rank's share, as a view wherever it can be. One that is to be encoded is a table."""
    if request.features:
        raise ValueError("it has no names by which to match its columns")
    if isinstance(matrix, LazyLines):
        if matrix.are_rows:
            rows, own = request.own_rows(matrix.shape[0]), range(matrix.shape[1])
            return Dataset(matrix.take(rows), None, Numbers(own), own, rows=rows)
        own = request.shares(matrix.shape[1], np.diff(matrix.indptr))[request.ranks.rank]
        return Dataset(matrix.take(own), None, Numbers(own), own)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufcU":
        raise ValueError(
            f"it must hold a matrix of numbers, but has an array of {matrix.dtype} and shape {matrix.shape}"
        )
    matrix = matrix.T if request.transpose else matrix
    limits.check_shape(*matrix.shape)
    if is_sparse := sparse.issparse(matrix):
        limits.check_memory(conversion_bytes(matrix) + 32 * matrix.shape[1])
        matrix = unwrapped(as_stored(matrix, team_of(Ranks(), 1)))
    names, rows = Numbers(range(matrix.shape[1])), request.own_rows(matrix.shape[0])
    may_lack = request.missing != "error" and not is_sparse and matrix.dtype.kind == "f"
    if (
        set(request.categorical) - set(request.beside)
        or request.like
        or request.references.given
        or (may_lack and request.ranks.most(np.isnan(matrix[rows.start : rows.stop].min(initial=0))))
    ):
        if is_sparse:
            raise ValueError("a sparse matrix has no categorical columns")
        _refuse_complex(matrix, "the matrix")
        limits.check_memory(20 * len(rows) * len(names))
        table = _table(matrix[rows.start : rows.stop])
        table = replace(table, lines=table.lines + rows.start)
        return sheet_of(table, request.choose(names, has_target=False), names)
    features: range | list[int] = range(matrix.shape[1])
    chosen = Chosen([], [], [], [])
    if request.ignore or request.targets or request.beside or isinstance(request.id, (str, int)):
        features = (chosen := request.choose(names, has_target=False)).features
    by_rows, own = request.by_rows(*matrix.shape), range(len(features))
    if not by_rows:
        own = request.shares(len(own), np.diff(matrix.indptr)[features] if is_sparse else None)[
            request.ranks.rank
        ]
    matrix = matrix[rows.start : rows.stop] if by_rows and len(rows) < matrix.shape[0] else matrix
    features, A = features[own.start : own.stop], matrix
    if len(features) < matrix.shape[1]:
        is_run = len(features) > 0 and features[-1] - features[0] + 1 == len(features)
        A = matrix[:, features[0] : features[-1] + 1] if is_run else matrix[:, list(features)]
    b, beside, ids = (matrix[:, at].toarray() if is_sparse else np.array(matrix[:, at]) for at in chosen[1:4])
    if chosen[2] or chosen[3]:
        _refuse_complex(matrix, "the matrix")
    beside, ids, target = beside.real, ids.real, ", ".join(map(str, chosen.targets))
    if b.dtype.kind != "U":
        b = checks.finite(f"the target {target!r}", b[:, 0] if b.shape[1] == 1 else b).astype(
            np.result_type(b, float)
        )
    return Dataset(
        A,
        b if target else None,
        Numbers(features),
        own,
        target or None,
        rows=rows if by_rows else None,
        ids=_table(ids).labels(),
        beside=list(beside.T.astype(float)),
    )
