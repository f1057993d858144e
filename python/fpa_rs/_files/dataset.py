"""What `load` gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.pickles import Versioned, public
from .._base.types import Array, Floats, Indices, Mask
from .._matrices.conversion import as_matrix
from .._matrices.filled import Filled
from .._matrices.packed import means_of
from .._matrices.sparse import is_sparse
from .._parallel.ranks import Ranks
from .._parallel.threads import team_of
from .names import Numbers
from .variants import Variant


class Source(NamedTuple):
    """How a table's column becomes features."""

    name: str
    #: One for each of its indicators, if it is categorical.
    levels: list[str] | None = None
    #: What a missing number counts as.
    fill: float | None = None
    #: A further level, which has no indicator.
    reference: str | None = None

    def all_levels(self) -> list[str]:
        return [*(self.levels or ()), *([] if self.reference is None else [self.reference])]

    def features(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={level}" for level in self.levels]

    def public(self) -> tuple[Any, ...]:
        """As `Dataset.sources` has it."""
        return self[:3] if self.reference is None else self[:]


def source_numbers(sources: Sequence[Source]) -> Indices:
    """For each feature, the position of its source."""
    return np.repeat(np.arange(len(sources)), [1 if s.levels is None else len(s.levels) for s in sources])


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Versioned):
    """What `load` gives.

    Attributes:
        A: The matrix: dense, sparse or packed. Under MPI it has only this rank's `columns`, or its `rows`.
        b: The targets; None if the file has none.
        names: Those of `A`'s columns; where the file has none, their numbers.
        columns: Which of all the columns are in `A`.
        target: What `b` was taken from.
        index_base: For a LIBSVM file, the number of its first column.
        rows: This rank's, if the ranks share out the rows.
        ids: The rows' names.
        notes: A sentence for each thing that was encoded, filled in or left out.
        sample_weight: Zero for rows that are left out of a matrix that is read in place; else None.
        beside: The columns that `load` was to keep apart from the features.
        sources: For each of the file's columns that has become features, its name, levels and fill value,
            and then its reference level if it has one; None if all are as they were. Under MPI, of all ranks.
            With genotypes, of the covariates.
        alleles: For genotypes, in step with `names`: the allele that is counted, and the other. None for a
            covariate.
        kept: Which of a table's rows are here, if some have been left out; in one process only.
    """

    A: Any
    b: Array | None
    names: Sequence[str]
    columns: range
    target: str | None = None
    index_base: int | None = None
    rows: range | None = None
    ids: Array | None = None
    notes: Sequence[str] = ()
    sample_weight: Floats | None = None
    beside: Sequence[Array] = ()
    sources: Sequence[tuple[Any, ...]] | None = None
    alleles: Sequence[tuple[str, str] | None] | None = None
    kept: Mask | None = None
    #: The row and the column of each entry of `A` that has been filled in.
    _gaps: Any = None
    #: Where each row is in the file, counted in `_unit`s.
    _lines: Any = None
    _unit: str = "row"
    #: The order that the target declares for its classes.
    _order: Any = None
    #: This rank's variants, which are its last columns: each `Variant` as a plain tuple.
    _variants: Any = None
    #: Those of the columns `beside`, if the source is a table with a header.
    _beside_names: Any = None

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


def variants_of(data: Dataset, A: Any = None) -> list[Variant]:
    """This rank's, each with its mean in `A`, which is by default the data's own."""
    pairs = [pair for pair in data.alleles or () if pair is not None]
    # Release 0.2 kept only names and alleles.
    named = (
        (name, *pair) for name, pair in zip(data.names[len(data.names) - len(pairs) :], pairs, strict=True)
    )
    means = means_of(data.A if A is None else A).tolist()
    return [
        Variant(*own)._replace(mean=mean) for own, mean in zip(data._variants or named, means, strict=True)
    ]


def place_of(data: Dataset, row: int) -> str:
    """Where one of this rank's rows is in the source. Genotypes' columns come from several files."""
    if data.alleles is not None and data.ids is not None:
        return f"sample {str(data.ids[row])!r}"
    first = 1 + (data.rows.start if data.rows else 0)
    return f"{data._unit} {first + row if data._lines is None else data._lines[row]}"


def beside_names(data: Dataset) -> list[str] | None:
    names: list[str] | None = data._beside_names
    return names


def class_order(data: Dataset) -> Sequence[str] | None:
    order: Sequence[str] | None = data._order
    return order


def gaps_within(gaps: Indices | None, rows: range, columns: range) -> Indices | None:
    """Those in a part of the matrix, numbered within it."""
    first, end = np.array([[rows.start, columns.start], [rows.stop, columns.stop]])
    return None if gaps is None else gaps[((first <= gaps) & (gaps < end)).all(axis=1)] - first


def with_gaps(data: Dataset, row_ranks: Ranks) -> Any:
    """Collective among the `row_ranks`: its `A`, in a form that a fit on some of the rows fills in anew."""
    columns = () if data._gaps is None else np.unique(row_ranks.concatenate(np.unique(data._gaps[:, 1])))
    if data._gaps is None or len(columns) == 0:
        return data.A
    return Filled(as_matrix(data.A, team_of(Ranks(), None)), data._gaps, np.asarray(columns))
