"""Saves a run as it goes. The file holds whole vectors, so any number of ranks can resume from it."""

import signal
import threading
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .. import _storage
from .._problem import Problem
from .._types import Array

VERSION = 1
#: Saves are at least this many seconds apart, and at least this many times as far apart as one takes.
_INTERVAL, _THRIFT = 1.0, 100.0

Saved = tuple[dict[str, Any], dict[str, Array]]


class Checkpoint:
    """Collective to build, to leave and to `save`; only rank 0 touches the file. With no path, does nothing.

    While it is entered, SIGTERM sets `terminating`, and is passed on when it is left.
    """

    def __init__(self, path: Path | None, problem: Problem, task: str = "solve", lams: Any = ()) -> None:
        self.path, self._ranks = path, problem.ranks
        self.saved: Saved | None = None
        self.terminating = False
        self._handler: Any = None
        self._due_at = 0.0
        if path is None:
            return
        identity, sums = problem.fingerprint()
        self._sums = np.append(sums, np.log(np.maximum(lams, 1e-300)))
        self._facts = {"task": task, "problem": identity}
        self.saved = self._ranks.objects(self._read(path) if self._ranks.rank == 0 else None)[0]

    def _read(self, path: Path) -> Saved | None:
        _storage.check_writable("checkpoint", path)
        if not path.exists():
            return None
        facts, arrays = _storage.read(path, "checkpoint", VERSION)
        if sorted(arrays) != facts.get("arrays"):
            raise ValueError(f"checkpoint {path} is damaged")
        same = all(facts[name] == value for name, value in self._facts.items())
        same = same and arrays["sums"].shape == self._sums.shape
        if not (same and np.allclose(arrays["sums"], self._sums, rtol=1e-11, atol=1e-11)):
            raise ValueError(
                f"checkpoint {path} is from other data or another problem: move it, or give another path"
            )
        return facts, arrays

    def is_due(self) -> bool:
        """By this rank's clock, so the ranks must vote on it."""
        return self.path is not None and self._ranks.rank == 0 and time.perf_counter() >= self._due_at

    def save(self, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
        if self.path is None or self._ranks.rank > 0:
            return
        started, arrays = time.perf_counter(), {"sums": self._sums, **arrays}
        try:
            _storage.write(
                self.path, "checkpoint", VERSION, {**self._facts, "arrays": sorted(arrays), **facts}, arrays
            )
        except OSError as error:
            message = f"checkpoint {self.path} could not be saved ({error}); the last good one is kept"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        now = time.perf_counter()
        self._due_at = now + max(_INTERVAL, _THRIFT * (now - started))

    def __enter__(self) -> "Checkpoint":
        if self.path is not None and threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda *_: setattr(self, "terminating", True))
            self._handler = signal.SIG_DFL if previous is None else previous
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if self.path is not None and kind is None:
                # No rank may die before rank 0 has saved, since the launcher would then kill the rest.
                self.terminating = bool(self._ranks.most(self.terminating))
        finally:
            if self._handler is not None:
                signal.signal(signal.SIGTERM, self._handler)
                if self.terminating:
                    signal.raise_signal(signal.SIGTERM)
