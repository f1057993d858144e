"""PLINK's file sets: genotypes in a `.bed`, variants in a `.bim` and samples in a `.fam`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from . import limits
from .source import head_of
from .variants import Matches, Variant

_MARK = b"\x6c\x1b"
#: A byte of four missing calls; and for each byte, that with its two kinds of homozygote exchanged.
_UNCALLED = 0x55
_SWAPPED: Any = np.sum(
    [np.array([3, 1, 2, 0])[np.arange(256) >> bit & 3] << bit for bit in (0, 2, 4, 6)], 0, np.uint8
)
#: Variants of more bytes than this are not copied just to join their runs, unless those are too many.
_SMALL_COPY, _MOST_RUNS = 64e6, 256


class FileSet(NamedTuple):
    #: The bytes of each variant, still on the disk.
    packed: Array
    variants: list[Variant]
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
    bim, fam = _lines(file.with_suffix(".bim"), 5), _lines(file.with_suffix(".fam"), 6)
    stride, size = -(-len(fam) // 4), file.stat().st_size
    if size != 3 + stride * len(bim):
        raise ValueError(
            f"its size is {size:,} bytes, but {len(fam):,} samples (.fam) and {len(bim):,} variants (.bim) "
            f"need {3 + stride * len(bim):,}: is it cut short, or from another set?"
        )
    variants = []
    for number, fields in enumerate(bim, start=1):
        chromosome, name, *_, position, allele, other = fields[:6]  # The genetic distance may be left out.
        try:
            variants.append(Variant(name, allele, other, name, chromosome, int(float(position))))
        except (ValueError, OverflowError):
            raise ValueError(f"line {number} of {file.stem}.bim has {position!r} for a position") from None
    samples = [(fields[0].strip('"'), fields[1].strip('"'), fields[5]) for fields in fam]
    return FileSet(np.memmap(file, np.uint8, "r", 3, (len(bim), stride)), variants, samples)


def _lines(path: Path, least: int) -> list[list[str]]:
    """As in PLINK, further fields are passed over."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        lines = [fields for fields in map(str.split, file) if fields]
    if not lines:
        raise ValueError(f"{path.name} is empty")
    due = max(least, min(len(lines[0]), 6))
    for number, fields in enumerate(lines, start=1):
        if len(fields) < due or len(fields) > due == 5:
            raise ValueError(
                f"line {number} of {path.name} has {len(fields)} fields, where {due} are expected"
            )
    return lines


def packed_parts(sets: Sequence[FileSet], chosen: Matches, samples: slice) -> list[Array]:
    """Some `samples` of the `chosen` variants, which are numbered through all the sets.

    They stay on the disk if they are whole runs that need no change. Otherwise they are copied, still packed.
    """
    places, starts = chosen.places, np.cumsum([0, *(len(each.packed) for each in sets)])
    files = starts.searchsorted(places, "right") - 1
    firsts = np.flatnonzero((np.diff(places, prepend=-2) != 1) | (np.diff(files, prepend=-1) != 0))
    is_large = len(places) * sets[0].packed.shape[1] > _SMALL_COPY
    if (
        len(places)
        and len(firsts) <= len(sets) + _MOST_RUNS * is_large
        and not (chosen.is_swapped | chosen.is_uncalled).any()
    ):
        runs = zip(
            files[firsts],
            places[firsts] - starts[files[firsts]],
            np.diff([*firsts, len(places)]),
            strict=True,
        )
        return [sets[file].packed[start : start + length, samples] for file, start, length in runs]
    width = sets[0].packed[:0, samples].shape[1]
    limits.check_memory(2 * len(places) * width)
    copy = np.empty((len(places), width), np.uint8)
    for file, each in enumerate(sets):
        copy[files == file] = each.packed[places[files == file] - starts[file], samples]
    copy[chosen.is_swapped], copy[chosen.is_uncalled] = _SWAPPED[copy[chosen.is_swapped]], _UNCALLED
    return [copy]
