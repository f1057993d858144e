"""LIBSVM's text format: a label, then `index:value` pairs."""

import itertools
import re
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._base.types import Array, Floats
from . import limits
from .dataset import TARGET_NAMES, Dataset, Numbers, Request
from .source import Text

_LINE = re.compile(r"\s*([^\s:]+(?=\s|$))?(?:\s*qid:\d+)?((?:\s*(?<![^\s])\d+:[^\s:_]+)*+)\s*", re.ASCII)
_BATCH = 1 << 20
#: The bytes that reading takes at its peak, for each column and for each entry.
_COLUMN_BYTES, _ENTRY_BYTES = 40, 36


def recognises(lines: list[str]) -> bool:
    """Whether a good share of these lines are pairs, after at most a label."""
    lines = [line for line in (line.partition("#")[0] for line in lines) if line.strip()]
    paired = [re.match(r"\s*([^\s:]+\s+)?(qid:\d+\s+)?-?\d+:[^\s:,;]*(\s|$)", line) for line in lines]
    # A damaged line among sound ones is for this reader to report. Times of day are not pairs.
    sound = sum(bool(re.match(r"\s*[+-]?[\d.]+\s+\d+:\S+\s+\d+:", line)) for line in lines)
    return any(paired) and (
        (3 * sound >= len(lines) and bool(_LINE.fullmatch(lines[-1])))
        or all(
            match or len(line.split()) == 1 or ":" in line for match, line in zip(paired, lines, strict=True)
        )
    )


def read(text: Text, request: Request) -> Dataset:
    if request.features is not None:
        raise ValueError("a LIBSVM file has no names by which to match its columns")
    if request.ignore or not (request.target in (None, False) or str(request.target).lower() in TARGET_NAMES):
        raise ValueError(
            "a LIBSVM file's target is its labels, and it has no named columns to choose or ignore"
        )
    # Several ranks read the file twice, first to count, so that none holds the others' columns.
    held = list(_batches(text)) if request.ranks.size == 1 else None
    counts, entries = np.zeros(1, np.int64), 0
    for _, batch in held or _batches(text):
        entries += batch.nnz
        limits.check_memory(_COLUMN_BYTES * batch.shape[1] + _ENTRY_BYTES * entries / request.ranks.size)
        counts = np.pad(counts, (0, max(0, batch.shape[1] - len(counts))))
        counts[: batch.shape[1]] += np.bincount(batch.indices, minlength=batch.shape[1])
    base = int(counts[0] == 0) if request.index_base is None else request.index_base
    if counts[0] and base == 1:
        raise ValueError("it has an index 0, but columns were to be numbered from 1")
    width = len(counts) - base if request.width is None else request.width
    own = request.share(width, np.pad(counts[base:], (0, width))[:width])

    labels, parts = [], []
    for batch_labels, batch in held or _batches(text):
        batch.resize(batch.shape[0], max(batch.shape[1], base + width))
        labels.append(batch_labels)
        parts.append(batch[:, base + own.start : base + own.stop])
    b = np.concatenate(labels)
    if len(b) == 0:
        raise ValueError("it has no rows")
    has_labels = request.target is not False and not np.isnan(b).all()
    if has_labels and np.isnan(b).any():
        raise ValueError(f"row {np.isnan(b).argmax() + 1} has no label, though others do")
    names, A = Numbers(range(base + own.start, base + own.stop)), sparse.vstack(parts, format="csc")
    return Dataset(A, b if has_labels else None, names, own, "label" if has_labels else None, base)


def _batches(text: Text) -> Iterator[tuple[Floats, Any]]:
    labels, lines, ends, numbers = array("d"), [], [0], array("d")
    for line, content in itertools.chain(enumerate(text.lines(), start=1), [(0, "")]):
        if content := content.partition("#")[0].strip():
            match = _LINE.fullmatch(content)
            try:
                if match is None or (match[1] and not np.isfinite(float(match[1]))):
                    raise ValueError
                labels.append(float(match[1] or "nan"))
                numbers.extend(map(float, match[2].replace(":", " ").split()))
            except ValueError:
                raise ValueError(
                    f"line {line} is not one numeric label and then index:value pairs: {content[:60]!r}"
                ) from None
            lines.append(line)
            ends.append(len(numbers) // 2)
        if line == 0 or len(numbers) + len(labels) >= _BATCH:
            yield np.array(labels), _matrix(np.array(numbers), np.array(ends), lines)
            labels, lines, ends, numbers = array("d"), [], [0], array("d")


def _matrix(numbers: Floats, ends: Array, lines: list[int]) -> Any:
    indices, values = numbers[::2], numbers[1::2]

    def refuse(faults: Array, message: str) -> None:
        if faults.any():
            entry = faults.argmax()
            raise ValueError(
                f"line {lines[ends.searchsorted(entry, 'right') - 1]}: index {indices[entry]:.0f} {message}"
            )

    refuse(indices > limits.MOST_COLUMNS, f"is too large: the size limit is {limits.MOST_COLUMNS:,} columns")
    refuse(~np.isfinite(values), "has a value that is missing or not finite")
    batch = sparse.csr_matrix(
        (values.copy(), indices.astype(np.int32), ends), (len(lines), int(indices.max(initial=0)) + 1)
    )
    batch.sort_indices()
    indices, is_first = batch.indices, np.isin(np.arange(len(values)), ends)
    refuse((np.diff(indices, prepend=-1) == 0) & ~is_first, "is a duplicate: give each index once in a line")
    return batch
