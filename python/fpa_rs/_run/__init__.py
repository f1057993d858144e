"""What surrounds the iterations of every method: stopping, history, callbacks, progress and checkpoints."""

from .controls import Controls
from .driver import drive, run
from .result import History, Result, State
from .warning import ConvergenceWarning, warn_unless_converged

__all__ = [
    "Controls",
    "ConvergenceWarning",
    "History",
    "Result",
    "State",
    "drive",
    "run",
    "warn_unless_converged",
]
