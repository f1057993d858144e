"""From the parsed flags to the library's options."""

from argparse import Namespace
from typing import TypeVar

from .._models.options import Reading

R = TypeVar("R", bound=Reading)


def options_of(kind: type[R], flags: Namespace) -> R:
    return kind.of({name: value for name, value in vars(flags).items() if name in kind.names()})
