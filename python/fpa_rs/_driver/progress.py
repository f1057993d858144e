"""A progress bar on standard error."""

import sys
from typing import Any

from .._parallel import launcher

#: By default, a bar appears once a run has taken this many seconds.
_DELAY = 1.0


class Progress:
    def __init__(self, wanted: bool | None) -> None:
        self._wanted = wanted
        self._bar: Any = None

    def is_due(self, seconds: float) -> bool:
        if self._wanted is None and seconds >= _DELAY:
            self._wanted = (
                "ipykernel" in sys.modules
                or (sys.stderr is not None and sys.stderr.isatty())
                or launcher.shows_errors()
            )
        return bool(self._wanted)

    def show(self, fraction: float, text: str) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                total=1.0, bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}", desc=text, miniters=0
            )
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(max(min(fraction, 1.0) - self._bar.n, 0.0))

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
