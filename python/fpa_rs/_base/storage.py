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
