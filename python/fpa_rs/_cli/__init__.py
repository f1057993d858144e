"""The `fpa-rs` command: results on standard output, all else on standard error, and no tracebacks."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from .._base.errors import Advice, Argument, Refusal
from .._base.extras import require
from .._driver.warning import ConvergenceWarning
from .._parallel import launcher
from .._parallel.joining import joined, world_if_any
from .arguments import parsed

BAD_INPUT, NOT_CONVERGED, FAILED, INTERRUPTED = 2, 3, 1, 130
_REMEDIES = {
    "ignore": "leave it out with --ignore",
    "target": "name one with --target",
    "categorical": "encode it with --categorical",
    "groups": "--groups a size that does",
}


def main(argv: Sequence[str] | None = None) -> int:
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = _show_warning
        try:
            # Help and usage need no MPI. Where the launcher has surely started others too, one speaks.
            with _silence(launcher.rank() > 0 and not launcher.forebears()):
                options = parsed(sys.argv[1:] if argv is None else argv)
            comm = _world()
            stack.enter_context(_silence(comm is not None and comm.rank > 0))
            if hasattr(sys.stdout, "reconfigure"):
                sys.stdout.reconfigure(errors="backslashreplace")
            with joined(comm, "fpa-rs") as ranks:
                converged = options.command(options, ranks)
                sys.stdout.flush()
            return 0 if converged else NOT_CONVERGED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except KeyboardInterrupt:
            return _fail("interrupted", INTERRUPTED)
        except OSError as error:
            return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
        except MemoryError as error:
            return _fail(f"MemoryError: {error}", BAD_INPUT if isinstance(error, ValueError) else FAILED)
        except Refusal as error:
            return _fail(error.worded(_as_flag), BAD_INPUT)
        except (ValueError, TypeError, ImportError) as error:
            return _fail(str(error), BAD_INPUT)
        except Exception as error:
            return _fail(f"{type(error).__name__}: {error}", FAILED)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    text = message.worded(_as_flag) if isinstance(message, Advice) else message
    print(f"fpa-rs: warning: {text}", file=sys.stderr)


def _world() -> Any:
    """MPI is started only under a launcher."""
    if (launcher.size() == 1 and not launcher.is_size_untold()) or launcher.is_inherited():
        return None
    if launcher.is_size_untold():
        if (world := world_if_any()) is None:
            message = (
                "solving alone: a launcher has started this process, but MPI finds no others. If there are "
            )
            warnings.warn(message + "any, use mpi4py and the mpirun of its own MPI library", stacklevel=1)
        return world
    if launcher.offers_mpi():
        return require("mpi4py.MPI", "mpich", "running under mpirun").COMM_WORLD
    if not launcher.forebears():
        raise RuntimeError(launcher.advice())
    # A script that srun has started may well give each task its own data.
    warnings.warn(f"solving alone: {launcher.advice()}", stacklevel=1)
    return None


@contextlib.contextmanager
def _silence(wanted: bool) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if wanted:
            nowhere = stack.enter_context(open(os.devnull, "w"))
            stack.enter_context(contextlib.redirect_stdout(nowhere))
            stack.enter_context(contextlib.redirect_stderr(nowhere))
        yield


def _as_flag(argument: Argument) -> str:
    """A remedy, in the command's terms."""
    flag = argument.name.replace("_", "-")
    if isinstance(argument.value, bool):
        return f"--{flag}" if argument.value else f"--no-{flag}"
    if argument.value is not None:
        return f"--{flag} {_quoted(argument.value)}"
    return _REMEDIES.get(flag, f"--{flag}") if argument.words else f"--{flag}"


def _quoted(value: object) -> str:
    return str(value) if str(value).replace("_", "").isalnum() else repr(value)


def _fail(message: str, code: int) -> int:
    print(f"fpa-rs: error: {message}", file=sys.stderr, flush=True)
    return code
