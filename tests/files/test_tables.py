"""Tables as people have them: text, gaps, names of rows, and targets in other files."""

import io
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from fpa_rs import load
from launch import in_new_process
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

GAPS = "age,port,fare,y\n20,S,1,0\n,C,2,1\n40,S,3,\n30,,4,1\n10,None,5,0\n5,S,6,1\n"


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="data"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return saved


def test_text_becomes_indicators(saved):
    data = load(saved("sex,class,age,y\nm,3,1,1\nf,1,2,0\nm,10,3,1\n"), target="y", categorical="class")
    assert data.names == ["sex=f", "sex=m", "class=1", "class=3", "class=10", "age"]
    assert data.A.tolist() == [[0, 1, 0, 1, 0, 1], [1, 0, 1, 0, 0, 2], [0, 1, 0, 0, 1, 3]]
    assert data.groups.tolist() == [0, 0, 1, 1, 1, 2] and len(data.notes) == 2
    assert pickle.loads(pickle.dumps(data)).notes == data.notes


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
def test_missing_values(saved, form):
    frame = pd.read_csv(io.StringIO(GAPS), keep_default_na=False, na_values=[""])
    file = saved("", f"data.{form}")
    {"csv": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}[form](file)
    with pytest.raises(ValueError, match=r"(?s)'y': missing.*1 in 'age', 1 in 'port'.*missing='mean'"):
        load(file)
    data = load(file, missing="drop")
    assert data.A.tolist() == [[20, 0, 1, 1], [10, 1, 0, 5], [5, 0, 1, 6]] and data.b.tolist() == [0, 0, 1]
    data = load(file, missing="mean")
    assert data.names == ["age", "port=C", "port=None", "port=S", "port=(missing)", "fare"]
    assert data.A[1].tolist() == [16.25, 1, 0, 0, 0, 2] and data.A[2, 4] == 1 and len(data.b) == 5
    assert all(word in " ".join(data.notes) for word in ("1 row with no target", "'port'", "16.25"))


def test_new_rows_are_treated_as_the_old(saved):
    old = load(saved(GAPS), missing="mean")
    new = load(saved("fare,port,age\n7,Q,NA\n8,C,1\n", "new"), target=False, like=old)
    assert new.A.tolist() == [[16.25, 0, 0, 0, 0, 7], [1, 1, 0, 0, 0, 8]] and "'Q'" in " ".join(new.notes)
    with pytest.raises(ValueError, match="'many' is text"):
        load(saved("fare,port,age\nmany,C,1\n", "new"), target=False, like=old)


def test_one_error_lists_every_problem(saved):
    rows = [f"{i if i != 3 else 'x'},${i % 4},{i if i else ''},{i % 35} kg,{i}" for i in range(80)]
    with pytest.raises(ValueError) as error:
        load(saved("\n".join(["a,b,c,d,y", *rows])))
    for part in ("line 5, column 'a'", "'b'", "currency", "line 2, column 'c': missing", "'d'", "units"):
        assert part in str(error.value)


def test_names_are_left_out_and_many_levels_are_sparse(saved):
    data = load(saved("name,kind,y\n" + "".join(f"n{i},k{i % 2000},{i}\n" for i in range(6000))))
    assert "'name'" in data.notes[0] and sparse.issparse(data.A) and data.A.shape == (6000, 2000)
    assert data.names[data.A.tocsr()[2007].indices[0]] == "kind=k7"


X = ",g1\ns1,1\ns2,2\ns3,3\ns4,4\n"


@pytest.mark.parametrize(
    ("main", "other", "options"),
    [
        (X, ",y\ns4,40\ns3,30\ns2,20\ns1,10\n", {}),
        (X, "patient;dose\ns4;40\ns9;1\ns3;30\ns2;20\ns1;10\n", {}),
        ("g1,key\n1,01\n2,1\n3,3\n4,4\n", "dose,key\n40,4\n30,3\n20,1\n10,01\n", {"id": "key"}),
        (X.replace(",g1", "...1,g1"), "10\n20\n30\n40\n", {}),
        ("g1\n1\n2\n3\n4\n", "0\n10\n20\n30\n40\n", {"header": True}),
        ("g1\n1\n2\n3\n4\n", "10,20,30,40", {"header": True}),
        (X.replace("s", ""), ",y\n0,10\n1,20\n2,30\n3,40\n", {}),
        ("gene,s1,s2,s3,s4\ng1,1,2,3,4\n", ",y\ns4,40\ns3,30\ns2,20\ns1,10\n", {"transpose": True}),
    ],
)
def test_targets_are_joined_by_name(saved, main, other, options):
    data = load(saved(main), target=saved(other, "y.csv"), **options)
    assert (
        data.names == ["g1"] and data.A[:, 0].tolist() == [1, 2, 3, 4] and data.b.tolist() == [10, 20, 30, 40]
    )


