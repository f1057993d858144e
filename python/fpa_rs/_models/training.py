"""From a source and the options of a fit to data, a penalty and the library's arguments."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.errors import Argument, BadRow, Refusal
from .._base.types import Array, Mask
from .._files.dataset import Dataset, Source, class_order, place_of, with_gaps
from .._files.names import Numbers, find, listed
from .._files.request import References, reference_levels
from .._files.table import spelt
from .._losses.named import LOSSES
from .._parallel.ranks import Ranks
from .._penalties.concave import MCP, SCAD
from .._penalties.penalty import L1L2, GroupL2, Penalty
from . import options as given
from .options import Options

#: The options that name a column to keep apart, of numbers and of labels.
_NUMBERS, _LABELS = ("weights", "offset", "event", "entry"), ("strata", "fold_groups")
#: Is told each batch of notes as soon as it is known.
Tell = Callable[[Sequence[str]], None]


class Training(NamedTuple):
    data: Dataset
    #: The matrix, which knows its missing values.
    A: Any
    b: Array
    #: If `b` has the numbers of classes, their labels.
    classes: Array | None
    #: Of the columns of all ranks.
    names: Sequence[str]
    is_penalised: Array
    shape: Penalty
    #: The arguments that pose the problem.
    posing: dict[str, Any]
    fold_groups: Array | None
    #: The ranks that share out the rows, and those that share out the columns.
    row_ranks: Ranks
    column_ranks: Ranks
    #: What has been done to the data.
    notes: list[str]


def training(source: Any, options: Options, ranks: Ranks, tell: Tell) -> Training:
    """Collective."""
    apart = {role: name for role in (*_NUMBERS, *_LABELS) if (name := getattr(options, role)) is not None}
    data = _loaded(source, options, apart, ranks)
    if checks.is_complex(data.A) or checks.is_complex(data.b):
        raise ValueError("a model cannot be fitted to complex data: use fpa_rs.load and fpa_rs.solve")
    tell(notes := list(data.notes))
    columns = dict(zip(apart, data.beside, strict=True))
    row_ranks, column_ranks = (Ranks(), ranks) if data.rows is None else (ranks, Ranks())
    parts = column_ranks.objects(data.names)
    names = (
        Numbers.joined(parts)
        if isinstance(data.names, Numbers)
        else [name for part in parts for name in part]
    )
    if not names:
        is_book = name_of(source).lower().endswith((".xls", ".xlsx", ".xlsb", ".xlsm", ".ods"))
        remedy = Argument("sheet" if is_book else "delimiter")
        sheets = [f" {note}" for note in notes if note.startswith("Read the sheet")]
        raise Refusal(
            f"{name_of(source)} has no columns besides the target: does it need ", remedy, "?", *sheets
        )
    weights = columns.get("weights", data.sample_weight)
    if "weights" in columns and data.sample_weight is not None:
        weights = columns["weights"] * data.sample_weight
    with located(source, options, data):
        if weights is not None and (weights < 0).any():
            row = (weights < 0).argmax()
            raise BadRow("", row, "weights", f"a weight must not be negative, but is {weights[row]:g}")
        b, classes = _target(name_of(source), options, data, columns, weights, row_ranks, notes)
    tell(notes[len(data.notes) :])
    sources = column_ranks.concatenate(data.groups)
    is_penalised = _penalised(options, data, names, sources)
    own = slice(data.columns.start, data.columns.stop)
    posing = options.picked("intercept", "standardize", "threads") | {
        "loss": options.given_loss(columns.get("strata")),
        "sample_weight": weights,
        "offset": columns.get("offset"),
        "bounds": (_floors(options, data, sources, is_penalised)[own], None) if options.positive else None,
        "comm": ranks,
        "shard": "columns" if data.rows is None else "rows",
    }
    rows = row_ranks.total(len(b) if weights is None else weights.sum())
    shape = _shape(options, is_penalised, sources, rows if options.per_row and rows > 0 else 1.0)
    A, folds = with_gaps(data, row_ranks), columns.get("fold_groups")
    return Training(
        data, A, b, classes, names, is_penalised, shape, posing, folds, row_ranks, column_ranks, notes
    )


def name_of(source: Any) -> str:
    first = given.listed(source)[0]
    return os.fspath(first) if isinstance(first, (str, os.PathLike)) else "the data"


@contextmanager
def located(source: Any, options: Options, data: Dataset) -> Iterator[None]:
    """Words a fault in one row by its file, its line and its column."""
    try:
        yield
    except BadRow as error:
        column = data.target if error.role == "target" else getattr(options, error.role) or data.target
        place = place_of(data, error.row)
        raise ValueError(
            f"{name_of(source)}: {place}, column {column!r}: {error.fault}; mend it, or remove the row"
        ) from None


def _loaded(source: Any, options: Options, apart: dict[str, str], ranks: Ranks) -> Dataset:
    from .._files.loading import load

    loss, targets = LOSSES[options.loss], given.listed(options.target)
    method = options.method if isinstance(options.method, str) else type(options.method).__name__
    needs_columns = loss.joins_rows or method.lower().replace("_", "") in ("gaussseidel", "admm")
    # Runs of so many columns are counted with every level in place.
    unpenalised = (
        ()
        if isinstance(options.groups, int)
        else None
        if given.listed(options.covariates)
        else given.listed(options.unpenalised)
    )
    first_is_whole = not (options.intercept or loss.joins_rows)
    references: Any = References(reference_levels(options.reference), unpenalised, first_is_whole)
    return load(
        source,
        target=targets[0] if len(targets) == 1 else targets or None,
        ignore=options.ignore,
        categorical=[*given.listed(options.categorical), *(apart[role] for role in _LABELS if role in apart)],
        reference=references,
        beside=list(apart.values()),
        groups=None if options.groups == "levels" else options.groups,
        comm=ranks,
        shard="columns" if needs_columns and options.shard == "auto" else options.shard,
        **options.for_load(),
    )


def _target(
    file: str,
    options: Options,
    data: Dataset,
    columns: dict[str, Array],
    weights: Any,
    ranks: Ranks,
    notes: list[str],
) -> tuple[Array, Array | None]:
    """Collective over the rows: `b` for the loss; and if that numbers classes of a declared order, those."""
    b, loss = data.b, LOSSES[options.loss]
    if b is None:
        raise Refusal(
            f"{file} has no target: give ", Argument("target"), " with a column's number or another file"
        )
    if b.dtype.kind == "U" and not loss.classifies:
        remedies = Argument("loss", "logistic"), " for two classes, or ", Argument("loss", "multinomial")
        raise Refusal(
            f"the target {data.target!r} is text: give ", *remedies, ", or another ", Argument("target")
        )
    if options.loss == "cox" and b.ndim == 1:
        if "event" not in columns:
            raise Refusal(
                Argument("loss", "cox"),
                " needs the time as ",
                Argument("target"),
                ", and ",
                Argument("event"),
            )
        events, codes = columns["event"], set(distinct(columns["event"], weights, ranks).tolist())
        if codes == {1, 2}:
            notes.append(f"Took 2 in {options.event!r} for an event, and 1 for a censored time, as R does.")
            events = events - 1
        elif not codes <= {0, 1}:
            fault = f"must be 1 for an event and 0 if censored, but has {max(codes - {0, 1}):g}"
            raise Refusal(Argument("event"), f" {options.event!r} {fault}")
        return np.column_stack([*[columns.get("entry", b)] * ("entry" in columns), b, events]), None
    if b.ndim > 1 and options.loss not in ("squared", "cox"):
        raise Refusal(Argument("loss", options.loss), f" takes one target, not {b.shape[1]}")
    if not loss.classifies:
        return b, None
    classes = distinct(b, weights, ranks)
    if options.loss != "multinomial" and len(classes) != 2:
        fault = f" needs two classes, but the target {data.target!r} has {len(classes)}: "
        remedy = ["; give ", Argument("loss", "multinomial")] * (2 < len(classes) <= 20)
        raise Refusal(Argument("loss", options.loss), fault, listed(classes.tolist()), *remedy)
    if (order := class_order(data)) is None:
        return b, None
    places = [
        list(order).index(label if isinstance(label, str) else spelt(label)) for label in classes.tolist()
    ]
    numbers = np.argsort(np.argsort(places))
    return numbers[classes.searchsorted(b).clip(max=len(classes) - 1)], classes[np.argsort(places)]


def distinct(b: Array, weights: Any, ranks: Ranks) -> Array:
    """Collective: the values among the rows that count."""
    return np.unique(np.concatenate(ranks.objects(np.unique(b if weights is None else b[weights > 0]))))


def _penalised(options: Options, data: Dataset, names: Sequence[str], sources: Array) -> Array:
    known = [source[0] for source in data.sources or ()]
    is_penalised = sources >= (len(known) if data.alleles is not None else 0)
    for name in given.listed(options.unpenalised):
        if known and name not in names:
            is_penalised[sources == find(name, known, "unpenalised column", by_number=False)] = False
        else:
            is_penalised[names.index(name) if name in names else find(name, names, "unpenalised column")] = (
                False
            )
    return is_penalised


def _floors(options: Options, data: Dataset, sources: Array, is_penalised: Mask) -> Array:
    """Zero; but an unpenalised factor's levels may lie on either side of a reference by default."""
    chosen = {str(name).casefold() for name in reference_levels(options.reference)}
    factors = [Source(*source) for source in data.sources or ()]
    free = [
        at
        for at, source in enumerate(factors)
        if source.reference is not None and source.name.casefold() not in chosen
    ]
    return np.where(np.isin(sources, free) & ~is_penalised, -np.inf, 0.0)


def _shape(options: Options, is_penalised: Array, sources: Array, rows: float) -> Penalty:
    weights = None if is_penalised.all() else is_penalised.astype(float)
    if options.groups == "levels":
        return GroupL2(1.0, sources, np.sqrt(np.bincount(sources, is_penalised)))
    if isinstance(options.groups, (int, np.integer)):
        return GroupL2(
            1.0, options.groups, None if weights is None else weights.reshape(-1, options.groups).min(axis=1)
        )
    if options.mcp is not None or options.scad is not None:
        kind, gamma = (MCP, options.mcp) if options.scad is None else (SCAD, options.scad)
        return kind(1.0, gamma or 0.0, weights, rows=rows)
    return L1L2(1.0, options.ridge, weights)
