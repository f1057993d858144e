"""`fpa-rs fit`."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._base import checks
from .._calls.cross_validate import cross_validate
from .._calls.grid import lam_max
from .._calls.solve import solve
from .._driver.result import Result
from .._driver.validation_result import CrossValidation
from .._losses.named import LOSSES
from .._parallel.ranks import Ranks
from .._penalties.penalty import at_lam
from . import common, output
from .advice import advice
from .model import Model, model_of
from .training import Training, training

_LEADING = 10


def fit(options: Namespace, ranks: Ranks) -> bool:
    task = training(options, ranks)
    A, b, arguments = task.data.A, task.b, task.posing | common.running(options)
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
    held_out = _held_out(task, scores, options.loss) if scores else ""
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
        return converged
    classes = model.classes or []
    kinds = (
        f" ({classes[1]} against {classes[0]})"
        if len(classes) == 2
        else f" ({len(classes)} classes)" * bool(classes)
    )
    lines = {
        "data": f"{rows} rows, {model.width} features, target {model.target}{kinds}",
        "loss": options.loss,
        "lam": f"{lam:.6g}{_origin(options, validated)}",
        "held out": held_out,
        **output.lines_of(result, ranks),
        "intercept": ""
        if options.loss == "cox"
        else ", ".join(f"{c:.6g}" for c in np.ravel(result.intercept)),
    }
    output.print_lines({name: text for name, text in lines.items() if text})
    _print_leading(result, task, model)
    return converged


def _mean(values: Any) -> float:
    return float(np.mean(known)) if len(known := values[~np.isnan(values)]) else np.nan


def _origin(options: Namespace, validated: CrossValidation | None) -> str:
    if validated is None:
        return "" if options.lam is not None else f", {options.lam_ratio:g} of lam_max"
    if options.choose == "1se":
        return f", within one standard error of the best over {options.cv} folds ({validated.best_lam:.4g})"
    return f", the best over {options.cv} folds (within one standard error: {validated.lam_1se:.4g})"


def _held_out(task: Training, scores: dict[str, float], loss: str) -> str:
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
    if loss in ("logistic", "multinomial"):
        parts.append(f"log loss {scores['loss']:.4g}")
    elif loss in ("poisson", "gamma", "tweedie"):
        parts.insert(0, f"mean deviance {2 * scores['loss']:.4g}")
    return ", ".join(parts)


def _table(model: Model, task: Training, by_size: list[tuple[int, Any]]) -> list[list[Any]]:
    """With a column of coefficients for each output; and for genotypes, the allele that is counted, and the
    other."""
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
