"""`fpa-rs complete`."""

from argparse import Namespace

import numpy as np

from .._base import checks
from .._files.dataset import beside_names
from .._models import outputs
from .._models.options import Reading
from .._models.ratings import Ratings, Side, numbered, read_pairs
from .._parallel.ranks import Ranks
from . import output
from .common import options_of

_OPTIONS = ("lam", "offsets", "tol", "max_iter", "max_time", "threads", "checkpoint", "progress")


def complete(flags: Namespace, ranks: Ranks) -> bool:
    """The first rank reads the table, and deals out its columns."""
    from scipy.sparse import coo_array

    from .. import matrix

    outputs.check_outputs({"out": flags.out} if flags.out else {}, [flags.file], ranks, tables=[])
    shape, parts = (0, 0), [[np.empty(0, kind)] * ranks.size for kind in (float, np.intp, np.intp)]
    if ranks.rank == 0:
        data = read_pairs(
            flags.file, [flags.row, flags.column], flags.value, **options_of(Reading, flags).for_load()
        )
        if (names := beside_names(data)) and len({*names, data.target}) < 3:
            raise ValueError("--row, --column and --value must be three different columns")
        output.print_notes(data.notes)
        labels, places = numbered(data)
        shape, owners = (len(labels[0]), len(labels[1])), places[1] * ranks.size // len(labels[1])
        entries = checks.real(f"the column of values, {data.target!r},", data.b), *places
        parts = [[part[owners == rank] for rank in range(ranks.size)] for part in entries]
    (m, n), (values, rows, columns) = ranks.objects(shape)[0], (ranks.trade(part)[0] for part in parts)
    start, stop = (-(-n * rank // ranks.size) for rank in (ranks.rank, ranks.rank + 1))
    M = coo_array((values, (rows, columns - start)), (m, stop - start))
    result = matrix.complete(M, comm=ranks, **{name: getattr(flags, name) for name in _OPTIONS})
    if ranks.rank > 0:
        return result.converged

    error = None if result.errors is None else float(result.errors.min())
    facts = {
        "rows": m,
        "columns": n,
        "entries": len(owners),
        "lam": result.lam,
        "rank": len(result.s),
        "held_out_error": error,
    }
    facts |= output.facts_of_run(result)
    if flags.out:
        sides = (
            Side(labels[0], result.row_offsets, result.U * result.s),
            Side(labels[1], result.column_offsets, result.Vt.T),
        )
        Ratings(sides, result.intercept, names, facts).save(flags.out)
    if flags.json:
        output.print_json(facts | {"notes": list(data.notes)})
        return result.converged
    first, second = names or ("rows", "columns")
    lines = {
        "data": f"{len(owners)} entries, in {m} ({first}) x {n} ({second})",
        "lam": f"{result.lam:.6g}",
        "rank": str(len(result.s)),
    }
    if error is not None:
        lines["held out"] = f"{error:.4g}, the root mean squared error on the tenth that chose lam"
    output.print_lines(lines | output.lines_of_run(result, ranks))
    return result.converged
