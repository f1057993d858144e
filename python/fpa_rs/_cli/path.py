"""`fpa-rs path`."""

from argparse import Namespace

import numpy as np

from .._calls.path import path
from .._models import outputs
from .._models.advice import advice
from .._models.fitting import inputs_of
from .._models.options import Options
from .._models.training import located, training
from .._parallel.ranks import Ranks
from . import output
from .common import options_of

_SHOWN = 20


def trace(flags: Namespace, ranks: Ranks) -> bool:
    options = options_of(Options, flags)
    outputs.check_outputs(options.outputs(), inputs_of(flags.file, options), ranks, tables=["out"])
    task = training(flags.file, options, ranks, output.print_notes)
    arguments = {"n_lams": flags.n_lams, "lam_ratio": flags.lam_ratio} | task.posing | options.running()
    with located(flags.file, options, task.data):
        result = path(task.A, task.b, task.shape, **arguments)
    converged, x = bool(result.converged.all()), result.sparse_x
    notes = advice(options, task, np.asarray(result.spreads))
    if ranks.rank > 0:
        return converged
    output.print_notes(notes)
    nonzeros, used, count = np.diff(x.indptr), np.unique(x.indices), result.intercepts[0].size
    labels = (
        range(count) if result.classes is None else result.classes if task.classes is None else task.classes
    )
    suffixes = [f" ({label})" for label in labels] if count > 1 else [""]
    x, names = x[:, used].toarray(), [task.names[j // count] + suffixes[j % count] for j in used.tolist()]
    if options.out:
        table = np.column_stack([result.lams, result.intercepts, x]).tolist()
        outputs.save_table(
            options.out, [["lam", *(f"(intercept){suffix}" for suffix in suffixes), *names], *table]
        )
    if options.plot:
        outputs.save_plot(options.plot, result, names=task.names)
    if flags.json:
        facts = {
            "lams": result.lams,
            "objective": result.objectives,
            "gap": result.gaps,
            "nonzeros": nonzeros,
        }
        output.print_json(
            facts | {"converged": converged, "seconds": result.seconds, "notes": [*task.notes, *notes]}
        )
        return converged

    print(f"{'lam':>12} {'nonzeros':>9} {'objective':>14} {'gap':>9}  entering")
    entered, last = (x != 0).argmax(axis=0), -1
    for row in np.unique(np.linspace(0, len(nonzeros) - 1, _SHOWN).round().astype(int)):
        new = [output.printable(names[j]) for j in np.flatnonzero((last < entered) & (entered <= row))]
        listed = ", ".join(new[:3]) + (f" and {len(new) - 3} more" if len(new) > 3 else "")
        point = f"{result.lams[row]:12.5g} {nonzeros[row]:9} {result.objectives[row]:14.8g}"
        print(f"{point} {result.gaps[row]:9.1e}  {listed}".rstrip())
        last = row
    solved = f"{result.converged.sum()} of {len(nonzeros)} lams converged in {result.seconds:.3g} s"
    print(f"\ntarget {output.printable(str(task.data.target))}: {solved}")
    return converged
