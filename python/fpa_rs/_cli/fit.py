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
from . import common
from .model import Model

_LEADING = 10


def fit(options: Namespace, ranks: Ranks) -> bool:
    data, b, names = common.training_data(options, ranks)
    shape, posing, running = common.shape(options), common.posing(options, ranks), common.running(options)
    result: Any
    drawn: Any
    if options.cv is not None:
        drawn = cross_validate(data.A, b, shape, cv=options.cv, **posing, **running)
        lam, result, chosen = drawn.best_lam, drawn.refit, {"lam_1se": drawn.lam_1se}
        how = f", the best over {options.cv} folds (within one standard error: {drawn.lam_1se:.4g})"
    else:
        lam, how, chosen = options.lam, "", {}
        if lam is None:
            lam = checks.number("--lam-ratio", options.lam_ratio) * lam_max(data.A, b, shape, **posing)
            how = f", {options.lam_ratio:g} of lam_max"
        drawn = result = solve(data.A, b, at_lam(shape, checks.number("--lam", lam)), **posing, **running)
    converged = bool(result.converged and drawn.converged)
    if ranks.rank > 0:
        return converged

    columns = np.flatnonzero(result.x)
    leading = [
        (names[j], float(result.x[j])) for j in columns[np.argsort(-np.abs(result.x[columns]), kind="stable")]
    ]
    classes = [_label(label) for label in np.unique(b).tolist()] if LOSSES[options.loss].classifies else None
    if options.out:
        has_names = isinstance(names, list)
        model = (
            options.loss,
            lam,
            result.intercept,
            len(names),
            columns.tolist(),
            result.x[columns].tolist(),
            classes,
        )
        Model(*model, list(names) if has_names else None, data.target, data.index_base).save(options.out)
    if options.coefficients:
        common.save_csv(
            options.coefficients, [("feature", "coefficient"), ("(intercept)", result.intercept), *leading]
        )
    if options.plot:
        common.save_plot(options.plot, drawn)

    if options.json:
        problem = {
            "rows": len(b),
            "columns": len(names),
            "target": data.target,
            "loss": options.loss,
            "classes": classes,
        }
        model_facts = {"lam": lam, **chosen, "intercept": result.intercept, "coefficients": dict(leading)}
        common.print_json(common.facts_of(result) | {"converged": converged} | problem | model_facts)
        return converged
    versus = f" ({classes[1]} against {classes[0]})" if classes else ""
    problem_lines = {
        "data": f"{len(b)} rows, {len(names)} features, target {data.target}{versus}",
        "loss": options.loss,
        "lam": f"{lam:.6g}{how}",
    }
    common.print_lines(
        problem_lines | common.lines_of(result, ranks) | {"intercept": f"{result.intercept:.6g}"}
    )
    if leading:
        print("\nleading features")
        common.print_lines(
            {f"  {common.printable(name)}": f"{value: .6g}" for name, value in leading[:_LEADING]}
        )
    if len(leading) > _LEADING:
        print(f"  and {len(leading) - _LEADING} more; --coefficients saves them all")
    return converged


def _label(label: Any) -> Any:
    return int(label) if isinstance(label, float) and label.is_integer() else label
