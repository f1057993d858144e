"""From the arrays that a file holds to a data set."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._base import checks
from .._base.errors import Refusal
from .._base.types import Array
from .._matrices.conversion import as_matrix, conversion_bytes
from .._matrices.matrix import unwrapped
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from . import limits
from .dataset import NAME_ONE, TARGET_NAMES, Dataset, Numbers, Request, find


class LazyColumns(ABC):
    """Sparse columns that are still on the disk."""

    shape: tuple[int, int]
    indptr: Array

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


def of_variables(variables: Mapping[str, Any], request: Request) -> Dataset:
    """The matrix is the one called A or X, or the only one; the target is found in the same way."""
    names = list(variables)
    matrices = [name for name in names if name.lower() in ("a", "x")]
    matrices = matrices or [
        name for name in names if len(variables[name].shape) == 2 and min(variables[name].shape) > 1
    ]
    if len(matrices) != 1:
        raise ValueError(
            f"it must have one matrix, or one called A or X, but has: {', '.join(names) or 'nothing'}"
        )
    matrix, target = variables[matrices[0]], request.target
    names.remove(matrices[0])
    if target is None and names:
        marked: list[str] = []
        for usual in ("b", "y", *TARGET_NAMES):
            marked = marked or [name for name in names if name.lower() == usual]
        marked = marked or [name for name in names if math.prod(variables[name].shape) == matrix.shape[0]]
        if len(marked) > 1:
            raise Refusal(f"any of {', '.join(marked)} could be the target: ", NAME_ONE)
        target = marked[0] if marked else None
    if not isinstance(target, str) or target.lstrip("-").isdecimal():
        return of_matrix(matrix, request)
    target = names[find(target, names, "target", by_number=False)]
    return with_target(of_matrix(matrix, replace(request, target=False)), variables[target], target)


def with_target(dataset: Dataset, values: Any, name: str) -> Dataset:
    b = np.array(values.toarray() if sparse.issparse(values) else values)
    if b.dtype.kind == "O":
        raise ValueError(f"the target {name!r} holds objects: save it as an array of numbers or of strings")
    if b.dtype.kind == "S":
        b = np.char.decode(b, "utf-8")
    if b.size != dataset.A.shape[0] or b.size != max(b.shape, default=1):
        raise ValueError(
            f"the target {name!r} has shape {b.shape}, but the matrix has {dataset.A.shape[0]} rows"
        )
    b = b.ravel() if b.dtype.kind == "U" else checks.vector(f"the target {name!r}", b.ravel(), None, "row")
    return replace(dataset, b=b, target=name)


def of_matrix(matrix: Any, request: Request) -> Dataset:
    """This rank's columns, as a view wherever they are consecutive."""
    if request.features is not None:
        raise ValueError("it has no names by which to match its columns")
    if isinstance(matrix, LazyColumns):
        own = request.share(matrix.shape[1], np.diff(matrix.indptr))
        return Dataset(matrix.take(own), None, Numbers(own), own)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufU":
        raise ValueError(
            f"it must hold a real matrix, but has an array of {matrix.dtype} and shape {matrix.shape}"
        )
    limits.check_shape(*matrix.shape)
    if is_sparse := sparse.issparse(matrix):
        limits.check_memory(conversion_bytes(matrix) + 32 * matrix.shape[1])
        matrix = unwrapped(as_matrix(matrix, team_of(Ranks(), 1)))
    target: int | None = None
    features: range | list[int] = range(matrix.shape[1])
    if request.ignore or (request.target is not None and request.target is not False):
        target, features = request.choose(Numbers(features), has_target=False)
    own = request.share(len(features), np.diff(matrix.indptr)[features] if is_sparse else None)
    features = features[own.start : own.stop]
    is_run = len(features) > 0 and features[-1] - features[0] + 1 == len(features)
    A = matrix
    if len(features) < matrix.shape[1]:
        A = matrix[:, features[0] : features[-1] + 1] if is_run else matrix[:, list(features)]
    dataset = Dataset(A, None, Numbers(features), own)
    return dataset if target is None else with_target(dataset, matrix[:, [target]], str(target))
