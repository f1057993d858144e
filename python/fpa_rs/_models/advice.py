"""What a user should know of a fit, though it has run as asked."""

import numpy as np

from .._base.types import Floats
from .._files.names import is_id_name
from .._losses.named import LOSSES
from .._matrices.sparse import is_sparse
from .options import Options
from .training import Training, distinct

#: Spreads that differ by more than this factor decide which columns enter.
_UNEQUAL = 100
#: No logarithm of an exposure is this large.
_HUGE_OFFSET = 30
#: MCP hardly differs from the Lasso once `gamma` times a column's square is over this.
_UNBENT = 100


def advice(options: Options, task: Training, spreads: Floats) -> list[str]:
    """Collective."""
    notes = [
        f"{name!r} looks like an ID, not a measurement: if so, give --id or --ignore."
        for name in [name for part in task.column_ranks.objects(_likely_ids(task)) for name in part][:5]
    ]
    varied = np.flatnonzero(task.is_penalised & (spreads > 0))
    if not options.standardize and len(varied) and not is_sparse(task.data.A):
        least, most = (varied[pick(spreads[varied])] for pick in (np.argmin, np.argmax))
        if spreads[most] > _UNEQUAL * spreads[least]:
            notes.append(
                f"The columns' scales are very unequal: {task.names[most]!r} varies "
                f"{spreads[most] / spreads[least]:,.0f} times as much as {task.names[least]!r}, "
                "and so is penalised far less. Consider --standardize."
            )
    if (
        options.loss == "squared"
        and task.b.ndim == 1
        and len(distinct(task.b, task.posing["sample_weight"], task.row_ranks)) == 2
    ):
        notes.append(f"The target {task.data.target!r} has just two values: consider --loss logistic.")
    if options.mcp is not None and not options.per_row and len(varied):
        squares = task.row_ranks.total(len(task.b)) * (
            1.0 if options.standardize else spreads[varied].min() ** 2
        )
        if options.mcp * squares > _UNBENT:
            notes.append(
                f"Against the summed loss, --mcp {options.mcp:g} is all but the Lasso: consider --per-row."
            )
    offset = task.posing["offset"]
    is_logged = offset is not None and LOSSES[options.loss].link == "log"
    if is_logged and task.row_ranks.most(offset.max(initial=0.0)) > _HUGE_OFFSET:
        notes.append(f"The offset {options.offset!r} is very large: for an exposure, give its logarithm.")
    return notes


def _likely_ids(task: Training) -> list[str]:
    """Collective: this rank's columns that count the rows, or are named as IDs and all differ."""
    A, names, ranks = task.data.A, task.data.names, task.row_ranks
    if not isinstance(names, list) or task.data.alleles is not None:
        return []
    head = A[:20].toarray() if is_sparse(A) else A[:20]
    counts = ranks.objects(len(head) >= 10 and (np.diff(head, axis=0) == 1).all(axis=0))[0] & np.ones(
        len(names), bool
    )
    found = []
    for column in (at for at, name in enumerate(names) if counts[at] or is_id_name(name)):
        values = ranks.concatenate(A[:, [column]].toarray()[:, 0] if is_sparse(A) else np.array(A[:, column]))
        if not (values % 1).any() and len(np.unique(values)) > 0.9 * len(values):
            found.append(names[column])
    return found
