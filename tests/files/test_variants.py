"""Variants, samples and missing values, as PLINK has them."""

import shutil
import subprocess

import fpa_rs
import genotypes
import numpy as np
import pandas as pd
import pytest
from fpa_rs import load
from numpy.testing import assert_allclose, assert_array_equal

CALLS, NAMES = genotypes.calls(30, 6), [f"rs{j}" for j in range(6)]
A = genotypes.filled(CALLS)
B = A @ [2, -2, 1, 3, -1, 2] + 10


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def bed(tmp_path):
    return lambda stem, calls=CALLS, **more: genotypes.write(
        tmp_path / stem, calls, **{"names": NAMES} | more
    )


@pytest.fixture
def table(tmp_path):
    def table(*lines, name="t.txt"):
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    return table


def test_new_variants_are_aligned_with_the_old(bed):
    data, calls = load(bed("old")), CALLS[:9, ::-1].copy()
    calls[:, 1] = 2 - calls[:, 1]
    new = load(bed("new", calls, names=NAMES[::-1], alleles=["A G", "G A", *["a g"] * 4]), like=data)
    assert (new.names, new.alleles) == (data.names, data.alleles) and "1 variant" in new.notes[0]
    assert_allclose(np.asarray(new.A), A[:9])
    assert isinstance(load(bed("old"), like=data).A._packed, np.memmap)
    with pytest.raises(ValueError, match="lack 1 of the model's variants: 'rs5'"):
        load(bed("few", CALLS[:, :5]), like=data)


def fitted(files):
    model = fpa_rs.fit(files, lam=1e-9, tol=1e-3)
    assert_allclose(model.predict(files), B, atol=1e-5)
    return model


def test_one_name_on_two_chromosomes(bed):
    one, two = (
        bed(f"chr{c}", CALLS[:, 3 * c - 3 : 3 * c], phenotypes=B, places=[(c, j) for j in range(3)])
        for c in (1, 2)
    )
    model = fitted([one, two])
    assert len(set(model.features)) == 6
    assert_allclose(model.predict([two, one]), B, atol=1e-5)
    with pytest.raises(ValueError, match="lack 3"):
        model.predict(two)


def test_variants_that_nothing_tells_apart_go_by_their_order(bed):
    fitted([bed(stem, calls, phenotypes=B) for stem, calls in (("a", CALLS[:, :3]), ("b", CALLS[:, 3:]))])


@pytest.mark.parametrize("is_in_training", [False, True])
def test_a_name_that_only_one_cohort_has_twice(is_in_training, bed):
    other = np.zeros((30, 1))
    twice = {
        "names": ["rs0", *NAMES],
        "alleles": ["T G", *["A G"] * 6],
        "places": [(1, 0), *((1, j) for j in range(6))],
    }
    files = bed("once", phenotypes=B), bed("twice", np.hstack([other, CALLS]), phenotypes=B, **twice)
    assert_allclose(fitted(files[is_in_training]).predict(files[not is_in_training]), B, atol=1e-5)


def test_a_variant_that_was_never_called_counts_as_its_mean(bed):
    model, calls = fitted(bed("old", phenotypes=B)), CALLS.copy()
    calls[:, 0] = np.nan
    new = bed("new", calls, alleles=["0 0", *["A G"] * 5])
    assert_allclose(model.predict(new), B + 2 * (A[:, 0].mean() - A[:, 0]), atol=1e-5)


def test_another_build_and_no_ids(bed):
    model = fitted(bed("old", phenotypes=B))
    assert_allclose(model.predict(bed("moved", places=[("chr1", 100 + j) for j in range(6)])), B, atol=1e-5)
    assert_allclose(model.predict(bed("bare", names=["."] * 6)), B, atol=1e-5)
    with pytest.raises(ValueError, match=r"needs \.bed files"):
        model.predict(pd.DataFrame(A, columns=NAMES))


