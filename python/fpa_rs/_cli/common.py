"""The options that several commands pass on as they are."""

from argparse import Namespace
from typing import Any


def picked(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def reading(options: Namespace) -> dict[str, Any]:
    names = (
        "header",
        "delimiter",
        "decimal",
        "encoding",
        "id",
        "covariates",
        "transpose",
        "skip",
        "sheet",
        "missing",
    )
    return picked(options, *names)


def running(options: Namespace) -> dict[str, Any]:
    return picked(options, "method", "tol", "max_iter", "max_time", "checkpoint", "progress")
