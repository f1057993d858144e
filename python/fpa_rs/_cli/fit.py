"""`fpa-rs fit`."""

from argparse import Namespace
from typing import Any

from .._models.fitting import fitted
from .._models.model import by_size, feature_names
from .._models.options import Options
from .._parallel.ranks import Ranks
from . import output
from .common import options_of
from .summary import in_plain_units, print_summary


def fit(flags: Namespace, ranks: Ranks) -> bool:
    options = options_of(Options, flags)
    model, task = fitted(flags.file, options, ranks, output.print_notes)
    rows, held_out = (
        int(task.row_ranks.total(len(task.b))),
        in_plain_units(task, model) if model.scores else "",
    )
    if not flags.json:
        print_summary(options, model, rows, held_out, ranks)
        return bool(model.converged)
    facts: dict[str, Any] = {
        "converged": model.converged,
        "rows": rows,
        "columns": model.width,
        "target": model.target,
    }
    facts |= {"loss": model.loss, "classes": model.classes, "lam": model.lam}
    if (validation := model.validation) is not None:
        facts |= {"lam_1se": validation.lam_1se, "at_edge": validation.at_edge, "scores": model.scores}
    names = feature_names(model)
    facts |= {
        "intercept": model.intercept,
        "coefficients": {names[at]: model.coefficients[at] for at in by_size(model)},
    }
    output.print_json(output.facts_of(model.result) | facts | {"notes": model.notes})
    return bool(model.converged)