def test_targets_that_cannot_be_joined(saved):
    short = saved(",y\ns4,40\ns3,30\ns5,20\ns1,10\n", "y.csv")
    with pytest.raises(ValueError, match="no row named 's2'"):
        load(saved(X), target=short)
    assert load(saved(X), target=short, missing="drop").ids.tolist() == ["s1", "s3", "s4"]
    with pytest.raises(ValueError, match="2 rows named 's1'"):
        load(saved(X), target=saved(",y\ns1,4\ns1,3\ns2,2\ns3,1\ns4,1\n", "y.csv"))
    with pytest.raises(ValueError, match="id='id'"):
        load(saved("id,g\n1,5\n2,6\n"), target=saved("id,y\n2,1\n1,0\n", "y.csv"))


def test_a_target_file_of_classes(saved):
    np.save(file := saved("", "A.npy"), np.eye(3))
    for content in ("cat\ndog\ncat\n", "kind\ncat\ndog\ncat\n", "id,kind\n7,cat\n8,dog\n9,cat\n"):
        assert load(file, target=saved(content, "y.txt")).b.tolist() == ["cat", "dog", "cat"]
    with pytest.raises(ValueError, match="2 rows"):
        load(file, target=saved("kind\ncat\ndog\n", "y.txt"))
    assert load(file, target=saved("y\n1\nNA\n2\n", "y.txt"), missing="drop").sample_weight.tolist() == [
        1,
        0,
        1,
    ]


@pytest.mark.parametrize(
    "content",
    [
        "0,1\n0.5,2\n3,4\n",
        "2001,2002\n1,2\n3,4\n",
        "10,20,30\n" + "0.5,0.1,2.5\n" * 3,
        "land,2001,2002,2003\nu,1,2,3\nv,4,5,6\n",
    ],
)
def test_a_first_row_in_doubt(saved, content):
    with pytest.raises(ValueError, match="header=True"):
        load(saved(content), ignore=0)


def test_other_tools_index_columns(saved):
    import pyarrow.parquet

    table = pyarrow.table({"a": [1.0, 2], "b": [3.0, 4], "__index_level_0__": [7, 5]})
    pyarrow.parquet.write_table(table, file := saved(""))
    assert (load(file).target, load(file).names, load(file).ids.tolist()) == ("b", ["a"], ["7", "5"])


def test_containers(saved, tmp_path):
    frame = pd.DataFrame({"a": [1.0, 2, 3, 4], "site": list("uuvv"), "y": [5.0, 6, 7, 8]})
    frame.to_parquet(tmp_path / "folder", partition_cols=["site"])
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("d/.DS_Store", "\0")
        archive.writestr("d/t.csv", frame.to_csv(index=False))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        frame[:1].to_excel(book, sheet_name="first")
        frame.to_excel(book, sheet_name="Second", index=False, startrow=2, startcol=1)
    skipped = saved("made,by,hand\n1,2,3\n" + frame.to_csv(index=False))
    for file, options in {
        "folder": {},
        "zip": {},
        "book.xlsx": {"sheet": "second"},
        skipped: {"skip": 2},
    }.items():
        data = load(tmp_path / file, **options)
        assert data.names == ["a", "site=u", "site=v"] and data.b.tolist() == [5, 6, 7, 8]
    assert "'Second'" in load(tmp_path / "book.xlsx", ignore="site").notes[0]


