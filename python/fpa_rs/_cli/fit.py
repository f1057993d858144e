"""`fpa-rs fit`."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._base import checks
from .._calls.cross_validate import cross_validate
from .._calls.grid import lam_max
from .._calls.solve import solve
from .._losses.named import LOSSES
from .._parallel.ranks import Ranks
from .._penalties.penalty import at_lam
from . import common, output
from .advice import advice
from .model import Model, model_of
from .summary import in_plain_units, print_summary
from .training import Training, training


def fit(options: Namespace, ranks: Ranks) -> bool:
    task = training(options, ranks)
    A, b, arguments = task.A, task.b, task.posing | common.running(options)
    result: Any
    validated, scores = None, {}
    if options.cv is not None:
        names = list(dict.fromkeys([options.score, "loss", *LOSSES[options.loss].measures]))
        folding: dict[str, Any] = common.picked(options, "cv", "seed", "choose") | {
            "lam_ratio": options.least_ratio,
            "score": names,
            "fold_groups": task.fold_groups,
        }
        validated = cross_validate(A, b, task.shape, **folding, **arguments)
        lam, result = validated.best_lam if options.choose == "best" else validated.lam_1se, validated.refit
        at = validated.lams.tolist().index(lam)
        scores = {name: _mean(values[at]) for name, values in (validated.measures or {}).items()}
    else:
        lam = options.lam
        if lam is None:
            lam = checks.number("--lam-ratio", options.lam_ratio) * lam_max(A, b, task.shape, **task.posing)
        result = solve(A, b, at_lam(task.shape, checks.number("--lam", lam)), **arguments)
    converged, notes = (
        bool(result.converged and (validated or result).converged),
        advice(options, task, result.spreads),
    )
    if validated is not None and validated.at_edge:
        least = validated.lams.min() / validated.lams.max() / 10
        notes.append(f"The best lam is the least, at the edge of the grid: try --least-ratio {least:.0g}.")
    model, rows = model_of(options, task, lam, result), int(task.row_ranks.total(len(task.b)))
    held_out = in_plain_units(task, scores, options.loss) if scores else ""
    if ranks.rank > 0:
        return converged
    output.print_notes(notes)
    by_size = sorted(
        zip(model.columns, model.coefficients, strict=True), key=lambda pair: -np.abs(pair[1]).max()
    )
    if options.out:
        model.save(options.out)
    if options.coefficients:
        output.save_csv(options.coefficients, _table(model, task, by_size))
    if options.plot:
        output.save_plot(options.plot, validated or result)
    if options.json:
        facts: dict[str, Any] = {
            "converged": converged,
            "rows": rows,
            "columns": model.width,
            "target": model.target,
        }
        facts |= {"loss": model.loss, "classes": model.classes, "lam": lam}
        if validated is not None:
            facts |= {"lam_1se": validated.lam_1se, "at_edge": validated.at_edge, "scores": scores}
        facts |= {
            "intercept": model.intercept,
            "coefficients": {task.names[j]: value for j, value in by_size},
        }
        output.print_json(output.facts_of(result) | facts | {"notes": [*task.data.notes, *notes]})
    else:
        print_summary(options, task, model, rows, result, validated, held_out, ranks)
    return converged


def _mean(values: Any) -> float:
    return float(np.mean(known)) if len(known := values[~np.isnan(values)]) else np.nan


def _table(model: Model, task: Training, by_size: list[tuple[int, Any]]) -> list[list[Any]]:
    """With a column of coefficients for each output; and for genotypes, both alleles."""
    variants = model.variants or []
    alleles = {
        j: [v["allele"], v["other"]] for j, v in zip(model.columns[::-1], variants[::-1], strict=False)
    }
    extra, blank = (["allele", "other_allele"], ["", ""]) if model.variants is not None else ([], [])
    return [
        ["feature", *(model.output_names() or ["coefficient"]), *extra],
        ["(intercept)", *np.ravel(model.intercept).tolist(), *blank],
        *([task.names[j], *np.ravel(value).tolist(), *alleles.get(j, blank)] for j, value in by_size),
    ]
