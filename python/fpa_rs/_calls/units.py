"""The warning for a SCAD penalty in the wrong units, which is then just the Lasso."""

import numpy as np

from .._base.errors import Advice
from .._base.types import Floats
from .._penalties.concave import PER_ROW
from .._penalties.terms import Terms
from .._problems.linear.data import Data

#: In the usual units, a column's square is about 3 times the penalty's concavity.
_NEGLIGIBLE = 20


def unbent(
    data: Data, terms: Terms, standardize: bool, x: Floats, spreads: Floats | None, strength: float = 1.0
) -> Advice | None:
    """Collective: what to say of a solution `x`, if the penalty bends too late and too little to matter."""
    if terms.concave is None or spreads is None or not terms.concave.knee * strength:
        return None
    unit, knee, width = terms.concave
    x, spreads = (data.layout.own("x", v) for v in (x.ravel(), spreads.repeat(data.loss.outputs)))
    sizes, squares = (np.abs(x) * spreads, 1.0) if standardize else (np.abs(x), spreads**2)
    concavity = np.broadcast_to(terms.l1, len(x)) / (unit * width)
    matters = (sizes > strength * unit * knee) | (data.total_weight * squares < _NEGLIGIBLE * concavity)
    used = matters[(x != 0) & (concavity > 0)]
    is_used, is_bent = map(any, data.layout.ranks.share(len(used), used.any()))
    if is_bent or not is_used:
        return None
    return Advice(
        f"this SCAD fit is the Lasso's: the penalty bends only past {strength * unit * knee:.3g}, which no "
        "coefficient reaches, since the loss is a sum. For the units of ncvreg and skglm, give ",
        PER_ROW,
    )
