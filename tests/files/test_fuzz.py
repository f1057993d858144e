"""Seeded random files: sound ones agree with other readers, and damaged ones never do worse than refuse."""

import csv
import io

import numpy as np
import pytest
from fpa_rs import load
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

WORDS = ["plain", "with space", 'a "quote"', "a,b;c|d", "größe", "two\nlines"]


def table(random, rows):
    """A file with its numbers and its words."""
    numbers = random.standard_normal((rows, 3)) * 10.0 ** random.integers(-8, 9, (rows, 3))
    words, text = random.choice(WORDS[: random.integers(1, 7)], rows), io.StringIO()
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item()
    marks = {
        "delimiter": random.choice([*",;\t|"]).item(),
        "lineterminator": random.choice(["\n", "\r\n"]).item(),
    }
    body = [[*row, word] for row, word in zip(numbers.tolist(), words, strict=True)]
    csv.writer(text, quoting=quoting, **marks).writerows([["a", "b", "c", "y"], *body])
    return text.getvalue().encode(), numbers, [word.replace("\n", " ") for word in words]


def pairs(random, rows):
    A, file = sparse.random(rows, 40, 0.2, "csr", random_state=random.integers(1000)), io.BytesIO()
    dump_svmlight_file(A, random.integers(3, size=rows), file, zero_based=False)
    return file.getvalue()


@pytest.mark.parametrize("seed", range(12))
def test_sound_files_of_many_pieces(seed, tmp_path):
    random, file = np.random.default_rng(seed), tmp_path / "data"
    content, numbers, words = table(random, 9000)
    file.write_bytes(content[: -(seed % 2) or None])
    data = load(file)
    assert_array_equal(data.A, numbers)
    assert data.b.tolist() == words
    file.write_bytes(pairs(random, 4000))
    (A, b), data = load_svmlight_file(file), load(file)
    assert (A != data.A).nnz == 0 and (b == data.b).all() and data.A.has_canonical_format


@pytest.mark.parametrize("kind", ["table", "pairs"])
def test_damaged_files(kind, tmp_path):
    random, file, read = np.random.default_rng(0), tmp_path / "data", 0
    for _ in range(600):
        content = bytearray(table(random, 8)[0] if kind == "table" else pairs(random, 6))
        for at in random.integers(len(content), size=random.integers(1, 4)):
            content[at : at + random.integers(3)] = bytes([random.choice(list(b'",;:\t\r\n #.-e09\0\xff'))])
        file.write_bytes(content)
        try:
            data = load(file, missing=random.choice(["error", "drop", "mean"]).item())
        except ValueError as error:
            assert "changed while" not in str(error), content
            continue
        A = data.A.toarray() if sparse.issparse(data.A) else data.A
        assert np.isfinite(A).all() and A.shape == (len(A if data.b is None else data.b), len(data.names))
        read += 1
    assert read > 50
