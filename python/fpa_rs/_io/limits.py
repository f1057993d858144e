"""Sizes past which a file is refused, before any memory is set aside for it."""

import os

MOST_ROWS = 2**31 - 1
MOST_COLUMNS = 100_000_000
LONGEST_LINE = 1 << 28
#: A compressed file may unpack to this many bytes, or to this many times its size if that is more.
UNPACKED_BYTES, UNPACKED_RATIO = 1 << 30, 500


def check_shape(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise ValueError(
            f"a matrix of {rows:,} x {columns:,} is too large: "
            f"the size limits are {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns"
        )


def check_memory(size: float) -> None:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**40
    if size > memory:
        raise ValueError(
            f"the data are too large: their size is {size / 1e9:,.0f} GB, and this machine's limit is its "
            f"{memory / 1e9:.0f} GB of memory. A .npy file is read from disk as needed"
        )
