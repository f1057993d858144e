"""Refusals and warnings whose remedy is an argument, which each front end words in its own terms."""

from collections.abc import Callable
from typing import NamedTuple, SupportsInt


class Argument(NamedTuple):
    """An argument to give, with its value if there is just one that helps."""

    name: str
    value: object = None
    #: How a Python caller is told.
    words: str = ""

    def __str__(self) -> str:
        return self.words or (self.name if self.value is None else f"{self.name}={self.value!r}")


class Worded(Exception):
    """Its `args` are the parts of its message: text, and `Argument`s."""

    def worded(self, word: Callable[[Argument], str]) -> str:
        return "".join(word(part) if isinstance(part, Argument) else part for part in self.args)

    def __str__(self) -> str:
        return self.worded(str)


class Refusal(Worded, ValueError):
    pass


class Advice(Worded, UserWarning):
    pass


class BadRow(ValueError):
    """A fault in one of this rank's rows, which a front end that knows its file and line can reword."""

    def __init__(self, message: str, row: SupportsInt = 0, role: str = "target", fault: str = "") -> None:
        super().__init__(message)
        self.row, self.role, self.fault = int(row), role, fault


def prefixed(prefix: str, error: ValueError) -> ValueError:
    return Refusal(prefix, *error.args) if isinstance(error, Refusal) else ValueError(f"{prefix}{error}")
