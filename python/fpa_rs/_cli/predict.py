"""`fpa-rs predict`."""

from argparse import Namespace

from .._models import outputs
from .._models.model import load_model, output_names
from .._models.options import Reading, listed
from .._models.predicting import predicted
from .._parallel.ranks import Ranks
from . import output
from .common import options_of


def predict(flags: Namespace, ranks: Ranks) -> bool:
    if ranks.rank > 0:
        return True
    model, has_ids = load_model(flags.model), flags.ids or flags.id is not None
    inputs = [flags.model, *flags.file, *listed(flags.covariates)]
    outputs.check_outputs({"out": flags.out} if flags.out else {}, inputs, Ranks(), tables=["out"])
    kind = "probability" if flags.probability else "linear" if flags.linear else "target"
    found = predicted(model, flags.file, options_of(Reading, flags), kind, has_ids)
    output.print_notes(found.notes)
    if has_ids and found.ids is None:
        raise ValueError(f"{flags.file[0]} has no names for its rows: give --id with their column")
    predictions, header = found.values.tolist(), output_names(model) if found.values.ndim > 1 else []
    ids = found.ids.tolist() if has_ids and found.ids is not None else []
    if not has_ids:  # Only its place tells which row a prediction is for.
        each = iter(predictions)
        predictions = [next(each) if is_kept else None for is_kept in found.kept]
    rows = [value if isinstance(value, list) else [value] * (len(header) or 1) for value in predictions]
    if has_ids:
        header = [flags.id or model.id or "id", *(header or ["prediction" if kind == "target" else kind])]
        rows = [[name, *row] for name, row in zip(ids, rows, strict=True)]
    rows = [header, *rows] if header else rows
    if flags.out:
        outputs.save_table(flags.out, rows)
    if flags.json:
        output.print_json({"predictions": predictions} | ({"ids": ids} if has_ids else {}))
    elif not flags.out:
        print(outputs.csv_text(rows), end="")
    return True
