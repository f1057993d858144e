"""How good predictions are on rows that were held out."""

import numpy as np

from .._base.types import Floats
from .._parallel.ranks import Ranks
from .loss import Loss
from .risk_sets import concordance

#: Those of which more is better.
GAINS = ("accuracy", "auc", "concordance")


def measured(name: str, loss: Loss, b: Floats, z: Floats, weights: Floats, ranks: Ranks) -> float:
    """Collective over the rows: one of the loss's measures. `z` has a row for each, as `b` does."""
    if name in ("auc", "concordance"):
        b, z, weights = (ranks.concatenate(part) for part in (b, z, weights))
        if name == "auc":  # The greater class fails, and the lesser outlasts it.
            b = np.column_stack([np.full(len(b), -np.inf), np.zeros(len(b)), b > 0, np.zeros(len(b))])
        return concordance(b, z, weights)
    if name == "accuracy":
        each = (z > 0) == (b > 0) if z.ndim == 1 else z.argmax(axis=1) == b
    else:
        with np.errstate(over="ignore"):
            errors = np.abs(loss.expected(z) - b) ** (2 if name == "mse" else 1)
        each = errors if errors.ndim == 1 else errors.mean(axis=1)
    total, weight = map(sum, ranks.share((weights * each).sum(), weights.sum()))
    return total / weight
