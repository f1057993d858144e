"""What `fit` tells a person of its model."""

from typing import Any

import numpy as np

from .._driver.validation_result import CrossValidation
from .._losses.named import LOSSES
from .._models.model import Model
from .._models.options import Options
from .._models.training import Training
from .._parallel.ranks import Ranks
from . import output

_LEADING = 10


def print_summary(options: Options, model: Model, rows: int, held_out: str, ranks: Ranks) -> None:
    classes = model.classes or []
    kinds = (
        f" ({classes[1]} against {classes[0]})"
        if len(classes) == 2
        else f" ({len(classes)} classes)" * bool(classes)
    )
    lines = {
        "data": f"{rows} rows, {model.width} features, target {model.target}{kinds}",
        "loss": options.loss,
        "lam": f"{model.lam:.6g}{_origin(options, model.validation)}",
        "held out": held_out,
        **output.lines_of(model.result, ranks),
        "intercept": ""
        if options.loss == "cox"
        else ", ".join(f"{c:.6g}" for c in np.ravel(model.intercept)),
    }
    output.print_lines({name: text for name, text in lines.items() if text})
    _print_leading(model.table())


def _origin(options: Options, validated: CrossValidation | None) -> str:
    if validated is None:
        return "" if options.lam is not None else f", {options.lam_ratio:g} of lam_max"
    if options.choose == "1se":
        return f", within one standard error of the best over {options.cv} folds ({validated.best_lam:.4g})"
    return f", the best over {options.cv} folds (within one standard error: {validated.lam_1se:.4g})"


def in_plain_units(task: Training, model: Model) -> str:
    """Collective: the scores in plain units, beside what the best constant would get."""
    weights, scores, loss = task.posing["sample_weight"], model.scores, model.loss
    weights = np.ones(len(task.b)) if weights is None else weights
    b, weights = (np.concatenate(task.row_ranks.objects(part[weights > 0])) for part in (task.b, weights))
    parts = []
    if "mse" in scores:
        variance = np.average((b - np.average(b, 0, weights)) ** 2, 0, weights).mean()
        parts += [
            f"root mean squared error {scores['mse'] ** 0.5:,.6g}",
            f"mean absolute error {scores['mae']:,.6g}",
        ]
        parts += [f"R2 {1 - scores['mse'] / variance:.3f}"] if variance else []
    if "accuracy" in scores:
        commonest = np.bincount(np.unique(b, return_inverse=True)[1], weights).max() / weights.sum()
        parts.append(f"accuracy {scores['accuracy']:.1%} (the commonest class has {commonest:.1%})")
    parts += [
        f"{word} {scores[word.lower()]:.3f}"
        for word in ("AUC", "concordance")
        if np.isfinite(scores.get(word.lower(), np.nan))
    ]
    if LOSSES[loss].link == "logit":
        parts.append(f"log loss {scores['loss']:.4g}")
    elif LOSSES[loss].link == "log":
        parts.insert(0, f"mean deviance {2 * scores['loss']:.4g}")
    return ", ".join(parts)


def _print_leading(table: dict[str, list[Any]]) -> None:
    lines, count = {}, len(table["name"])
    for at in range(min(count, _LEADING)):
        name = table["name"][at] + (f" ({table['output'][at]})" if "output" in table else "")
        lines[f"  {output.printable(name)}"] = f"{table['coefficient'][at]:12.6g} {table['effect'][at]:11.4g}"
    if lines:
        print()
        output.print_lines(
            {"leading features": f"{'coefficient':>12} {'effect':>11}  (coefficient times spread)"} | lines
        )
    if count > _LEADING:
        print(f"  and {count - _LEADING} more; --coefficients saves them all")