@pytest.mark.parametrize(
    ("head", "key"),
    [("#IID", "s{0}"), ("FID IID", "f{0} s{0}"), ("#FID\tIID", "f{0}\ts{0}"), ("person", "s{0}")],
)
def test_missing_codes_hold_in_every_layout(head, key, bed, table):
    cells = ["1 -9 u", "2 3 NONE", "0 4 v", "-9 5 u", "2 6 v", "1 7 u"]
    lines = [f"{head} ill age site", *(f"{key.format(i)} {row}" for i, row in enumerate(cells))]
    file = table(*(line.replace(" ", "\t" if "\t" in head else " ") for line in lines))
    data = load(bed("g", CALLS[:6]), covariates=file, target="ill", missing="drop")
    assert data.sample_weight.tolist() == [0, 0, 0, 0, 1, 1] and data.names[:3] == ["age", "site=u", "site=v"]
    assert all(
        code in " ".join(data.notes) for code in ("-9 in 'age'", "NONE in 'site'", "-9 and 0 in 'ill'")
    )


def test_a_fam_of_zeros_has_no_phenotypes(bed):
    data = load(bed("g", phenotypes=[0] * 30))
    assert data.b is None and "no phenotypes" in data.notes[0]
    assert load(bed("g", phenotypes=[0, 1] * 15)).b.tolist() == [0, 1] * 15


def test_the_id_columns_name_says_what_to_join_on(bed, table):
    file = bed("g", CALLS[:6], samples=[f"{i + 1} {i + 2}" for i in range(6)])
    by_iid = table("#IID y", *(f"{i} {i}.5" for i in range(1, 7)))
    assert_array_equal(load(file, target=by_iid).b, [2.5, 3.5, 4.5, 5.5, 6.5, np.nan])
    both = table("FID IID age y", *(f"{i + 1} {i + 2} {i} {i}.5" for i in range(6)))
    data = load(file, covariates=both, target="y", id="IID")
    assert data.names == ["age", *NAMES] and data.b[0] == 0.5


@pytest.mark.parametrize("header", [["FID IID sex"], []])
def test_a_spaced_table_that_is_all_text(header, bed, table):
    data = load(
        bed("g", CALLS[:4]), covariates=table(*header, *(f"f{i} s{i} {'mf'[i % 2]}" for i in range(4)))
    )
    assert np.asarray(data.A)[:, :2].tolist() == [[0, 1], [1, 0]] * 2


def unusual(bed):
    file = bed("g", phenotypes=B, places=[(1, -5 if j == 2 else j + 1) for j in range(6)])
    bim, fam = file.with_suffix(".bim"), file.with_suffix(".fam")
    bim.write_text(bim.read_text().replace(" 0 ", " "))
    fam.write_text(fam.read_text().replace("\n", " 77\n"))
    return file


def test_files_that_plink_reads(bed):
    data = load(unusual(bed))
    assert data.names == NAMES[:2] + NAMES[3:] and "negative position" in data.notes[0]
    assert_allclose(np.column_stack([np.asarray(data.A), data.b]), np.column_stack([np.delete(A, 2, 1), B]))


def test_several_tables_of_covariates_and_picked_variants(bed, table):
    ages = table("IID,age,y", *(f"s{i},{i},{B[i]}" for i in range(30)), name="a.csv")
    sites = pd.DataFrame({"IID": [f"s{i}" for i in range(30)], "site": list("uvw") * 10})[::-1]
    data = load(bed("g"), covariates=[ages, sites], target="y")
    assert data.names == ["age", "site=u", "site=v", "site=w", *NAMES] and data.alleles[3:5] == [
        None,
        ("A", "G"),
    ]
    assert_allclose(np.asarray(data.A)[:3, :4], np.column_stack([range(3), np.eye(3)]))
    assert_allclose(
        np.asarray(load(bed("g"), covariates=[sites, ages], target=False, like=data).A), np.asarray(data.A)
    )
    data = load(bed("g"), covariates=[ages, sites], target="y", features=["rs4", "age", "rs1"])
    assert data.names == ["age", "rs4", "rs1"]
    assert_allclose(np.asarray(data.A)[:, 1:], A[:, [4, 1]])
    for options, message in (
        ({"features": ["rs9"]}, "variant 'rs9' is not there"),
        ({"covariates": [ages, sites], "ignore": "agee"}, "Is it 'age'"),
        ({"covariates": [ages, sites], "target": "z"}, "target 'z' is not there"),
        ({"covariates": [ages, ages]}, "have a column 'age'"),
    ):
        with pytest.raises(ValueError, match=message):
            load(bed("g"), **options)


