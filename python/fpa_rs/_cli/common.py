"""From the parsed flags to the library's options."""

from argparse import Namespace
from typing import Any, TypeVar

from .._models.options import Reading

R = TypeVar("R", bound=Reading)


def options_of(kind: type[R], flags: Namespace) -> R:
    given: dict[str, Any] = {name: value for name, value in vars(flags).items() if name in kind.names()}
    if given.get("reference"):
        given["reference"] = dict(given["reference"])
    return kind.of(given)