def test_archives_and_their_names(saved):
    A, b, file = np.arange(12.0).reshape(4, 3), np.arange(4.0), saved("", "data.npz")
    sparse.save_npz(file, band := sparse.diags([1.0, 2, 3], [-1, 0, 1], (50, 50)))
    assert_array_equal(load(file).A.toarray(), band.toarray())
    for variables in (
        {"A": A, "x": np.ones(3), "b": b},
        {"X": A, "y": b, "b": np.ones(3)},
        {"M": A, "v": b, "note": "text", "S": sparse.csc_array((5, 5))},
        {"Problem": {"A": A, "b": b, "name": "text"}},
    ):
        scipy.io.savemat(file, variables, appendmat=False)
        assert_array_equal(np.column_stack([load(file).A, load(file).b]), np.column_stack([A, b]))


def test_formats_are_told_apart(saved):
    assert load(saved("1 3: .50\n0 1: 2\n")).A.toarray().tolist() == [[0, 0, 0.5], [2, 0, 0]]
    with pytest.raises(ValueError, match="several labels"):
        load(saved("0, 3 1:2\n1 2:1\n"))
    for options in ({}, {"delimiter": " "}):
        assert load(saved("1.5 10:05\n2.5 11:30\n"), target=0, ignore=1, header=False, **options).A.shape == (
            2,
            0,
        )
    market = "%%MatrixMarket matrix coordinate real general\n2 1 1\n"
    assert load(saved(market + "2 1 +3.0\n")).A[1, 0] == 3
    with pytest.raises(ValueError, match="whole"):
        load(saved(market + "2 1.0 7\n"))


@pytest.mark.parametrize(("page", "word"), [("cp1251", "кот"), ("gbk", "正常"), ("shift_jis", "ポ")])
def test_other_code_pages_are_never_silent(saved, page, word):
    file = saved(f"x|y\n1|{word}\n2|b\n".encode(page))
    assert load(file, encoding=page).b[0] == word
    try:
        said = " ".join(load(file).notes)
    except ValueError as error:
        said = str(error)
    assert "encoding" in said


def test_columns_beside_and_several_targets(saved):
    data = load(saved("t,e,w,x\n1,0,2,5\n3,1,4,6\n"), target=["t", "e"], beside="w")
    assert (data.b.tolist(), data.beside[0].tolist(), data.names) == ([[1, 0], [3, 1]], [2, 4], ["x"])
    np.save(file := saved("", "A.npy"), np.array([[1, np.nan, 0], [3, 4, 1], [5, 8, 1]]))
    assert_allclose(load(file, target=2, missing="mean").A[:, 1], [6, 4, 8])


def test_ticket_numbers_are_no_category(saved):
    tickets = [f"PC {i}" if i % 4 == 0 else str(i - i % 8 // 7) for i in range(400)]
    data = load(saved("ticket,a,y\n" + "".join(f"{ticket},1,2\n" for ticket in tickets)))
    assert data.names == ["a"] and "'ticket'" in data.notes[0]


def test_ignored_ids_are_not_paired_by_position(saved):
    with pytest.raises(ValueError, match="id='id'"):
        load(saved("id,a\n1,1\n2,2\n"), ignore="id", target=saved("id,y\n2,20\n1,10\n", "y.csv"))


def test_a_first_row_of_levels_is_no_header(saved):
    assert len(load(saved("p,x,s\ne,x,y\ne,b,s\np,b,y\n"), target=0).b) == 4


def test_a_level_in_another_case_is_the_same(saved):
    data = load(saved("sex,y\nmale,1\nfemale,2\nmale,3\n"))
    assert load(saved("sex\nMale\n", "new"), target=False, like=data).A.tolist() == [[0, 1]]


@pytest.mark.parametrize(("row", "column", "limit"), [(10**6, 90, 2 * 10**9), (2**20, 2**14, -1)])
def test_a_stray_cell_far_out_is_refused(row, column, limit, tmp_path):
    book = openpyxl.Workbook()
    for cells in (["a", "y"], [1, 2], [3, 5]):
        book.active.append(cells)
    book.active.cell(row, column, "stray")
    book.save(tmp_path / "book.xlsx")
    in_new_process(f"""
        resource.setrlimit(resource.RLIMIT_AS, ({limit}, {limit}))
        with pytest.raises(ValueError, match="book.xlsx.*stray cell"):
            fpa_rs.load({str(tmp_path / "book.xlsx")!r})
    """)