def plink(program, *words):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")
    subprocess.run([program, "--bfile", "g", *words, "--out", "out"], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("program", "words"),
    [("plink1.9", ["--keep-allele-order", "--recode", "A"]), ("plink2", ["--export", "A"])],
)
def test_plink_reads_the_same_counts(program, words, bed):
    data = load(unusual(bed))
    plink(program, *words)
    theirs = pd.read_csv("out.raw", sep=r"\s+")
    counts = theirs.iloc[:, 6:]
    assert [name[:-2] for name in counts] == data.names
    counts = np.where([name.endswith("_A") for name in counts], counts, 2 - counts)
    assert_allclose(np.asarray(data.A), genotypes.filled(counts))
    assert_allclose(data.b, theirs.PHENOTYPE, rtol=1e-5)


def test_plink_finds_the_same_values_missing(bed, table):
    rows = ["1 -9 u", "2 3 NONE", "0 4 v", "-9 5 u", "2 6 v", "1 NA u", "1 8 v"]
    file = table("#IID ill age site", *(f"s{i} {row}" for i, row in enumerate(rows)))
    ours = load(
        bed("g", CALLS[:7], samples=[f"0 s{i}" for i in range(7)]),
        covariates=file,
        target="ill",
        missing="drop",
    )
    words = ["--pheno", file.name, "--pheno-name", "ill", "--covar", file.name, "--covar-name", "age,site"]
    plink("plink2", "--no-psam-pheno", *words, "--require-pheno", "--require-covar", "--write-samples")
    theirs = pd.read_csv("out.id", sep="\t").iloc[:, -1]
    assert ours.ids[ours.sample_weight > 0].tolist() == theirs.tolist()


def test_an_insertion_and_a_deletion_at_one_place(bed):
    about = {"names": [".", ".", *NAMES[2:]], "places": [(1, max(j, 1)) for j in range(6)], "phenotypes": B}
    model = fitted(bed("old", alleles=["A AT", "AT A", *["A G"] * 4], **about))
    new = bed("new", CALLS[:, [1, 0, 2, 3, 4, 5]], alleles=["AT A", "A AT", *["A G"] * 4], **about)
    assert_allclose(model.predict(new), B, atol=1e-5)
    about |= {"names": about["names"][1:], "places": about["places"][1:]}
    with pytest.raises(ValueError, match="lack 1"):
        model.predict(bed("one", CALLS[:, 1:], alleles=["AT A", *["A G"] * 4], **about))


def test_a_frames_leftover_index_names_no_sample(bed):
    file = bed("g", samples=[f"0 {i}" for i in range(1, 31)])
    frame = pd.DataFrame({"eid": range(1, 33), "age": np.arange(32.0)}).sample(frac=1, random_state=0)
    data = load(file, covariates=frame)
    assert data.names[:2] == ["age", "rs0"] and np.asarray(data.A)[:, 0].tolist() == list(range(30))


def test_each_table_keeps_its_own_missing_values(bed, table):
    lands = pd.DataFrame({"IID": ["s0", "s1", "s2"], "land": ["NA", "ZA", "NA"]})
    files = [table("IID,dose", "s0,1", "s1,NA", "s2,-9.00"), lands]
    data = load(bed("g", CALLS[:3]), covariates=files, categorical="dose", missing="mean")
    assert data.names[:4] == ["dose=1", "dose=(missing)", "land=NA", "land=ZA"]
    with pytest.raises(ValueError, match=r"missing value.*Took -9 in 'dose'"):
        load(bed("g", CALLS[:3]), covariates=files)
