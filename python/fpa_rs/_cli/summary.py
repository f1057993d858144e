"""What `fit` tells a person of its model."""

from argparse import Namespace

import numpy as np

from .._driver.result import Result
from .._driver.validation_result import CrossValidation
from .._losses.named import LOSSES
from .._parallel.ranks import Ranks
from . import output
from .model import Model
from .training import Training

_LEADING = 10


def print_summary(
    options: Namespace,
    task: Training,
    model: Model,
    rows: int,
    result: Result,
    validated: CrossValidation | None,
    held_out: str,
    ranks: Ranks,
) -> None:
    classes = model.classes or []
    kinds = (
        f" ({classes[1]} against {classes[0]})"
        if len(classes) == 2
        else f" ({len(classes)} classes)" * bool(classes)
    )
    lines = {
        "data": f"{rows} rows, {model.width} features, target {model.target}{kinds}",
        "loss": options.loss,
        "lam": f"{model.lam:.6g}{_origin(options, validated)}",
        "held out": held_out,
        **output.lines_of(result, ranks),
        "intercept": ""
        if options.loss == "cox"
        else ", ".join(f"{c:.6g}" for c in np.ravel(result.intercept)),
    }
    output.print_lines({name: text for name, text in lines.items() if text})
    _print_leading(result, task, model)


def _origin(options: Namespace, validated: CrossValidation | None) -> str:
    if validated is None:
        return "" if options.lam is not None else f", {options.lam_ratio:g} of lam_max"
    if options.choose == "1se":
        return f", within one standard error of the best over {options.cv} folds ({validated.best_lam:.4g})"
    return f", the best over {options.cv} folds (within one standard error: {validated.lam_1se:.4g})"


def in_plain_units(task: Training, scores: dict[str, float], loss: str) -> str:
    """Collective: the scores in plain units, beside what the best constant would get."""
    weights = task.posing["sample_weight"]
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


def _print_leading(result: Result, task: Training, model: Model) -> None:
    x, outputs = result.x.reshape(len(result.x), -1), model.output_names()
    columns, which = x.nonzero()
    effects = x[columns, which] * np.asarray(result.spreads)[columns]
    lines = {}
    for at in np.argsort(-np.abs(effects), kind="stable")[:_LEADING]:
        name = task.names[columns[at]] + (f" ({outputs[which[at]]})" if outputs else "")
        lines[f"  {output.printable(name)}"] = f"{x[columns[at], which[at]]:12.6g} {effects[at]:11.4g}"
    if lines:
        print()
        output.print_lines(
            {"leading features": f"{'coefficient':>12} {'effect':>11}  (coefficient times spread)"} | lines
        )
    if len(effects) > _LEADING:
        print(f"  and {len(effects) - _LEADING} more; --coefficients saves them all")
