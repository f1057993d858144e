"""Versioned files of arrays and JSON, written atomically and read without pickle."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .saving import replacing
from .types import Array


def write(path: Path, kind: str, version: int, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
    header = json.dumps({"format": f"fpa_rs {kind}", "version": version, **facts}).encode()
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(header, np.uint8), **arrays)


def read(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """The facts and arrays in a file of at most this `version`. The archive's checksums reveal damage."""
    try:
        facts, arrays = _contents(path, kind)
    except (FileNotFoundError, PermissionError):
        raise
    except Exception:  # Damage shows as many kinds of error, from the zip, NumPy and JSON readers.
        try:
            _contents(path, kind)
        except Exception:
            raise ValueError(f"{path} is damaged, or is not an fpa_rs {kind}") from None
        raise  # One that does not come again was not the file's fault, but perhaps a signal handler's.
    if facts["version"] > version:
        raise ValueError(
            f"{path} is a {kind} of format version {facts['version']}, which needs a newer fpa_rs"
        )
    return facts, arrays


def _contents(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, Array]]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        is_whole, arrays = archive.zip.testzip() is None, dict(archive)
    facts = json.loads(arrays.pop("header").tobytes())
    if not (is_whole and facts["format"] == f"fpa_rs {kind}" and facts["version"] >= 1):
        raise ValueError("it is of another kind")
    return facts, arrays
