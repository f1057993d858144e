"""One error for all ranks, from the errors of those that have failed."""

import contextlib
import pickle
from typing import Any, NamedTuple

from .._base.errors import Refusal


class Fault(NamedTuple):
    """An error as other ranks get it, whether or not they can import or build its class."""

    #: Its class and that one's bases, each pickled.
    classes: tuple[bytes, ...]
    message: str
    #: Those of a `Refusal`.
    parts: tuple[Any, ...]


def fault_of(error: BaseException) -> Fault:
    classes, message = [], type(error).__name__
    for kind in type(error).__mro__:
        with contextlib.suppress(Exception):
            classes.append(pickle.dumps(kind))
    with contextlib.suppress(Exception):
        message = str(error)
    return Fault(tuple(classes), message, error.args if isinstance(error, Refusal) else ())


def agreed(error: BaseException | None, faults: list[Fault | None]) -> BaseException:
    """The first failing rank's error, with that rank's number unless all have the same."""
    if error is not None and faults.count(faults[0]) == len(faults):
        return error
    rank, (classes, message, parts) = next((rank, fault) for rank, fault in enumerate(faults) if fault)
    message = f"on rank {rank}: {message}"
    rebuilt: BaseException = Refusal(f"on rank {rank}: ", *parts) if parts else RuntimeError(message)
    for pickled in () if parts else classes:
        with contextlib.suppress(Exception):
            if isinstance(made := pickle.loads(pickled)(message), BaseException) and message in str(made):
                rebuilt = made
                break
    rebuilt.__cause__ = error
    return rebuilt
