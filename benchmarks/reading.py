"""`load` against polars and scikit-learn, on generated files and on Linux."""

import tempfile
from pathlib import Path

import fpa_rs
import numpy as np
import polars
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from .suite.big_data import extra_memory
from .suite.problems import best_time, text


def main() -> None:
    random = np.random.default_rng(0)
    tables = {
        "tall": lambda: random.standard_normal((450_000, 20)),
        "tall, short cells": lambda: random.integers(100, size=(1_000_000, 20)),
        "wide": lambda: random.standard_normal((450, 20_000)),
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data"
        for name in [*tables, "LIBSVM"]:
            if name in tables:
                polars.DataFrame(tables[name]()).write_csv(file)
            else:
                dump_svmlight_file(text(60_000, 100_000, 100), np.ones(60_000), str(file))
            theirs = best_time(
                lambda peer=polars.read_csv if name in tables else load_svmlight_file: peer(file), 3
            )
            ours, A = best_time(lambda: fpa_rs.load(file), 3), fpa_rs.load(file).A
            size = A.nbytes if name in tables else A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
            peak = extra_memory(lambda: fpa_rs.load(file)) / size
            print(
                f"{name:18} {file.stat().st_size / 1e6:4.0f} MB: {ours:.2f} s, the peer {theirs:.2f} s; "
                f"peak memory {peak:.2f} times the result"
            )


if __name__ == "__main__":
    main()
