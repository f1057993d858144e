"""PLINK files, read in place, give what their decoded counts do."""

import pickle

import fpa_rs
import genotypes
import numpy as np
import pytest
from fpa_rs import load, solve
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

CALLS = genotypes.calls(103, 40)
A = genotypes.filled(CALLS)
B = A[:, :4] @ [1, -1, 2, 1] + np.random.default_rng(1).standard_normal(103)


@pytest.mark.parametrize("rows", [1, 4, 31, 32, 33, 103])
def test_entries_and_products(rows, tmp_path):
    calls = np.nan_to_num(CALLS[:rows]) if rows < 5 else CALLS[:rows]
    data, A = load(genotypes.write(tmp_path / "g", calls)), genotypes.filled(calls)
    G = pickle.loads(pickle.dumps(data)).A
    assert isinstance(G, fpa_rs.Genotypes) and data.b is None and data.alleles[0] == ("A", "G")
    assert_allclose(G.toarray(), A)
    assert_allclose(data.A @ B[:40], A @ B[:40])
    assert_allclose(B[:rows] @ data.A[:, 3:9], B[:rows] @ A[:, 3:9])


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("standardize", [False, True])
def test_stacked_matrices_solve_as_one(loss, standardize, tmp_path):
    G, age = load(genotypes.write(tmp_path / "g", CALLS)).A, np.linspace(20, 70, 103)
    parts = [age, G[:, :25], sparse.csr_array(A[:, 25:30]), np.asfortranarray(A[:, 30:] > 1), G[:, 30:]]
    whole = np.column_stack([age, A[:, :30], A[:, 30:] > 1, A[:, 30:]])
    options = {"loss": loss, "intercept": True, "standardize": standardize, "tol": 1e-10}
    b, penalty = B if loss == "squared" else np.median(B) < B, fpa_rs.L1(3, np.arange(51) > 0)
    ours, theirs = (solve(X, b, penalty, **options) for X in (fpa_rs.hstack(parts), whole))
    assert_allclose(ours.objective, theirs.objective, rtol=1e-9)
    complete = load(genotypes.write(tmp_path / "complete", A.round())).A
    ours, theirs = (
        fpa_rs.cross_validate(X, b, n_lams=4, lam_ratio=0.1, **options) for X in (complete, A.round())
    )
    assert_allclose(ours.scores, theirs.scores, rtol=1e-4)


def test_phenotypes_and_covariates_are_joined_by_id(tmp_path):
    beds = [
        genotypes.write(tmp_path / name, part) for name, part in (("a", CALLS[:, :9]), ("b", CALLS[:, 9:]))
    ]
    order = np.random.default_rng(0).permutation(103)[:100]
    lines = [f"f{i} s{i} {'NA' if i == order[0] else B[i]} {'mf'[i % 2]}" for i in order]
    (tmp_path / "t.txt").write_text("\n".join(["FID IID height sex", *lines]))
    data = load(beds, covariates=tmp_path / "t.txt", target="height")
    used = np.isin(np.arange(103), order[1:])
    assert_array_equal(data.sample_weight, used)
    assert data.names[:3] == ["sex=f", "sex=m", "a_0"] and len(data.notes) == 3
    assert data.alleles == [None] * 2 + [("A", "G")] * 40
    whole = np.column_stack([np.arange(103) % 2, 1 - np.arange(103) % 2, CALLS])[used]
    whole = genotypes.filled(whole)
    ours = solve(data.A, data.b, 5.0, sample_weight=data.sample_weight, tol=1e-10)
    assert_allclose(ours.objective, solve(whole, B[used], 5.0, tol=1e-10).objective)
    with pytest.raises(ValueError, match="NaN"):
        solve(data.A, data.b, 5.0)
    (tmp_path / "p.txt").write_text("\n".join(line[:-2] for line in lines))
    assert_array_equal(load(beds[0], target=tmp_path / "p.txt").b, data.b)


def test_the_fams_own_phenotypes(tmp_path):
    data = load(genotypes.write(tmp_path / "g", CALLS[:5], [1, 2, 0, -9, 2]))
    assert_array_equal(data.b, [1, 2, np.nan, np.nan, 2])


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".bed", lambda content: content[:-1], "its size is"),
        (".bed", lambda content: content[:2] + b"\0" + content[3:], "sample-major"),
        (".bed", lambda content: b"chr1\t1\t2\n", "does not begin"),
        (".bim", lambda content: content + b"1 x 0 9 A G\n", "41 variants"),
        (".fam", lambda content: b"f s 0\n" + content, "line 1 of g.fam has 3 fields"),
    ],
)
def test_damage_is_named(suffix, damage, message, tmp_path):
    file = genotypes.write(tmp_path / "g", CALLS).with_suffix(suffix)
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "g.bed")


def test_numpy_gets_the_counts(tmp_path):
    G = load(genotypes.write(tmp_path / "g", CALLS)).A
    assert_allclose(np.asarray(G), A)
    assert_allclose(np.array(fpa_rs.hstack([B, G]), np.float32), np.column_stack([B, A]), rtol=1e-6)
