"""`fpa-rs complete`, and `predict` on pairs."""

import json

import fpa_rs
import numpy as np
import pandas as pd
import pytest
from fpa_rs import matrix
from numpy.testing import assert_allclose

random = np.random.default_rng(0)
FULL = 3 + random.standard_normal((30, 2)) @ random.standard_normal((2, 20))
ROWS, COLUMNS = (random.random(FULL.shape) < 0.6).nonzero()
M = np.full(FULL.shape, np.nan)
M[ROWS, COLUMNS] = FULL[ROWS, COLUMNS]
TABLE = pd.DataFrame(
    {"user": [f"{row:03}" for row in ROWS], "film": [f"film {j}" for j in COLUMNS], "stars": M[ROWS, COLUMNS]}
)


@pytest.fixture
def run(command):
    TABLE.assign(when="today").to_csv("seen.csv", index=False)
    return command


def test_pairs_are_matched_by_name_and_unseen_labels_get_the_offsets(run):
    facts = json.loads(run("complete seen.csv --lam 0.5 --tol 1e-10 --out m --json").out)
    best = matrix.complete(M, 0.5, offsets=True, tol=1e-10)
    assert (facts["rows"], facts["columns"], facts["entries"]) == (30, 20, len(ROWS))
    assert facts["objective"] == pytest.approx(best.objective) and facts["rank"] == len(best.s)
    pairs = {"film": ["film 3", "film 3", "new", "new"], "user": ["007", "7", "002", "x"]}
    pd.DataFrame(pairs).to_csv("pairs.csv", index=False)
    shown = run("predict m pairs.csv")
    rest = best.intercept + np.array([best.column_offsets[3], best.row_offsets[2], 0])
    assert_allclose(np.array(shown.out.split(), float), [best.X[7, 3], *rest], atol=1e-4)
    assert "2 of 4 pairs have a row" in shown.err and "2 of 4 pairs have a column" in shown.err


@pytest.mark.parametrize("name", ["t.tsv", "t.parquet", "t.npy"])
def test_other_formats_and_files_without_a_header(run, name):
    table = TABLE.assign(user=ROWS + 1, film=COLUMNS + 1)
    table.to_csv("t.tsv", sep="\t", header=False, index=False)
    table.to_parquet("t.parquet")
    np.save("t.npy", table.to_numpy(float))
    assert f"{len(ROWS)} entries" in run(f"complete {name} --out m").out
    assert_allclose(np.array(run(f"predict m {name}").out.split(), float), TABLE.stars, atol=0.2)


def test_asking_for_no_features_keeps_the_first_row(tmp_path):
    (tmp_path / "t.csv").write_text("5,2,3\n2,2,4\n")
    assert fpa_rs.load(tmp_path / "t.csv", features=[]).b.tolist() == [3, 4]


def test_bad_tables_and_flags_are_named(run):
    pd.concat([TABLE, TABLE[:1]]).to_csv("twice.csv", index=False)
    assert f"line 2 and line {len(TABLE) + 2} are both for ('000'" in run("complete twice.csv", 2).err
    TABLE.to_csv("indexed.csv")
    assert "30 (user) x 20 (film)" in run("complete indexed.csv --lam 1").out
    assert "'when'" in run("complete seen.csv --value when", 2).err
    run("complete indexed.csv --row user --column film --value stars --lam 1 --out m")
    assert "--probability is not for" in run("predict m seen.csv --probability", 2).err
    assert "would overwrite" in run("complete seen.csv --out seen.csv", 2).err
    assert "three different" in run("complete seen.csv --row stars", 2).err
    with np.load("m") as whole:
        np.savez("cut", **{**whole, "row_offsets": whole["row_offsets"][:1]})
    assert "damaged" in run("predict cut.npz seen.csv", 2).err


def test_pairs_of_words_with_no_header_keep_their_first(run, tmp_path):
    (tmp_path / "t.csv").write_text("x,a,1\ny,a,2\nx,b,3\ny,b,5\nz,a,1\n")
    (tmp_path / "pairs.csv").write_text("x,a\ny,b\n")
    run("complete t.csv --lam 0.01 --out m")
    assert_allclose(np.array(run("predict m pairs.csv").out.split(), float), [1, 5], atol=0.05)
