"""`fpa-rs path`."""

from argparse import Namespace

import numpy as np

from .._calls.path import path
from .._parallel.ranks import Ranks
from . import common, output
from .advice import advice
from .training import training

_SHOWN = 20


def trace(options: Namespace, ranks: Ranks) -> bool:
    task = training(options, ranks)
    arguments = common.picked(options, "n_lams", "lam_ratio") | task.posing | common.running(options)
    result = path(task.A, task.b, task.shape, **arguments)
    converged, x, notes = (
        bool(result.converged.all()),
        result.sparse_x,
        advice(options, task, np.asarray(result.spreads)),
    )
    if ranks.rank > 0:
        return converged
    output.print_notes(notes)
    nonzeros, used, count = np.diff(x.indptr), np.unique(x.indices), result.intercepts[0].size
    labels = range(count) if result.classes is None else result.classes
    suffixes = [f" ({label})" for label in labels] if count > 1 else [""]
    x, names = x[:, used].toarray(), [task.names[j // count] + suffixes[j % count] for j in used.tolist()]
    if options.out:
        table = np.column_stack([result.lams, result.intercepts, x]).tolist()
        output.save_csv(
            options.out, [["lam", *(f"(intercept){suffix}" for suffix in suffixes), *names], *table]
        )
    if options.plot:
        output.save_plot(options.plot, result, names=task.names)
    if options.json:
        facts = {
            "lams": result.lams,
            "objective": result.objectives,
            "gap": result.gaps,
            "nonzeros": nonzeros,
        }
        output.print_json(
            facts | {"converged": converged, "seconds": result.seconds, "notes": [*task.data.notes, *notes]}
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
