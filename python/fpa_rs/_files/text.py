"""A text file: its encoding, its lines, and each rank's share of its bytes."""

import codecs
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .._base.errors import Argument, Refusal
from .._parallel.ranks import Ranks
from . import limits
from .source import head_of

_HEAD = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Undecodable(Refusal):
    """The bytes are not text of the encoding tried."""


class Text:
    """It can be read any number of times. Its first `skip` lines count as empty."""

    def __init__(self, path: Path, encoding: str | None, skip: int = 0) -> None:
        try:
            self.path, self.encoding, self._skip = (
                path,
                codecs.lookup(encoding or _encoding_of(path)).name,
                skip,
            )
            "".encode(self.encoding)  # Some codecs, such as hex, are not for text.
        except LookupError:
            raise ValueError(f"encoding {encoding!r} is not known") from None

    def _undecodable(self) -> Undecodable:
        return Undecodable(
            f"it is not {self.encoding} text: give ", Argument("encoding", words="its encoding")
        )

    def lines(self) -> Iterator[str]:
        with self.path.open(encoding=self.encoding) as file:
            try:
                for number, line in enumerate(iter(lambda: file.readline(limits.LONGEST_LINE), ""), start=1):
                    if len(line) >= limits.LONGEST_LINE:
                        raise ValueError(
                            f"line {number} is longer than the limit of {limits.LONGEST_LINE:,} characters"
                        )
                    yield line.lstrip("\ufeff\x1a") if number > self._skip else "\n"
            except UnicodeError:
                raise self._undecodable() from None

    def decoded(self, words: list[bytes], ranks: Ranks) -> list[str]:
        """Collective."""
        try:
            spelt = b"\n".join(words).decode(self.encoding).split("\n")
        except UnicodeError:
            spelt = []
        if ranks.most(not spelt):
            raise self._undecodable()
        return spelt

    def is_plain(self) -> bool:
        """Whether the kernels can read it: ASCII bytes stand for ASCII, and line feeds end the lines."""
        is_ascii = re.match(r"utf-8|ascii|cp125|iso8859|koi8|mac-", self.encoding)
        return bool(is_ascii) and not re.search(rb"\r[^\n]", head_of(self.path, _HEAD))

    def estimated_lines(self) -> float:
        head = head_of(self.path, _HEAD)
        return head.count(b"\n") * self.path.stat().st_size / max(len(head), 1)

    def share(self, first_line: int, ranks: Ranks) -> tuple[Path, int, int, int]:
        """For a plain file: the first byte of that line, and the bytes from there on that are this rank's."""
        with self.path.open("rb") as file:
            file.seek(3 * (file.read(3) == codecs.BOM_UTF8))
            for _ in range(first_line - 1):
                if not file.readline():
                    break
            first = file.tell()
        size = self.path.stat().st_size - first
        start, stop = (first + size * edge // ranks.size for edge in (ranks.rank, ranks.rank + 1))
        return self.path, first, start, stop

    @staticmethod
    @contextmanager
    def rewritten(lines: Iterable[str]) -> Iterator["Text"]:
        """A plain file of other `lines`, for a while."""
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            with open(path := Path(folder) / "lines", "w", encoding="utf-8", newline="\n") as file:
                file.writelines(lines)
            yield Text(path, "utf-8")


def _encoding_of(path: Path) -> str:
    head = head_of(path)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return "utf-8"
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > 0.6 * len(half) and head.count(0) < 1.1 * half.count(0):
            return encoding
    raise ValueError(
        "it is neither text nor one of the binary formats: .npy, .npz, Parquet, MATLAB, Excel and .bed"
    )
