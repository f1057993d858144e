"""The warning for a run that has not converged."""

import os
import sys
import warnings
from contextvars import ContextVar


class ConvergenceWarning(UserWarning):
    """A run has ended without meeting its tolerance."""


#: The estimators put in a subclass that scikit-learn's filters recognise too.
category: ContextVar[type[Warning]] = ContextVar("category", default=ConvergenceWarning)

_ADVICE = {
    "max_iter": "it reached max_iter",
    "max_time": "it reached max_time",
    "terminated": "it was sent SIGTERM",
    "stalled": "it stopped making progress, as happens when tol is near the rounding error",
    "diverged": "the method diverged",
    "no_minimiser": "the problem has no minimiser: unpenalised columns separate the classes; add a penalty",
}


def warn_unless_converged(status: str, gap: float | None, where: str = "") -> None:
    """Warns at the caller's line. Call it once the ranks have parted, since a warning may be an error."""
    if status not in _ADVICE:
        return
    package, frame, level = os.path.dirname(os.path.dirname(__file__)), sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    bound = "" if gap is None else f"; the objective is within {gap:.2g} of the optimum"
    warnings.warn(
        f"fpa_rs did not converge{where}: {_ADVICE[status]}{bound}", category.get(), stacklevel=level
    )
