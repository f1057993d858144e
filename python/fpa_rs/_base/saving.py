"""Replaces a file so that a kill or a full disk, at any moment, leaves the old contents or the new."""

import contextlib
import errno
import os
import re
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

#: So much of a file's name goes into that of its partial copy, which must be a legal name too.
_NAME_LENGTH = 50


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path`, with its permissions, only once it is whole and on the disk."""
    if (stream := _opened_in_place(path)) is not None:
        with stream:
            yield stream
        return
    path = Path(os.path.realpath(path))
    _remove_leftovers(path)
    with _partial(path) as (partial, file):
        yield file
        file.flush()
        os.fsync(file.fileno())
        if sys.platform == "win32":  # There, an open file cannot be renamed.
            file.close()
        partial.replace(path)
    _sync(path.parent)


def check_writable(name: str, path: Path) -> None:
    """Fails now, rather than after the work whose result is to be saved."""
    if path.is_dir():
        raise ValueError(f"{name} {path} is a folder, not a file")
    if is_stream(path):
        return
    path = Path(os.path.realpath(path))
    try:
        with _partial(path):
            pass
    except OSError as error:
        is_file = error.filename == str(path)
        cause = error.strerror if is_file else f"{path.parent} is not a writable folder ({error.strerror})"
        raise ValueError(f"{name} {path} cannot be written: {cause}") from None


def is_stream(path: Path) -> bool:
    """Whether it is a pipe, a device or this process's own output, none of which is ours to replace."""
    return path.exists() and not path.is_dir() and (not path.is_file() or _own_output(path) is not None)


def _own_output(path: Path) -> int | None:
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
    return None


def _opened_in_place(path: Path) -> IO[bytes] | None:
    if not is_stream(path):
        return None
    if (descriptor := _own_output(path)) is None:
        return path.open("ab")
    # Opened afresh, a redirected output would have its own position, and one text would overwrite the other.
    (sys.stdout if descriptor == 1 else sys.stderr).flush()
    return os.fdopen(os.dup(descriptor), "wb")


@contextlib.contextmanager
def _partial(path: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """A new file beside `path`, which is locked while it is open and gone afterwards."""
    old = path.stat() if path.exists() else None
    if old is not None and not (old.st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only", str(path))
    mode = 0o666 if old is None else stat.S_IMODE(old.st_mode)
    while True:
        partial = path.with_name(f"{_prefix(path)}{os.urandom(6).hex()}.partial")
        try:
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                # Another writer may take it for a leftover, until it is locked.
                if _lock(file) is False or not partial.exists():
                    continue
                if old is not None:
                    _inherit(partial, old)
                yield partial, file
                return
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def _prefix(path: Path) -> str:
    return f".{path.name[:_NAME_LENGTH]}."


def _inherit(partial: Path, old: os.stat_result) -> None:
    """As much of the old file's group, owner and mode as this user may give."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(partial, owner, group)
    with contextlib.suppress(OSError):
        partial.chmod(stat.S_IMODE(old.st_mode))


def _remove_leftovers(path: Path) -> None:
    """The partial files of writers that were killed, which are those that nobody has locked."""
    pattern, names = re.escape(_prefix(path)) + r"[0-9a-f]+\.partial", []
    with contextlib.suppress(OSError):
        names = os.listdir(path.parent)
    for left in (path.with_name(name) for name in names if re.fullmatch(pattern, name)):
        with contextlib.suppress(OSError), left.open("r+b") as file:
            if _lock(file):
                left.unlink()


def _lock(file: IO[bytes]) -> bool | None:
    """Whether the lock was free, and so is now ours; None where the system has no locks."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        return None
    return True


def _sync(folder: Path) -> None:
    """Makes a rename last through a power cut, on the systems that allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
