"""`fpa-rs path`."""

from argparse import Namespace

import numpy as np

from .._calls.path import path
from .._parallel.ranks import Ranks
from . import common

_SHOWN = 20


def trace(options: Namespace, ranks: Ranks) -> bool:
    data, b, names = common.training_data(options, ranks)
    arguments = (
        common.picked(options, "n_lams", "lam_ratio")
        | common.posing(options, ranks)
        | common.running(options)
    )
    result = path(data.A, b, common.shape(options), **arguments)
    converged, x = bool(result.converged.all()), result.sparse_x
    if ranks.rank > 0:
        return converged

    nonzeros, used = np.diff(x.indptr), np.unique(x.indices)
    x = x[:, used].toarray()
    if options.out:
        table = np.column_stack([result.lams, result.intercepts, x]).tolist()
        common.save_csv(options.out, [["lam", "(intercept)", *(names[j] for j in used.tolist())], *table])
    if options.plot:
        common.save_plot(options.plot, result, names=names)
    if options.json:
        facts = {
            "lams": result.lams,
            "objective": result.objectives,
            "gap": result.gaps,
            "nonzeros": nonzeros,
        }
        common.print_json(facts | {"converged": converged, "seconds": result.seconds})
        return converged

    print(f"{'lam':>12} {'nonzeros':>9} {'objective':>14} {'gap':>9}  entering")
    entered, last = (x != 0).argmax(axis=0), -1
    for row in np.unique(np.linspace(0, len(nonzeros) - 1, _SHOWN).round().astype(int)):
        new = [common.printable(names[j]) for j in used[(last < entered) & (entered <= row)]]
        listed = ", ".join(new[:3]) + (f" and {len(new) - 3} more" if len(new) > 3 else "")
        point = f"{result.lams[row]:12.5g} {nonzeros[row]:9} {result.objectives[row]:14.8g}"
        print(f"{point} {result.gaps[row]:9.1e}  {listed}".rstrip())
        last = row
    solved = f"{result.converged.sum()} of {len(nonzeros)} lams converged in {result.seconds:.3g} s"
    print(f"\ntarget {data.target}: {solved}")
    return converged
