"""Versioned files of arrays and JSON, written atomically and read without pickle."""

import glob
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ._types import Array


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    if (
        path.exists() and not path.is_file() and not path.is_dir()
    ):  # A pipe or a device is not ours to replace.
        with path.open("wb") as file:
            yield file
        return
    path = Path(os.path.realpath(path))
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    for left in path.parent.glob(glob.escape(f".{path.name}.") + "*.partial"):  # By a writer that was killed.
        left.unlink(missing_ok=True)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_writable(name: str, path: Path) -> None:
    """Fails now, rather than after the work whose result is to be saved."""
    if path.is_dir():
        raise ValueError(f"{name} {path} is a folder, not a file")
    if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise ValueError(f"{name} {path} cannot be written: {path.parent} is not a writable folder")


def write(path: Path, kind: str, version: int, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
    header = json.dumps({"format": f"fpa_rs {kind}", "version": version, **facts}).encode()
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(header, np.uint8), **arrays)


def read(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """The facts and arrays in a file of at most this `version`. The archive's checksums reveal damage."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                is_whole = archive.zip.testzip() is None
                arrays = dict(archive)
            facts = json.loads(arrays.pop("header").tobytes())
            is_ours = is_whole and facts["format"] == f"fpa_rs {kind}" and facts["version"] >= 1
        except Exception:  # Damage shows as many kinds of error, from the zip, NumPy and JSON readers.
            is_ours = False
    if not is_ours:
        raise ValueError(f"{path} is damaged, or is not an fpa_rs {kind}")
    if facts["version"] > version:
        raise ValueError(
            f"{path} is a {kind} of format version {facts['version']}, which needs a newer fpa_rs"
        )
    return facts, arrays
