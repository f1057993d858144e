"""LIBSVM's text format: a label, then `index:value` pairs."""

import itertools
import math
import re
from collections import Counter

import numpy as np
from scipy import sparse

from .. import _native
from .._base.types import Array
from .._matrices.sparse import transposed
from .._parallel.layout import Layout
from .._parallel.threads import team_of
from . import limits
from .dataset import Dataset
from .names import TARGET_NAMES, Numbers
from .request import Request
from .sharing import shared
from .text import Text

_PAIRS = r"(?:\s*qid:\d+)?((?:\s*(?<![^\s])\d+:\s*[^\s:,;]+)*+)\s*"
#: The labels, of which a line should have one; and the pairs.
_LINE = re.compile(r"\s*((?:[^\s:,]+,\s*)*[^\s:,]+(?=\s|$))?" + _PAIRS, re.ASCII)
#: The bytes that reading takes at its peak, for each column and for each entry.
_COLUMN_BYTES, _ENTRY_BYTES = 40, 22


def recognises(lines: list[str], request: Request) -> bool:
    """Whether a good share of these lines are pairs. A damaged one is for this reader to report."""
    lines = [
        line for line in (line.partition("#")[0].strip() for line in lines) if ":" in line or " " in line
    ]
    lines = [line if len(line) < 5000 else line[:5000].rpartition(" ")[0] for line in lines]
    pairs = [match[2].strip() for match in map(_LINE.fullmatch, lines) if match and match[2]]
    if all(re.fullmatch(r"[012]?\d:[0-5]\d", text) for text in pairs):  # Times of day, or nothing.
        has_header = bool(lines) and ":" not in lines[0]
        if has_header or request.delimiter or not pairs or any(re.search(r"^0\d|:0", text) for text in pairs):
            return False
    return 3 * len(pairs) >= len(lines)


def read(text: Text, request: Request) -> Dataset:
    """Collective."""
    if request.features is not None:
        raise ValueError("a LIBSVM file has no names by which to match its columns")
    is_labels = all(str(target).lower() in TARGET_NAMES for target in request.targets or ())
    if (
        request.ignore
        or request.beside
        or request.categorical
        or isinstance(request.id, (str, int))
        or not is_labels
    ):
        raise ValueError(
            "a LIBSVM file's target is its labels, and it has no named columns to choose or ignore"
        )
    if request.transpose:
        raise ValueError("a LIBSVM file has a line for each row, and cannot be transposed")
    ranks, (b, lengths, *held) = request.ranks, _parsed(text, request, text.is_plain())
    rows = Layout(ranks, len(b))
    if rows.total == 0:
        raise ValueError("it has no rows")
    has_zero, last = map(max, ranks.share(held[0].min(initial=1) == 0, held[0].max(initial=0)))
    base = int(not has_zero) if request.index_base is None else request.index_base
    if has_zero and base == 1:
        raise ValueError("it has an index 0, but columns were to be numbered from 1")
    width = int(last) + 1 - base if request.width is None else request.width
    limits.check_memory(_COLUMN_BYTES * max(width, last) + _ENTRY_BYTES * len(held[0]), 12 * len(held[0]))
    kind = np.int32 if len(held[0]) < 2**31 else np.int64
    held = [held.pop(), held.pop().astype(kind, copy=False)]
    held[1] -= base
    starts = np.append(0, lengths.cumsum()).astype(kind)
    A = transposed(held, starts, max(width, int(last) + 1 - base), team_of(ranks, None), sparse.csc_matrix)
    has_labels = request.targets != () and bool(ranks.most(not np.isnan(b).all()))
    if has_labels and np.isnan(b).any():
        raise ValueError(f"row {rows.start + np.isnan(b).argmax() + 1} has no label, though others do")
    A, names = A if A.shape[1] == width else A[:, :width], Numbers(range(base, base + width))
    own = Dataset(A, b if has_labels else None, names, range(width), "label" if has_labels else None, base)
    return shared(own, request)


def _parsed(text: Text, request: Request, is_plain: bool, is_rewritten: bool = False) -> list[Array]:
    """Collective: this rank's labels, its rows' lengths, and their indices and values."""
    ranks = request.ranks
    if is_plain:
        share = text.share(request.skip + 1, ranks)
        found, count = _native.read_libsvm(share, limits.MOST_COLUMNS, team_of(ranks, None))
        refused = min(
            ranks.share(request.skip + Layout(ranks, count).start + count if found is None else math.inf)[0]
        )
        if found is not None and refused == math.inf:
            return list(found)
        content = next(itertools.islice(text.lines(), int(refused), None), "").partition("#")[0].strip()
        if (fault := _fault(content)) or is_rewritten:
            raise ValueError(f"line {refused + 1:.0f}{fault or _malformed(content)}")
    with text.rewritten(text.lines()) as plain:
        return _parsed(plain, request, True, True)


def _malformed(content: str) -> str:
    return f" is not one numeric label and then index:value pairs: {content[:60]!r}"


def _fault(content: str) -> str | None:
    if not (match := _LINE.fullmatch(content)):
        return _malformed(content)
    if "," in (match[1] or ""):
        return f" has several labels ({match[1][:30]!r}), where one is expected: make a file for each"
    try:
        pairs = [(int(index), float(value)) for index, value in re.findall(r"(\d+):\s*(\S+)", match[2])]
        if not math.isfinite(float(match[1] or 0)):
            return _malformed(content)
    except ValueError:
        return _malformed(content)
    times = Counter(index for index, _ in pairs)
    for index, value in pairs:
        if index > limits.MOST_COLUMNS:
            return f": index {index} is too large: the size limit is {limits.MOST_COLUMNS:,} columns"
        if not math.isfinite(value):
            return f": index {index} has a value that is missing or not finite"
        if times[index] > 1:
            return f": index {index} is a duplicate: give each index once in a line"
    return None
