"""Holds back what signal handlers raise, so that it comes at a moment of our choosing."""

import signal
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

_NUMBERS = sorted(signal.valid_signals())


class HeldSignals:
    """While it holds them, handlers run at once as ever, but the first exception waits in `error`."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self._wrappers: dict[int, Any] = {}

    def hold(self) -> None:
        for number in _NUMBERS if threading.current_thread() is threading.main_thread() else ():
            if callable(handler := signal.getsignal(number)):
                self._wrappers[number] = partial(self._handle, handler)
                signal.signal(number, self._wrappers[number])

    def release(self) -> None:
        for number, wrapper in self._wrappers.items():
            handler = wrapper.args[0]
            if signal.getsignal(number) is wrapper:
                signal.signal(number, handler)

    def raise_any(self) -> None:
        error, self.error = self.error, None
        if error is not None:
            raise error

    def _handle(self, handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            self.error = self.error or error
