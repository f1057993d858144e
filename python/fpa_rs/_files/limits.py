"""Sizes past which a file is refused, before any memory is set aside for it."""

from .._base import memory
from .._parallel import launcher

MOST_ROWS = 2**31 - 1
MOST_COLUMNS = 100_000_000
LONGEST_LINE = 1 << 28
#: A compressed file may unpack to this many bytes, or to this many times its size if that is more.
UNPACKED_BYTES, UNPACKED_RATIO = 1 << 30, 500
#: The most that is taken from a pipe.
PIPED_BYTES = 1 << 36


def check_shape(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise ValueError(
            f"a matrix of {rows:,} x {columns:,} is too large: "
            f"the size limits are {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns"
        )


def check_memory(size: float, held: float = 0.0) -> None:
    """For a reader that needs `size` bytes, of which it has `held`, as does every other rank on the node."""
    what = "reading the data (unlike a .npy file, which stays on the disk)"
    ranks, capacity = launcher.local_size(), memory.capacity()
    if size * ranks > capacity:
        raise memory.NotEnoughMemory(
            f"too large: {what} needs about {memory.spelt(size * ranks)} of memory"
            f"{f' for {ranks} ranks' * (ranks > 1)}, but the size limit here is {memory.spelt(capacity)}"
        )
    memory.require(size - held, what)
