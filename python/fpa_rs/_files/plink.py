"""PLINK's file sets: genotypes in a `.bed`, variants in a `.bim` and samples in a `.fam`."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .source import head_of

_MARK = b"\x6c\x1b"


class FileSet(NamedTuple):
    #: The bytes of each variant, still on the disk.
    packed: Array
    #: For each variant: its name, the allele that is counted, and the other.
    variants: list[tuple[str, str, str]]
    #: For each sample: its family's name, its own, and its phenotype.
    samples: list[tuple[str, str, str]]


def is_bed(file: Path) -> bool:
    return file.suffix.lower() == ".bed" or (file.is_file() and head_of(file, 3) == _MARK + b"\x01")


def read(file: Path) -> FileSet:
    head = head_of(file, 3)
    if head[:2] != _MARK or head[2:] not in (b"\x00", b"\x01"):
        raise ValueError("it does not begin as a PLINK .bed does, with the bytes 6c 1b 01")
    if head[2] == 0:
        raise ValueError("it is in the old sample-major layout: rewrite it with plink --make-bed")
    bim, fam = (_lines(file.with_suffix(suffix)) for suffix in (".bim", ".fam"))
    stride, size = -(-len(fam) // 4), file.stat().st_size
    if size != 3 + stride * len(bim):
        raise ValueError(
            f"its size is {size:,} bytes, but {len(fam):,} samples (.fam) and {len(bim):,} variants (.bim) "
            f"need {3 + stride * len(bim):,}: is it cut short, or from another set?"
        )
    times = Counter(fields[1] for fields in bim)
    variants = [
        (
            name if name != "." and times[name] == 1 else ":".join([part, place, *sorted([one, other])]),
            one,
            other,
        )
        for part, name, _, place, one, other in bim
    ]
    samples = [(fields[0].strip('"'), fields[1].strip('"'), fields[5]) for fields in fam]
    return FileSet(np.memmap(file, np.uint8, "r", 3, (len(bim), stride)), variants, samples)


def _lines(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        lines = [fields for fields in map(str.split, file) if fields]
    for number, fields in enumerate(lines, start=1):
        if len(fields) != 6:
            raise ValueError(f"line {number} of {path.name} has {len(fields)} fields, where 6 are expected")
    if not lines:
        raise ValueError(f"{path.name} is empty")
    return lines
