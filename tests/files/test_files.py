"""`load`: every way of saving the same data gives the same numbers, or a message that says why not."""

import bz2
import gzip
import io
import lzma
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from fpa_rs import load
from fpa_rs._files import limits
from numpy.testing import assert_array_equal
from scipy import sparse

A = np.array([[1.5, 0, 1200], [-2.25, 3, 0], [0, 4.5, 7]])
B, NAMES = np.array([1, 0.5, -3]), ["größe", "b c", "z"]
CLEAN = "größe,b c,z,price\n1.5,0,1200,1\n-2.25,3,0,0.5\n0,4.5,7,-3\n"
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return load(tmp_path / "data", **options)

    return read


def written(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def zipped(file, **members):
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def named_rows(header, names):
    return "\n".join([header, *(f"{name},{line}" for name, line in zip(names, LINES[1:], strict=True))])


FRAME = pd.DataFrame(A, columns=NAMES, index=["u", "v", "w"]).assign(price=B)
TABLES = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,\n")},
    **{f"between {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", ", ", " ; ")},
    "spaces": CLEAN.replace("b c", '"b c"').replace(",", "   "),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "declared": "sep=;\n" + EUROPEAN,
    "title": "Prices, in 2020\n\n" + CLEAN,
    "padded title": "Prices;;;\n;;;\n" + EUROPEAN,
    "comments": "# made by hand\n# a, b, c, d\n" + CLEAN,
    "many comments": "# a note\n" * 100 + CLEAN,
    "commented header": "# " + CLEAN,
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in LINES),
    "row names": named_rows('"",' + LINES[0], ['"a, 1"', "b", "c"]),
    "short header": named_rows(LINES[0], "123"),
    "target first": FRAME[["price", *NAMES]].to_csv(index=False),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": written(zipped, data=CLEAN),
    "parquet": written(FRAME.to_parquet),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(read, name):
    data = read(TABLES[name], target=" PRICE")
    assert_array_equal(data.A, A)
    assert_array_equal(data.b, B)
    assert data.names == NAMES and data.target == "price"


