"""`fpa-rs predict`."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._models import outputs
from .._models.model import load_model, output_names
from .._models.options import Reading, listed
from .._models.predicting import Predicted, predicted
from .._models.ratings import is_ratings, load_ratings, read_pairs
from .._parallel.ranks import Ranks
from . import output
from .common import options_of


def predict(flags: Namespace, ranks: Ranks) -> bool:
    if ranks.rank > 0:
        return True
    inputs = [flags.model, *flags.file, *listed(flags.covariates)]
    outputs.check_outputs({"out": flags.out} if flags.out else {}, inputs, Ranks(), tables=["out"])
    has_ids = flags.ids or flags.id is not None
    kind = "probability" if flags.probability else "linear" if flags.linear else "target"
    found, id_name, header = _of_pairs(flags) if is_ratings(flags.model) else _of_rows(flags, kind, has_ids)
    output.print_notes(found.notes)
    if has_ids and found.ids is None:
        raise ValueError(f"{flags.file[0]} has no names for its rows: give --id with their column")
    predictions = found.values.tolist()
    ids = found.ids.tolist() if has_ids and found.ids is not None else []
    if not has_ids:  # Only its place tells which row a prediction is for.
        each = iter(predictions)
        predictions = [next(each) if is_kept else None for is_kept in found.kept]
    rows = [value if isinstance(value, list) else [value] * (len(header) or 1) for value in predictions]
    if has_ids:
        header = [flags.id or id_name or "id", *(header or ["prediction" if kind == "target" else kind])]
        rows = [[name, *row] for name, row in zip(ids, rows, strict=True)]
    rows = [header, *rows] if header else rows
    if flags.out:
        outputs.save_table(flags.out, rows)
    if flags.json:
        output.print_json({"predictions": predictions} | ({"ids": ids} if has_ids else {}))
    elif not flags.out:
        print(outputs.csv_text(rows), end="")
    return True


def _of_rows(flags: Namespace, kind: str, has_ids: bool) -> tuple[Predicted, Any, list[str]]:
    """With the name of the ids' column, and those of several outputs."""
    model = load_model(flags.model)
    _refuse(flags, ["row", "column"], "fit")
    found = predicted(model, flags.file, options_of(Reading, flags), kind, has_ids)
    return found, model.id, output_names(model) if found.values.ndim > 1 else []


def _of_pairs(flags: Namespace) -> tuple[Predicted, Any, list[str]]:
    model = load_ratings(flags.model)
    _refuse(flags, ["probability", "offset", "covariates"], "complete")
    usual = model.names if model.names and flags.header is not False else ("0", "1")
    sides = [flags.row or usual[0], flags.column or usual[1]]
    options = options_of(Reading, flags).for_load()
    if flags.header is None and not (model.names or flags.row or flags.column):
        options["header"] = False  # A first pair of words would be taken for one.
    data = read_pairs(flags.file, sides, False, **options)
    values, notes = model.predict(data)
    kept = np.ones(len(values), bool) if data.kept is None else data.kept
    return Predicted(values=values, ids=data.ids, kept=kept, notes=[*data.notes, *notes]), None, []


def _refuse(flags: Namespace, names: list[str], command: str) -> None:
    for name in names:
        if getattr(flags, name):
            raise ValueError(f"--{name} is not for a model from fpa-rs {command}")
