"""From the options of `fit` and `path` to data, a penalty and the library's arguments."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.types import Array
from .._files.names import Numbers, find, listed
from .._losses.cox import Cox
from .._losses.named import FLAGGED, LOSSES, SETTINGS, Given
from .._parallel.ranks import Ranks
from .._penalties.concave import MCP, SCAD
from .._penalties.penalty import L1L2, GroupL2, Penalty
from . import common, output

if TYPE_CHECKING:
    from .._files.dataset import Dataset

#: The flags that belong to one loss; and those that name a column to keep apart, of numbers and of labels.
_OWNERS = {field.name: loss for loss, field in FLAGGED} | dict.fromkeys(
    ["event", "entry", "strata", "ties"], "cox"
)
_NUMBERS, _LABELS = ("weights", "offset", "event", "entry"), ("strata", "fold_groups")


class Training(NamedTuple):
    data: "Dataset"
    #: The matrix, which knows its missing values.
    A: Any
    b: Array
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


def training(options: Namespace, ranks: Ranks) -> Training:
    """Collective. Says what was done to the data."""
    from .._files.dataset import with_gaps
    from .._files.loading import load

    output.check_outputs(options, ranks, [*options.file, *(options.target or ()), options.covariates])
    for flag, owner in _OWNERS.items():
        if getattr(options, flag) is not None and options.loss != owner:
            raise ValueError(f"--{flag} is for --loss {owner}")
    if options.per_row and options.mcp is None and options.scad is None:
        raise ValueError("--per-row is for --mcp and --scad")
    apart = {
        flag: name for flag in (*_NUMBERS, *_LABELS) if (name := getattr(options, flag, None)) is not None
    }
    needs_columns = options.loss == "cox" or options.method in ("gauss_seidel", "admm")
    data = load(
        options.file,
        target=options.target[0] if len(options.target or ()) == 1 else options.target,
        ignore=options.ignore,
        categorical=[*options.categorical, *(apart[flag] for flag in _LABELS if flag in apart)],
        beside=list(apart.values()),
        groups=None if options.groups == "levels" else options.groups,
        comm=ranks,
        shard="columns" if needs_columns and options.shard == "auto" else options.shard,
        **common.reading(options),
    )
    output.print_notes(data.notes)
    columns = dict(zip(apart, data.beside, strict=True))
    row_ranks, column_ranks = (Ranks(), ranks) if data.rows is None else (ranks, Ranks())
    parts = column_ranks.objects(data.names)
    names = (
        Numbers.joined(parts)
        if isinstance(data.names, Numbers)
        else [name for part in parts for name in part]
    )
    if not names:
        flag = "--sheet" if options.file[0].suffix.startswith((".xls", ".ods")) else "--delimiter"
        raise ValueError(f"{options.file[0]} has no columns besides the target: does it need {flag}?")
    weights = columns.get("weights", data.sample_weight)
    if "weights" in columns and data.sample_weight is not None:
        weights = columns["weights"] * data.sample_weight
    sources = column_ranks.concatenate(data.groups)
    is_penalised = _penalised(options, data, names, sources)
    posing = common.picked(options, "intercept", "standardize", "threads") | {
        "loss": _loss(options, columns.get("strata")),
        "sample_weight": weights,
        "offset": columns.get("offset"),
        "bounds": (0, None) if options.positive else None,
        "comm": ranks,
        "shard": "columns" if data.rows is None else "rows",
    }
    A, b = with_gaps(data, row_ranks), _target(options, data, columns, weights, row_ranks)
    rows = row_ranks.total(len(b) if weights is None else weights.sum())
    shape = _shape(options, is_penalised, sources, rows if options.per_row and rows > 0 else 1.0)
    return Training(
        data, A, b, names, is_penalised, shape, posing, columns.get("fold_groups"), row_ranks, column_ranks
    )


def _loss(options: Namespace, strata: Array | None) -> Given:
    if options.loss == "cox":
        return Cox(options.ties or "efron", strata)
    given = {field.name: value for _, field in FLAGGED if (value := getattr(options, field.name)) is not None}
    loss: Given = SETTINGS[options.loss](**given) if given else options.loss
    return loss


def _target(
    options: Namespace, data: "Dataset", columns: dict[str, Array], weights: Any, ranks: Ranks
) -> Array:
    """Collective over the rows."""
    b, loss = data.b, LOSSES[options.loss]
    if b is None:
        raise ValueError(
            f"{options.file[0]} has no target: give --target with a column's number or another file"
        )
    if b.dtype.kind == "U" and not loss.classifies:
        raise ValueError(
            f"the target {data.target!r} is text: give --loss logistic for two classes, or "
            "--loss multinomial, or another --target"
        )
    if options.loss == "cox" and b.ndim == 1:
        if "event" not in columns:
            raise ValueError("--loss cox needs the time as --target, and --event")
        events, codes = columns["event"], set(distinct(columns["event"], weights, ranks).tolist())
        if codes == {1, 2}:
            output.print_notes(
                [f"Took 2 in {options.event!r} for an event, and 1 for a censored time, as R does."]
            )
            events = events - 1
        elif not codes <= {0, 1}:
            raise ValueError(
                f"--event {options.event!r} must be 1 for an event and 0 if censored, "
                f"but has {max(codes - {0, 1}):g}"
            )
        return np.column_stack([*[columns.get("entry", b)] * ("entry" in columns), b, events])
    if b.ndim > 1 and options.loss not in ("squared", "cox"):
        raise ValueError(f"--loss {options.loss} takes one target, not {b.shape[1]}")
    if loss.classifies and options.loss != "multinomial":
        classes = distinct(b, weights, ranks)
        if len(classes) != 2:
            raise ValueError(
                f"--loss {options.loss} needs two classes, "
                f"but the target {data.target!r} has {len(classes)}: {listed(classes.tolist())}"
                + "; give --loss multinomial"
                * (2 < len(classes) <= 20)
            )
    return b


def distinct(b: Array, weights: Any, ranks: Ranks) -> Array:
    """Collective: the values among the rows that count."""
    return np.unique(np.concatenate(ranks.objects(np.unique(b if weights is None else b[weights > 0]))))


def _penalised(options: Namespace, data: "Dataset", names: Sequence[str], sources: Array) -> Array:
    known = [source[0] for source in data.sources or ()]
    is_penalised = sources >= (len(known) if data.alleles is not None else 0)
    for name in options.unpenalised:
        if known and name not in names:
            is_penalised[sources == find(name, known, "unpenalised column", by_number=False)] = False
        else:
            is_penalised[names.index(name) if name in names else find(name, names, "unpenalised column")] = (
                False
            )
    return is_penalised


def _shape(options: Namespace, is_penalised: Array, sources: Array, rows: float) -> Penalty:
    weights = None if is_penalised.all() else is_penalised.astype(float)
    if options.groups == "levels":
        return GroupL2(1.0, sources, np.sqrt(np.bincount(sources, is_penalised)))
    if options.groups is not None:
        return GroupL2(
            1.0, options.groups, None if weights is None else weights.reshape(-1, options.groups).min(axis=1)
        )
    if options.mcp is not None or options.scad is not None:
        kind, gamma = (MCP, options.mcp) if options.scad is None else (SCAD, options.scad)
        return kind(1.0, gamma, weights, rows=rows)
    return L1L2(1.0, checks.number("--ridge", options.ridge), weights)