def test_choosing_columns(read):
    assert read(CLEAN).target == "price" and read(CLEAN.replace("z", "Label")).target == "Label"
    assert read(CLEAN, target=0, ignore=["Z"]).names == ["b c", "price"]
    assert_array_equal(read(CLEAN, target=False, features=["z", "GRÖSSE"]).A, A[:, [2, 0]])
    assert_array_equal(read("\n".join(LINES[1:])).A, A)
    assert list(read("x,kind\n1,cat\n2, dog \n").b) == ["cat", "dog"]
    assert read("x;y\n1,234;1\n", decimal=",").A == 1.234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("4.5", ""), "line 4, column 'b c': missing value"),
        (CLEAN.replace("0.5", "NA"), "line 3, column 'price': missing value"),
        (CLEAN.replace("4.5", "many"), "line 4, column 'b c': 'many' is text.*ignore"),
        (CLEAN.replace("4.5", "inf"), "line 4"),
        (CLEAN.replace("4.5", "4_5"), "line 4"),
        (CLEAN.replace("4.5", '"4,5"'), "line 4"),
        (CLEAN.replace("4.5,", ""), "line 4 has 3 cells"),
        (CLEAN + "1,2,3,4,5\n", "line 5 has 5 cells"),
        (CLEAN + "Source: a shop\n", "line 5"),
        (CLEAN.replace("price\n", "price\nm,m,kg,EUR\n"), "line 2"),
        (CLEAN.replace("z", "b c"), "'b c' 2 times"),
        ("1,,3\n4,5,6\n7,8,9\n", "line 1.*missing"),
        ("1,oops,3\n4,5,6\n", "line 1 could be a header"),
        ("0,1,2\n0.5,1.5,2.5\n", "line 1 could be a header"),
        ("x;y\n1,234;1\n2,500;2\n", "line 2: '1,234' could be.*decimal"),
        ('x,kind\n1,cat\n2,"dog\n3,cat\n', "line 3.*quotation mark"),
        ('x,kind\n1,"cat\n2,"dog"\n3,"cat"\n', "line 2.*quotation mark"),
        ("cat,1\ndog,1,2,3\ncat,4,5,6\n", "line 1 has missing values"),
        ("cat,,,3\ndog,1,2,3\ncat,4,5,6\n", "line 1 has missing values"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 1 has 2 cells where 4"),
        ("y\n1,5\n2,5\n", "line 1.*header=False"),
        ("400,410,class\n1,2,cat\n4,5,dog\n", "line 1 could be a header"),
        ("400,410,kind\n" + "1,2,cat\n4,5,dog\n" * 2, "line 1 could be a header"),
        ("1\t\t3\t4\n5\t6\t\t8\n", "line 1.*missing"),
        ("a,b\nu,v\nw,x\n", "line 2, column 'a'.*text"),
        ("1 1:2 2:3\n-1 1 3\n1 2:2\n", "line 2 is not one numeric label"),
        ("%%MatrixMarket matrix array integer general\n1 1\n1e3\n", "exponents"),
        ("%%MatrixMarket matrix array real general\n1 1\n2.5.1\n", "'2.5.1'"),
        ("%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 1 5\n", "'1 1 1 5'"),
        (written(np.savez, A=A, b=B.astype(object)), "'b' holds objects"),
        ("#N/A,,3\n4,5,6\n7,8,9\n", "line 1.*missing"),
        ("x,price\n1,$10.25\n2,$7\n", "line 2, column 'price'.*currency"),
        (LINES[0], "no rows"),
        ("", "no rows"),
        (bytes(range(256)), "neither text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (written(zipped, a="1", b="2"), "2 files"),
        (written(FRAME.assign(z=[1, None, 2]).to_parquet), "row 2, column 'z': missing"),
        (written(FRAME.assign(z=list("abc")).to_parquet), "column 'z'.*no category"),
        (written(np.save, A)[:-8], "NumPy array"),
        (written(np.save, np.array([{}])), "NumPy array"),
        (written(np.savez, first=A, second=A), "one matrix"),
        (written(np.savez, A=A, b=B[:2]), "3 rows"),
        ("1 1:1\n1 2:1 2:4\n", "line 2: index 2 is a duplicate"),
        ("1 5000000000:1", "line 1.*size limit"),
        ("1 1:1\n1 2:x\n", "line 2"),
        ("1 1:1\n1 2:nan\n", "line 2"),
        ("1 1:1\n1 -2:1\n", "line 2"),
        ("1,2 1:1\n", "line 1"),
        ("%%MatrixMarket matrix array real general\n900000000 9000000\n", "too large"),
        ("%%MatrixMarket matrix array real general\n1 1\n1,5\n", "','"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "Matrix Market"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_faults_are_located(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_an_unknown_target_gets_a_suggestion(read):
    with pytest.raises(ValueError, match="Is it 'price'"):
        read(CLEAN, target="prize")


def test_bad_options_are_explained(read):
    with pytest.raises(ValueError, match=r"no names.*no file has that name"):
        read("1,2\n3,4\n", target="absent.npy")
    with pytest.raises(ValueError, match="'hex' is not known"):
        read(CLEAN, encoding="hex")


@pytest.mark.parametrize("mark", ["\t", ", "])
def test_spaces_in_classes_do_not_divide_cells(read, mark):
    data = read("a|b|kind\n1|2|Class 1\n4|5|Class 2\n".replace("|", mark))
    assert data.A.tolist() == [[1, 2], [4, 5]] and list(data.b) == ["Class 1", "Class 2"]


def test_first_rows(read):
    assert read("400,410,kind\n1,2,cat\n4,5,dog\n", target="kind").names == ["400", "410"]
    assert list(read("1,2,y\n3,4,n\n5,6,y\n").b) == ["y", "n", "y"]
    assert list(read("Prices, in euros\n1,2,3,4\n5,6,7,8\n", header=False).b) == [4, 8]
    assert list(read("# made by a script\n1 2\n3 4\n").b) == [2, 4]


def test_a_quoted_cell_may_span_lines(read):
    assert list(read("note,x,y\n" + '"one,\ntwo",1,2\n' * 50, ignore="note").b) == [2] * 50


def test_other_forms_of_target(read):
    assert_array_equal(read(SVM, target="Label").b, B)
    assert list(read(written(np.savez, X=A, y=np.array([b"u", b"v", b"u"]))).b) == ["u", "v", "u"]


def test_unpacking_has_a_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    with pytest.raises(ValueError, match="unpacks to more"):
        read(gzip.compress(b"\n" * 10**7))


def matlab_73(file):
    with h5py.File(file, "w", userblock_size=512) as store:
        store["X"], store["Y"] = A.T, B[None]
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file")


SVM = "1 1:1.5 3:1200\n0.5 1:-2.25 2:3\n-3 2:4.5 3:7\n"
MATRICES = {
    "libsvm": SVM,
    "libsvm from 0": SVM.replace("1:", "0:").replace("2:", "1:").replace("3:", "2:"),
    "libsvm untidy": "# note\r\n+1  qid:4\t3:1200 1:1.5 # why: not\r\n\r\n0.5 1:-2.25 2:3 \r\n-3 2:4.5 3:7",
    "libsvm packed": bz2.compress(SVM.encode("utf-8-sig")),
    "npz": written(np.savez_compressed, X=A, y=B, note=np.arange(7)),
    "npz with objects": written(np.savez, X=A, y=B, names=np.array(NAMES, object)),
    "npz of any names": written(np.savez, A, B),
    "matlab": written(scipy.io.savemat, {"A": A, "b": B}),
    "matlab sparse": written(scipy.io.savemat, {"fea": sparse.csc_array(A), "gnd": B[:, None]}),
    "matlab 7.3": written(matlab_73),
}


@pytest.mark.parametrize("name", MATRICES)
def test_matrices_with_targets(read, name):
    data = read(MATRICES[name])
    assert_array_equal(dense(data.A), A)
    assert_array_equal(data.b, B)


MARKET = written(scipy.io.mmwrite, sparse.coo_array(A)).decode()
BARE = {
    "npy": written(np.save, A),
    "npy packed": gzip.compress(written(np.save, A)),
    **{name: written(sparse.save_npz, sparse.csr_array(A).asformat(name)) for name in ("csr", "csc", "coo")},
    "market": MARKET,
    "market untidy": "\n  " + MARKET.replace("\n", "\r\n\r\n"),
    "market dense": written(scipy.io.mmwrite, A),
}


@pytest.mark.parametrize("name", BARE)
def test_bare_matrices(read, name, tmp_path):
    assert read(BARE[name]).b is None
    np.savetxt(tmp_path / "b.txt", B)
    data = read(BARE[name], target=str(tmp_path / "b.txt"))
    assert_array_equal(dense(data.A), A)
    assert_array_equal(data.b, B)
    data = read(BARE[name], target=1)
    assert_array_equal(np.column_stack([dense(data.A), data.b]), A[:, [0, 2, 1]])


def test_libsvm_rows(read):
    assert_array_equal(read("1 3:7 1:2\n-1\n").A.toarray(), [[2, 0, 7], [0, 0, 0]])
    training = read("1 0:2 2:5\n-1 1:3")
    assert_array_equal(read("1 1:4", index_base=training.index_base, width=3).A.toarray(), [[0, 4, 0]])
