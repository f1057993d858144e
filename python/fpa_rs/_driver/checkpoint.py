"""Saves a run as it goes. The file holds whole vectors, so any number of ranks can resume from it."""

import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._base import saving, storage
from .._base.types import Array
from .._base.warnings import warn
from .._problems.contract import Problem

VERSION = 1
#: Counts the releases that have corrected how a call's problem is posed. Files from before have none.
_REVISION = 1
#: Saves are at least this many seconds apart, and at least this many times as far apart as one takes.
_INTERVAL, _THRIFT = 1.0, 100.0
#: How often, in seconds, the saving thread looks whether it is needed.
_WATCH = 0.05

Saved = tuple[dict[str, Any], dict[str, Array]]


class Checkpoint:
    """Collective to build and to leave; only rank 0 touches the file. With no path, does nothing.

    While it is entered, SIGTERM sets `terminating`, and is passed on when it is left. A launcher may kill the
    ranks a second later, in the middle of an iteration, so a thread saves the last state noted without
    waiting.
    """

    def __init__(self, path: Path | None, problem: Problem, task: str = "solve", lams: Any = ()) -> None:
        self.path, self._ranks = path, problem.ranks
        self.saved: Saved | None = None
        #: If the file is from release 0.2, which posed the problem wrongly: its `x`, which is only a start.
        self.start: Array | None = None
        self.terminating = False
        self._handler: Any = None
        self._due_at = 0.0
        #: The state last noted, and the one last written.
        self._latest: Callable[[], Saved] | None = None
        self._written: object = None
        self._failure: Exception | None = None
        self._saver: threading.Thread | None = None
        if path is None:
            return
        self._lock, self._leaving = threading.Lock(), threading.Event()
        identity, sums = problem.fingerprint()
        self._sums = np.append(sums, np.log(np.maximum(lams, 1e-300)))
        self._facts, self._former = {"task": task, "problem": identity}, problem.former_fingerprint
        is_revised = problem.is_revised()
        found = self._ranks.objects(self._read(path, is_revised) if self._ranks.rank == 0 else None)[0]
        if found is None or self._is_ours(*found):
            self.saved = found
            return
        if found[1]["x"].shape == problem.solution(problem.point(None))[0].shape:
            self.start = found[1]["x"]
        warn(f"checkpoint {path} is from release 0.2, which posed this problem wrongly: it serves as a start")

    def _is_ours(self, facts: dict[str, Any], arrays: dict[str, Array]) -> bool:
        identity, sums = self._facts["problem"], self._sums
        if facts["problem"] != identity:
            identity, sums = self._former() or (identity, sums)
        return (
            (facts["task"], facts["problem"]) == (self._facts["task"], identity)
            and arrays["sums"].shape == sums.shape
            and np.allclose(arrays["sums"], sums, rtol=1e-11, atol=1e-11)
        )

    def _read(self, path: Path, is_revised: bool) -> Saved | None:
        if saving.is_stream(path):
            raise ValueError(f"checkpoint {path} must be an ordinary file, to be read back")
        saving.check_writable("checkpoint", path)
        if not path.exists():
            return None
        facts, arrays = storage.read(path, "checkpoint", VERSION)
        if sorted(arrays) != facts.get("arrays"):
            raise ValueError(f"checkpoint {path} is damaged")
        is_outdated = is_revised and "revision" not in facts and facts["task"] == self._facts["task"]
        if not (is_outdated or self._is_ours(facts, arrays)):
            raise ValueError(
                f"checkpoint {path} is from other data or another problem: move it, or give another path"
            )
        return facts, arrays

    def note(self, state: Callable[[], Saved]) -> None:
        """Takes the run's latest state, which any thread may ask for later, and saves it if that is due."""
        if self._ranks.rank == 0:
            self._latest = state
            if self.terminating or time.perf_counter() >= self._due_at:
                self.save()

    def save(self) -> None:
        self._write()
        failure, self._failure = self._failure, None
        if failure is not None:
            warn(
                f"checkpoint {self.path} could not be saved ({failure}); the last good one is kept",
                RuntimeWarning,
            )

    def _write(self) -> None:
        with self._lock:
            if self.path is None or (state := self._latest) is None or state is self._written:
                return
            started, self._written = time.perf_counter(), state
            try:
                facts, arrays = state()
                arrays = {"sums": self._sums, **arrays}
                facts = {**self._facts, "arrays": sorted(arrays), "revision": _REVISION, **facts}
                storage.write(self.path, "checkpoint", VERSION, facts, arrays)
            except (OSError, MemoryError) as error:
                self._failure = error
            now = time.perf_counter()
            self._due_at = now + max(_INTERVAL, _THRIFT * (now - started))

    def _watch(self) -> None:
        while not self._leaving.wait(_WATCH):
            if self.terminating or time.perf_counter() >= self._due_at:
                self._write()

    def __enter__(self) -> "Checkpoint":
        if self.path is not None and threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda *_: setattr(self, "terminating", True))
            self._handler = signal.SIG_DFL if previous is None else previous
        if self.path is not None and self._ranks.rank == 0:
            self._saver = threading.Thread(target=self._watch, name="fpa_rs checkpoint", daemon=True)
            self._saver.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if self._saver is not None:
                self._leaving.set()
                self._saver.join()
            if self.path is not None and kind is None:
                self.save()
                # No rank may die before rank 0 has saved, since the launcher would then kill the rest.
                self.terminating = bool(self._ranks.most(self.terminating))
        finally:
            if self._handler is not None:
                signal.signal(signal.SIGTERM, self._handler)
                if self.terminating:
                    signal.raise_signal(signal.SIGTERM)
