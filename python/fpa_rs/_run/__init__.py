"""What surrounds the iterations of every method: stopping, history, callbacks, progress and checkpoints."""

from .controls import Controls
from .driver import drive, run, warn_unless_converged
from .result import ConvergenceWarning, History, Result, State

__all__ = ["Controls", "ConvergenceWarning", "History", "Result", "State", "drive", "run", "warn_unless_converged"]
