"""From a path to plain bytes on disk."""

import bz2
import gzip
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._parallel import launcher
from .._parallel.ranks import Ranks
from . import limits

_CHUNK = 1 << 22
#: An archive's folders, and what desktops leave in them.
_CLUTTER = r"/$|^__MACOSX|(^|/)(\.[^/]+|Thumbs\.db|desktop\.ini)$"
STANDARD_INPUT = Path("-")


def head_of(path: Path, size: int = 4096) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


@contextmanager
def unpacked(path: Path, ranks: Ranks) -> Iterator[Path]:
    """Collective: the file itself; or, if it is compressed or a pipe, a temporary one with its contents.

    Only rank 0 can be sure to have a pipe, so it unpacks, and each node gets one copy.
    """
    if ranks.size > 1 and launcher.may_never_end(Path("/dev/stdin") if path == STANDARD_INPUT else path):
        raise ValueError("Open MPI's mpirun may never end standard input: give a file, or a named pipe")
    with ExitStack() as stack:
        copy = ranks.objects(stack.enter_context(_contents(path)) if ranks.rank == 0 else None)[0]
        if copy is None:
            yield path
            return
        yield _on_every_node(copy, ranks, stack)
        ranks.share()  # No copy is removed while another rank still reads it.


def _on_every_node(copy: Path, ranks: Ranks, stack: ExitStack) -> Path:
    """Collective: rank 0's `copy`, or the one that this node has made of it."""
    leader = min(ranks.neighbours())
    has_it = leader == 0 and copy.exists()
    if not ranks.most(not has_it):
        return copy
    own = _temporary(stack) if not has_it and leader in (0, ranks.rank) else None
    with open(copy if ranks.rank == 0 else os.devnull, "rb") as source, open(own or os.devnull, "wb") as sink:
        while (chunk := ranks.concatenate(np.frombuffer(source.read(_CHUNK), np.uint8))).size:
            sink.write(chunk.data)
    leaders = ranks.objects(own)[leader]
    return own or leaders or copy


def _temporary(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))) / "contents"


@contextmanager
def _contents(given: Path) -> Iterator[Path | None]:
    """A temporary file with the contents, unless `given` can be read as it is."""
    path = given
    with ExitStack() as stack:
        for _ in range(3):
            try:
                if (stream := _opened(path)) is None:
                    break
                most = (
                    max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * path.stat().st_size)
                    if path.is_file()
                    else limits.PIPED_BYTES
                )
                path = _temporary(stack)
                with stream, path.open("wb") as copy:
                    while chunk := stream.read(_CHUNK):
                        if copy.tell() + copy.write(chunk) > most:
                            raise ValueError(
                                f"it unpacks to more than the limit of {most:,} bytes: give a plain file"
                            )
            except (
                EOFError,
                zlib.error,
                lzma.LZMAError,
                gzip.BadGzipFile,
                zipfile.BadZipFile,
                RuntimeError,
            ) as error:
                raise ValueError(f"the compressed file is damaged or cut short ({error})") from None
        yield None if path == given else path


def is_workbook(path: Path) -> bool:
    if not head_of(path).startswith(b"PK\x03\x04"):
        return head_of(path).startswith(b"\xd0\xcf\x11\xe0")
    with zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "mimetype"} & {*archive.namelist()})


def _opened(path: Path) -> Any:
    if path == STANDARD_INPUT:
        return os.fdopen(os.dup(0), "rb")
    if path.is_dir():
        return None
    if path.exists() and not path.is_file():
        return path.open("rb")
    head = head_of(path)
    for mark, opener in ((b"\x1f\x8b", gzip.open), (b"BZh", bz2.open), (b"\xfd7zXZ", lzma.open)):
        if head.startswith(mark):
            return opener(path, "rb")
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        raise ValueError("Zstandard files are not read: unpack it first")
    if not head.startswith(b"PK\x03\x04"):
        return None
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not re.search(_CLUTTER, name)]
        if all(name.endswith(".npy") for name in names) or is_workbook(path):
            return None
        if len(names) > 1:
            raise ValueError(f"the archive holds {len(names)} files: unpack it, and give one")
        return archive.open(names[0])
