"""The arguments that steer a run, checked once."""

import copy
import math
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base import checks
from .._parallel.ranks import Ranks


class Controls:
    """Collective to build. The clock starts here, so that set-up counts."""

    def __init__(
        self,
        ranks: Ranks,
        tol: Any,
        max_iter: Any,
        max_time: Any,
        callback: Any,
        progress: Any,
        checkpoint: Any,
        step_tol: float | None = None,
    ) -> None:
        self.started = time.perf_counter()
        #: Set when a run beside this one has failed.
        self.cancelled = threading.Event()
        self.tol = checks.number("tol", tol)
        #: If given, a run whose gap has closed goes on until its stationarity has fallen by this factor, or
        #: stops falling.
        self.step_tol = step_tol
        self.max_iter = None if max_iter is None else checks.count("max_iter", max_iter, least=0)
        unlimited = max_time is None or (isinstance(max_time, float) and max_time == math.inf)
        self.max_time = math.inf if unlimited else checks.number("max_time", max_time)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable or None, not {type(callback).__name__}")
        self.callback: Callable[[Any], object] | None = callback
        #: The state that a callback gets is gathered by all ranks, even if only one has a callback.
        self.any_callback = bool(ranks.most(callback is not None))
        self.progress = None if progress is None else checks.flag("progress", progress)
        if ranks.rank > 0:
            self.progress = False
        if checkpoint is not None and not isinstance(checkpoint, (str, os.PathLike)):
            raise TypeError(f"checkpoint must be a path or None, not {type(checkpoint).__name__}")
        self.checkpoint = None if checkpoint is None else Path(checkpoint)
        #: For kernels to ask. Several ranks would vote at every exchange, so they ask only under a limit.
        self.is_late = None if unlimited and ranks.size > 1 else self._is_late
        ranks.agree(tol=self.tol, max_iter=self.max_iter, max_time=self.max_time, checkpoint=self.checkpoint)

    def silent(self) -> "Controls":
        """A copy for a run on the way, which is neither shown nor saved."""
        other = copy.copy(self)
        other.callback, other.any_callback, other.progress, other.checkpoint = None, False, False, None
        return other

    def with_callback(self, callback: Callable[[Any], object]) -> "Controls":
        """A copy that shows its states to `callback` instead, on all ranks, if any has a callback."""
        if not self.any_callback:
            return self
        other = copy.copy(self)
        other.callback = callback
        return other

    def _is_late(self) -> bool:
        return self.cancelled.is_set() or self.elapsed() >= self.max_time

    def elapsed(self) -> float:
        return time.perf_counter() - self.started
