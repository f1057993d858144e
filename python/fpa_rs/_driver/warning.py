"""The warning for a run that has not converged."""

from .._base.pickles import public
from .._base.warnings import warn


@public()
class ConvergenceWarning(UserWarning):
    """A run has ended without meeting its tolerance."""


_ADVICE = {
    "max_iter": "it reached max_iter",
    "max_time": "it reached max_time",
    "terminated": "it was sent SIGTERM",
    "stalled": "it stopped making progress, as happens when tol is near the rounding error",
    "diverged": "the method diverged",
    "no_minimiser": "the problem has no minimiser: the loss falls for ever along unpenalised columns, "
    "as when they separate the classes; penalise them",
}


def failure(status: str, gap: float | None, where: str = "") -> str | None:
    """What to tell the user of a run that has ended so, if anything."""
    bound = "" if gap is None else f"; the objective is within {gap:.2g} of the optimum"
    return f"fpa_rs did not converge{where}: {_ADVICE[status]}{bound}" if status in _ADVICE else None


def warn_unless_converged(status: str, gap: float | None, where: str = "") -> None:
    """Call it once the ranks have parted, since a warning may be an error."""
    if message := failure(status, gap, where):
        warn(message, ConvergenceWarning)
