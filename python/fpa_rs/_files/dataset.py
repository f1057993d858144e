"""What `load` gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.pickles import Versioned, public
from .._base.types import Array, Floats, Indices, Mask
from .._matrices.sparse import is_sparse
from .names import Numbers


class Source(NamedTuple):
    """How a table's column becomes features."""

    name: str
    #: One for each of its indicators, if it is categorical.
    levels: list[str] | None = None
    #: What a missing number counts as.
    fill: float | None = None


def source_numbers(sources: Sequence[Source]) -> Indices:
    """For each feature, the position of its source."""
    return np.repeat(np.arange(len(sources)), [1 if s.levels is None else len(s.levels) for s in sources])


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Versioned):
    #: Dense, sparse or packed. Under MPI it has only `columns`, as `names` does, or only `rows`.
    A: Any
    #: None if the file has no target.
    b: Array | None
    #: The columns' names; where the file has none, their numbers.
    names: Sequence[str]
    columns: range
    #: What `b` was taken from.
    target: str | None = None
    #: For a LIBSVM file, the number of its first column.
    index_base: int | None = None
    #: This rank's, if the ranks share out the rows.
    rows: range | None = None
    #: The rows' names.
    ids: Array | None = None
    #: A sentence for each thing that was encoded, filled in or left out.
    notes: Sequence[str] = ()
    #: Zero for rows that are left out of a matrix that is read in place; None if there are no such rows.
    sample_weight: Floats | None = None
    #: The columns that `load` was to keep `beside` the features.
    beside: Sequence[Array] = ()
    #: For each of the file's columns that has become features, its name, its levels and its fill value; None
    #: if all are as they were. Under MPI, of all ranks. With genotypes, of the covariates.
    sources: Sequence[tuple[str, Any, Any]] | None = None
    #: For each of this rank's variants, which come last: the allele that is counted, and the other.
    alleles: Sequence[tuple[str, str]] | None = None
    #: Which of a table's rows are here, if some have been left out; in one process only.
    kept: Mask | None = None

    @property
    def groups(self) -> Indices:
        """A number for each feature's source column, as labels for `GroupL2`."""
        labels = source_numbers([Source(*source) for source in self.sources or ()])
        rest = np.arange(max(self.columns.stop - len(labels), 0)) + len(self.sources or ())
        return np.append(labels, rest)[self.columns.start : self.columns.stop]

    def __getstate__(self) -> dict[str, Any]:
        if not isinstance(self.names, Numbers):
            return super().__getstate__()
        return super().__getstate__() | {"names": None, "_numbers": self.names._numbers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.names is None:
            vars(self)["names"] = Numbers(vars(self).pop("_numbers"))

    def __repr__(self) -> str:
        kind = "dense" if isinstance(self.A, np.ndarray) else "sparse" if is_sparse(self.A) else "packed"
        return f"Dataset({self.A.shape[0]} x {self.A.shape[1]}, {kind}, target={self.target!r})"
