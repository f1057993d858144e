"""From a path to plain bytes on disk, and from those to lines of text."""

import bz2
import codecs
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from . import limits

_CHUNK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def head_of(path: Path, size: int = 4096) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself; or, if it is compressed or a pipe, a temporary one with its contents."""
    with ExitStack() as stack:
        for _ in range(3):
            try:
                if (stream := _opened(path)) is None:
                    break
                most = (
                    max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * path.stat().st_size)
                    if path.is_file()
                    else 2**36
                )
                path = (
                    Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
                    / "contents"
                )
                with stream, path.open("wb") as copy:
                    while chunk := stream.read(_CHUNK):
                        if copy.tell() + copy.write(chunk) > most:
                            raise ValueError(
                                f"it unpacks to more than the limit of {most:,} bytes: unpack it first"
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
        yield path


def _opened(path: Path) -> Any:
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
        names = [
            name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")
        ]
        if all(name.endswith(".npy") for name in names):
            return None
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise ValueError("spreadsheet files are not read: save the sheet as CSV")
        if len(names) > 1:
            raise ValueError(f"the archive holds {len(names)} files: unpack it, and give one")
        return archive.open(names[0])


class Text:
    """A text file that can be read any number of times."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        try:
            self.path, self.encoding = path, codecs.lookup(encoding or _encoding_of(path)).name
            "".encode(self.encoding)  # Some codecs, such as hex, are not for text.
        except LookupError:
            raise ValueError(f"encoding {encoding!r} is not known") from None

    def lines(self) -> Iterator[str]:
        with self.path.open(encoding=self.encoding) as file:
            try:
                for number, line in enumerate(iter(lambda: file.readline(limits.LONGEST_LINE), ""), start=1):
                    if len(line) >= limits.LONGEST_LINE:
                        raise ValueError(
                            f"line {number} is longer than the limit of {limits.LONGEST_LINE:,} characters"
                        )
                    yield line.lstrip("\ufeff\x1a")
            except UnicodeError:
                raise ValueError(f"it is not {self.encoding} text: give its encoding") from None


def _encoding_of(path: Path) -> str:
    head = head_of(path)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
            if half.count(0) > 0.6 * len(half) and head.count(0) < 1.1 * half.count(0):
                return encoding
        raise ValueError("it is neither text nor one of the binary formats: .npy, .npz, Parquet and MATLAB")
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            while chunk := file.read(_CHUNK):
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"  # A wrong code page can change names, but never a number.
    return "utf-8"
