"""One error for all ranks, from the errors of those that have failed."""

import contextlib
import pickle
from typing import NamedTuple


class Report(NamedTuple):
    """An error as other ranks get it, whether or not they can import or build its class."""

    #: Its class and that one's bases, each pickled.
    classes: tuple[bytes, ...]
    message: str


def report_of(error: BaseException) -> Report:
    classes, message = [], type(error).__name__
    for kind in type(error).__mro__:
        with contextlib.suppress(Exception):
            classes.append(pickle.dumps(kind))
    with contextlib.suppress(Exception):
        message = str(error)
    return Report(tuple(classes), message)


def agreed(error: BaseException | None, reports: list[Report | None]) -> BaseException:
    """The first failing rank's error, with that rank's number unless all have the same."""
    if error is not None and reports.count(reports[0]) == len(reports):
        return error
    rank, (classes, message) = next((rank, report) for rank, report in enumerate(reports) if report)
    message = f"on rank {rank}: {message}"
    rebuilt: BaseException = RuntimeError(message)
    for pickled in classes:
        with contextlib.suppress(Exception):
            if isinstance(made := pickle.loads(pickled)(message), BaseException) and message in str(made):
                rebuilt = made
                break
    rebuilt.__cause__ = error
    return rebuilt
