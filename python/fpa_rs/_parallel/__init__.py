"""The processes and threads that work on one problem."""

from .joining import joined
from .layout import Layout
from .ranks import Ranks
from .threads import team_of

__all__ = ["Layout", "Ranks", "joined", "team_of"]
