"""Cells keep their types and their spelling, and every source follows one set of rules."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fpa_rs import fit, load
from numpy.testing import assert_array_equal


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="data"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return saved


@pytest.fixture
def book(tmp_path):
    def book(*rows, change=lambda book: None):
        made = openpyxl.Workbook()
        for row in rows:
            made.active.append(row)
        change(made)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


CODES = ["0420", "420", "250.1", "250.10", "V10"]


def column(cells, name="dx"):
    return f"{name},y\n" + "".join(f"{cell},{at % 3}\n" for at, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (CODES, {"categorical": "dx"}),
        (CODES[:4], {"categorical": "dx"}),
        (["9007199254740992", "9007199254740993"], {"categorical": 0}),
        (["1e3", "1000", "TRUE", "1"], {"categorical": "dx"}),
        (["a", "a", "b", "b", "b", "07", "7"] * 2, {}),
    ],
)
def test_labels_stay_as_they_are_written(cells, options, saved):
    data = load(file := saved(column(cells)), **options)
    assert [data.names[at] for at in data.A.argmax(axis=1)] == [f"dx={cell}" for cell in cells]
    assert_array_equal(load(file, like=data).A, data.A)
    turned = saved(
        "name," + ",".join(f"s{at}" for at in range(len(cells))) + "\ndx," + ",".join(cells), "turned"
    )
    assert load(turned, transpose=True, target=False, **options).names == data.names


def test_levels_that_differ_only_in_spelling_get_a_note(saved):
    notes = load(saved(column(["Ulm", "ULM", "07", "7", "Bonn"])), categorical="dx").notes
    assert "'7', '07', 'ULM', 'Ulm' of 'dx' apart" in notes[1]


def test_labels_beside_stay_apart_too(saved):
    assert load(saved(column(CODES)), beside="dx", categorical="dx").beside[0].tolist() == CODES


def test_long_typed_codes_stay_apart(tmp_path):
    frame = pd.DataFrame({"dx": [2**53, 2**53 + 1], "y": [0, 1]})
    frame.to_parquet(tmp_path / "t.parquet")
    for source in frame, pa.table(frame), pl.from_pandas(frame), tmp_path / "t.parquet":
        assert load(source, categorical="dx").names == ["dx=9007199254740992", "dx=9007199254740993"]


def test_classes_may_be_numbers_and_words(saved):
    data = load(saved(column(["1", "2", "3+", "1"])), target="dx")
    assert data.b.tolist() == ["1", "2", "3+", "1"] and "'3+'" in data.notes[0]
    with pytest.raises(ValueError, match="line 4, column 'dx': 'oops'"):
        load(saved(column(["1", "2", "oops", "1"])), target="dx")


def test_a_level_is_found_in_any_spelling_of_its_number(saved):
    data = load(saved(column([1, 2, 2.5])), categorical="dx")
    for new in (
        saved("dx\n1.0\n02\n2.50\n", "new"),
        saved("dx;z\n1,0;0\n2;0\n2,5;0\n", "commas"),
        pd.DataFrame({"DX": [1.0, 2.0, 2.5]}),
        pl.DataFrame({"dx": ["1.0", "2", "2.5"]}),
    ):
        assert_array_equal(load(new, target=False, like=data).A, data.A)
    codes = load(saved(column(CODES)), categorical="dx")
    new = load(saved("dx\n420.0\n250.100\n", "new"), target=False, like=codes)
    assert new.A.sum(axis=1).tolist() == [1, 0] and "'250.100'" in new.notes[0]


def test_typed_text_is_never_missing(tmp_path, saved):
    frame = pd.DataFrame({"land": ["NA", "ZA", "NA", "none"], "y": [1, 2, 3, 4]})
    frame.to_parquet(tmp_path / "t.parquet")
    for source in tmp_path / "t.parquet", frame, pa.table(frame), pl.from_pandas(frame):
        assert (data := load(source)).names == ["land=NA", "land=ZA", "land=none"]
    assert load(saved("land,z\nNA,1\nZA,2\n"), target=False, like=data).A.tolist() == [[1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_workbooks_numbers_are_numbers_and_its_text_is_as_in_a_csv(options, book):
    data = load(book(["a", "y"], [1.125, 1], ["1,5", 2], ["102,6", 3.5], [1e-7, 4]), **options)
    assert data.A[:, 0].tolist() == [1.125, 1.5, 102.6, 1e-7] and data.b.tolist() == [1, 2, 3.5, 4]


def test_a_workbooks_comma_that_could_be_either_gets_a_note(book):
    data = load(book(["a", "y"], ["1,234", 1], [2.5, 2]))
    assert data.A[:, 0].tolist() == [1234, 2.5] and "'1,234'" in data.notes[0]


def test_a_workbooks_errors_are_refused(book):
    with pytest.raises(ValueError, match=r"line 3, column 'y': '#REF!'"):
        load(book(["a", "y"], [1, 1], ["#REF!", "#REF!"], [3, 2], [4, 5]))
    with pytest.raises(ValueError, match=r"line 3, column 'a': '#DIV/0!'"):
        load(book(["a", "y"], [1, 1], ["#DIV/0!", 7], [3, 2]), missing="mean")
    assert load(book(["a", "y"], [1, 1], ["#N/A", 7], [3, 2]), missing="mean").A[1, 0] == 2


def test_merged_labels_are_repeated(book):
    rows = [["site", "a", "y"], ["u", 1, 1], [None, 2, 2], ["v", 3, 3], [None, 5, 4]]
    data = load(
        book(*rows, change=lambda made: [made.active.merge_cells(span) for span in ("A2:A3", "A4:A5")])
    )
    assert data.A[:, 0].tolist() == [1, 1, 0, 0] and "2 merged cells" in data.notes[0]


def test_sheets_that_are_not_the_table(book):
    def add(made, state):
        for row in ["a", "y"], [1, 2], [3, 5]:
            (made["Data"] if "Data" in made else made.create_sheet("Data")).append(row)
        made.active, made.worksheets[0].sheet_state = 1, state

    assert load(book(["b", "y"], [7, 7], change=lambda made: add(made, "hidden"))).names == ["a"]
    for options in {}, {"target": "y"}:
        with pytest.raises(ValueError, match="'Data'"):
            fit(book(["Read me"], ["All in mg"], change=lambda made: add(made, "visible")), lam=1, **options)


@pytest.mark.parametrize("rows", [3, 40])
@pytest.mark.parametrize("delimiter", ",;|")
def test_spaces_in_labels_are_no_delimiter(delimiter, rows, saved):
    lines = ["lift,town,area,owner", *(f"no,Århus,164.{i},person {i % 2}" for i in range(rows))]
    data = load(saved("\n".join(lines).replace(",", delimiter)), target="area")
    assert data.names == ["lift=no", "town=Århus", "owner=person 0", "owner=person 1"]


SHOPS = pd.DataFrame({"shop": list("abcdef"), "area": [48.5, 70, 31, 90, 55, 64], "y": [7, 9, 5, 12, 8, 8]})


@pytest.mark.parametrize("form", ["csv", "xlsx", "frame"])
@pytest.mark.parametrize(
    ("last", "options"),
    [
        (["Total", 358.5, 49], {"id": "shop"}),
        (["Mean", 59.75, 8.17], {"id": "shop"}),
        (["Everything", 358.5, 49], {"ignore": "shop"}),
        (["Total", np.nan, 49], {"categorical": "shop"}),
    ],
)
def test_a_row_of_totals_is_left_out(last, options, form, tmp_path):
    source = frame = pd.concat([SHOPS, pd.DataFrame([last], columns=SHOPS.columns)], ignore_index=True)
    if form != "frame":
        (frame.to_csv if form == "csv" else frame.to_excel)(source := tmp_path / f"t.{form}", index=False)
    data = load(source, **options)
    assert_array_equal(data.A, load(SHOPS, **options).A)
    assert f"{'row 7' if form == 'frame' else 'line 8'}: it holds the totals" in data.notes[0]


@pytest.mark.parametrize("places", [(6, 7), (-2, -1), (-1, 6)])
def test_several_summaries_at_either_end(places):
    frame = SHOPS.astype({"y": float})
    frame.loc[places[0]], frame.loc[places[1]] = ["Total", 358.5, 49], ["SD", 20.1, 2.3]
    data = load(frame.sort_index().reset_index(drop=True), id="shop")
    assert data.ids.tolist() == list("abcdef") and len(data.notes) == 2 == np.count_nonzero(~data.kept)


def test_a_sample_is_not_taken_for_totals():
    assert len(load(SHOPS.replace("f", "Total"), id="shop").b) == 6
    years = SHOPS.assign(year=[2001, 2003, 2002, 2001, 2003, 2002])
    assert len(load(years.replace("f", "ALL"), id="shop").b) == 6
    rated = pd.DataFrame({"state": ["average", "good"] * 2 + ["average"], "y": [1, 3, 1, 3, 2]})
    assert len(load(rated).b) == 5
    totalled = pd.concat([SHOPS, pd.DataFrame([["Total", 358.5, 49]], columns=SHOPS.columns)])
    assert len(fit(SHOPS, id="shop", lam=1).predict(totalled)) == 7
    assert len(load(pd.DataFrame([[0, 0], [1, 1], [0, 0], [1, 1], [0, 0], [2, 2]])).b) == 6


@pytest.mark.parametrize("axis", [400 + 2.5 * np.arange(6), np.geomspace(4000, 600, 12).round(1)])
def test_a_header_of_wavelengths(axis, saved):
    A = np.random.default_rng(0).random((5, len(axis))).round(3)
    frame = pd.DataFrame(A, pd.Index([f"s{i}" for i in range(5)], name="sample"), axis)
    data = load(saved(frame.to_csv()), ignore=0, target=False)
    assert data.names == list(map(str, axis)) and (data.A == A).all()
    with pytest.raises(ValueError, match="header=True"):
        load(saved(frame.to_csv(index=False)))


def test_saved_indices_are_the_rows_names(saved, tmp_path):
    frame = pd.read_csv(saved(SHOPS.set_index("shop").rename_axis(None).to_csv()))
    frame.to_parquet(tmp_path / "t.parquet")
    arrow = pa.table(frame.rename(columns={"Unnamed: 0": "__index_level_0__"}).to_dict("list"))
    again = pd.read_csv(saved(frame.to_csv(), "again"))
    for source in frame, saved(frame.to_csv()), tmp_path / "t.parquet", arrow, pl.from_arrow(arrow), again:
        data = load(source)
        assert data.names == ["area"] and data.ids.tolist() == list("abcdef")


def test_a_folders_parts(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    for part in range(12):
        columns = {"a": [part if part != 7 else 3.5], "y": [1]} | ({"extra": [9]} if part == 11 else {})
        pq.write_table(pa.table(columns), folder / f"part-{part}.parquet")
    np.save(tmp_path / "b.npy", np.arange(12))
    data = load(folder, target=tmp_path / "b.npy", features=["a"])
    assert data.A[:, 0].tolist() == [*range(7), 3.5, *range(8, 12)]
    data = load(folder, missing="mean")
    assert (data.target, data.names) == ("y", ["a", "extra"])
    (folder / "_delta_log").mkdir()
    with pytest.raises(ValueError, match="Delta Lake"):
        load(folder)


def test_a_partition_is_not_the_target_unasked(tmp_path):
    SHOPS.rename(columns={"y": "rent"}).assign(year=[9, 9, 10, 10, 11, 11]).to_parquet(
        tmp_path, partition_cols=["year"]
    )
    data = load(tmp_path, id="shop")
    assert (data.target, data.names, data.ids.tolist()) == ("rent", ["area", "year"], list("abcdef"))


def test_codes_in_folders_and_in_single_precision(tmp_path):
    SHOPS.assign(dx=["0420", "420"] * 3).to_parquet(tmp_path, partition_cols=["dx"])
    assert load(tmp_path, id="shop").names == ["area", "dx=420", "dx=0420"]
    frame = pd.DataFrame({"d": np.float32([0.1, 0.2]), "y": [1, 2]})
    for source in frame, frame.astype({"d": "category"}), pa.table(frame), pl.from_pandas(frame):
        assert load(source, reference={"d": 0.1}).names == ["d=0.2"]


def test_labels_with_a_role_may_be_missing(saved):
    file = saved("site,a,y\nu,1,1\n,2,2\nv,3,3\nNA,4,5\n")
    for missing in "error", "mean":
        with pytest.raises(ValueError, match="line 3, column 'site': missing"):
            load(file, beside="site", categorical="site", missing=missing)
    assert load(file, beside="site", categorical="site", missing="drop").beside[0].tolist() == ["u", "v"]


def test_a_reference_level(saved):
    file = saved("sex,dose,y\nF,1,1\nM,2,2\nX,3,3\nF,1,5\n")
    data = load(file, reference={"Sex": "f", "dose": 2})
    assert data.names == ["sex=M", "sex=X", "dose=1", "dose=3"] and data.groups.tolist() == [0, 0, 1, 1]
    assert data.A.tolist() == [[0, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [0, 0, 1, 0]]
    new = load(file, like=data.sources)
    assert (new.A == data.A).all() and not new.notes
    with pytest.raises(ValueError, match="'Q' is no level of 'sex', which has 'F', 'M', 'X'"):
        load(file, reference={"sex": "Q"})


def test_sources_are_matched_by_name(saved):
    data = load(saved("a,kind,y\n1,u,1\n2,v,2\n"), categorical="kind")
    assert load(saved("z,kind,a\n0,v,7\n", "new"), target=False, like=data.sources).A.tolist() == [[7, 0, 1]]
    assert load(saved("y,kind,a\n0,v,7\n", "new"), like=data.sources).b.tolist() == [0]
    with pytest.raises(ValueError, match="'a' is not there"):
        load(saved("z,kind\n0,v\n", "new"), target=False, like=data.sources)


@pytest.mark.parametrize(
    ("kind", "count"), [("symmetric", 2), ("symmetric", 4), ("general", 3), ("skew-symmetric", 0)]
)
def test_a_matrix_market_array_has_all_its_entries(kind, count, saved):
    with pytest.raises(ValueError, match=f"but it has {count}"):
        load(saved(f"%%MatrixMarket matrix array real {kind}\n2 2\n" + "1\n" * count))


def test_whole_ids_match_however_they_are_written(saved):
    for data in saved("id,a\n1,5\n2,6\n"), pd.DataFrame({"id": [1.0, 2.0], "a": [5, 6]}):
        assert load(data, id="id", target=saved("id,y\n2.0,20\n1.0,10\n", "y.csv")).b.tolist() == [10, 20]


@pytest.mark.parametrize(
    "text", [SHOPS.to_json(), SHOPS.to_json(orient="records", indent=2), SHOPS.to_json(orient="values")]
)
def test_json_is_named(text, saved):
    with pytest.raises(ValueError, match=r"it is JSON.*CSV.*Parquet"):
        load(saved(text))


def test_a_categorical_column_is_one_whatever_its_codes(tmp_path):
    size = pd.Categorical(["S", "L", "M"], ["S", "M", "L"], ordered=True)
    frame = pd.DataFrame({"dose": pd.Categorical([30, 1, 2]), "size": size, "y": pd.Categorical([0, 1, 1])})
    frame.to_parquet(tmp_path / "t.parquet")
    for source in frame, pa.table(frame), tmp_path / "t.parquet":
        data = load(source)
        assert data.names == ["dose=1", "dose=2", "dose=30", "size=S", "size=M", "size=L"]
        assert data.b.tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([[1], [2], [3]], "column 'a' holds neither numbers nor text"),
        ([1.0, np.inf, 3.0], "row 2, column 'a': 'inf'"),
        ([1.0, None, 3.0], "row 2, column 'a': missing"),
        ([datetime.date(2020, 1, day) for day in (1, 2, 3)], "row 1, column 'a': '2020-01-01'"),
    ],
)
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_frames_faults_are_located(kind, cells, message):
    with pytest.raises(ValueError, match=message):
        load(kind({"a": cells, "y": [1, 2, 4]}))


def test_a_frame_is_not_changed():
    frame = pd.DataFrame({"a": [1.0, np.nan, 3.0], "b": pd.array([1, None, 2]), "y": [1.0, 2.0, 4.0]})
    before = frame.copy()
    assert load(frame, missing="mean").A[1].tolist() == [2, 1.5]
    pd.testing.assert_frame_equal(frame, before)
