"""The processes and threads that work on one problem."""

from .layout import Layout
from .ranks import Ranks, joined
from .threads import team_of

__all__ = ["Layout", "Ranks", "joined", "team_of"]
