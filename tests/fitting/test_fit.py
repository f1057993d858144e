"""`fit` and `Model`: against `solve` on a matrix made by hand, and against the command."""

import json
import pickle

import fpa_rs
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from fpa_rs import fit, load, load_model
from fpa_rs.losses import Huber
from launch import in_new_process
from numpy.testing import assert_allclose, assert_array_equal

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "sex": RANDOM.choice([1, 2], 80),
        "town": RANDOM.choice(["Ulm", "Bonn", "=Jena"], 80),
        "age": RANDOM.uniform(20, 70, 80),
        "years": RANDOM.uniform(0.1, 1, 80),
        "died": RANDOM.integers(2, size=80),
    }
)
TABLE["y"] = TABLE.age / 10 + 2 * (TABLE.town == "Ulm") - TABLE.sex + RANDOM.exponential(1, 80) + 1


@pytest.fixture
def command(command):
    TABLE.to_csv("t.csv", index=False)
    return command


def test_a_fit_is_solve_on_the_encoded_table():
    X = pd.get_dummies(TABLE.drop(columns="y"), prefix_sep="=", dtype=float)
    expected = fpa_rs.solve(X, TABLE.y, 5.0, intercept=True, standardize=True, tol=1e-13)
    model = fit(TABLE, lam=5, standardize=True, tol=1e-13)
    assert_allclose(model.predict(TABLE.iloc[:, ::-1]), expected.predict(X), atol=1e-5)
    table = pd.DataFrame(model.table()).set_index("name")
    assert list(table) == ["coefficient", "effect"] and table.effect.abs().is_monotonic_decreasing
    assert_allclose(table.effect, table.coefficient * X.std(ddof=0)[table.index])
    assert model.result.names == load(TABLE).names and model.converged and "nonzeros=" in repr(model)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--cv 3 --choose 1se --unpenalised town", {"cv": 3, "choose": "1se", "unpenalised": "town"}),
        (
            "--lam 1 --loss huber --delta 0.5 --weights years",
            {"lam": 1, "loss": Huber(0.5), "weights": "years"},
        ),
        (
            "--lam-ratio 0.1 --loss poisson --offset years",
            {"lam_ratio": 0.1, "loss": "poisson", "offset": "years"},
        ),
        (
            "--lam 1 --loss cox --event died --strata sex",
            {"lam": 1, "loss": "cox", "event": "died", "strata": "sex"},
        ),
        (
            "--lam 1 --loss logistic --target died --reference sex=2",
            {"lam": 1, "loss": "logistic", "target": "died", "reference": {"sex": 2}},
        ),
        ("--lam 1 --loss multinomial --target town", {"lam": 1, "loss": "multinomial", "target": "town"}),
        (
            "--lam 1 --target y --target age --groups levels",
            {"lam": 1, "target": ["y", "age"], "groups": "levels"},
        ),
    ],
)
def test_python_and_the_command_are_one(flags, options, command):
    facts = json.loads(command(f"fit t.csv {flags} --out theirs --json").out)
    model = fit("t.csv", out="ours", **options)
    assert (model.lam, model.intercept, model.notes) == (facts["lam"], facts["intercept"], facts["notes"])
    assert model.scores == facts.get("scores", {})
    linear = json.loads(command("predict ours t.csv --linear --json").out)["predictions"]
    for opened in model, load_model("theirs"), pickle.loads(pickle.dumps(model)):
        assert opened.table() == model.table() and opened.notes == model.notes
        assert_allclose(opened.predict(TABLE, kind="linear"), linear, rtol=1e-12, atol=1e-12)
    table = model.table()
    assert ("ratio" in table) == (model.loss in ("poisson", "cox", "logistic"))
    assert_allclose(table.get("ratio", np.exp(table["coefficient"])), np.exp(table["coefficient"]))
    assert ("output" in table) == isinstance(model.intercept, list)


def test_an_unpenalised_factor_has_a_reference():
    options = {"lam": 1e6, "categorical": "sex", "unpenalised": "sex", "tol": 1e-12}
    means, model = TABLE.groupby("sex").y.mean(), fit(TABLE, **options)
    assert model.table()["name"] == ["sex=2"]
    assert_allclose([model.intercept, *model.coefficients], [means[1], means[2] - means[1]])
    assert fit(TABLE, reference={"sex": 2}, **options).features == ["sex=1"]
    assert_allclose(fit(TABLE, intercept=False, **options).coefficients, means)
    assert_allclose(fit(TABLE, positive=True, **options).coefficients, model.coefficients)


def test_a_column_of_numbers_is_never_encoded_anew():
    frame = pd.DataFrame(TABLE[["sex", "age", "years", "y"]].to_numpy())
    model = fit(frame, lam=1, unpenalised=frame.columns[:1])
    assert_array_equal(model.predict(frame[[2, 0, 1]].astype({0: "category"})), model.predict(frame))
    with pytest.raises(ValueError, match=r"column '0': '1\.0' is text"):
        model.predict(frame.astype({0: str}).replace("2.0", "1.0"))
    with pytest.raises(ValueError, match="'0' is not there"):
        model.predict(frame[[1, 2, 3]])


def test_a_declared_order_says_which_class_is_positive(tmp_path):
    status = pd.Categorical(np.where(TABLE.y > 5, "case", "control"), ["control", "case"], ordered=True)
    (frame := TABLE.assign(y=status)).to_parquet(tmp_path / "t.parquet")
    for source in frame, tmp_path / "t.parquet":
        model = fit(source, loss="logistic", lam=1)
        assert (
            model.classes == ["control", "case"]
            and dict(zip(model.features, model.coefficients, strict=True))["age"] > 0
        )
        assert_array_equal(model.predict(frame) == "case", model.predict(frame, "probability") > 0.5)
        assert (model.predict(frame) == status).mean() > 0.8


def test_misaligned_rows_are_refused_or_noted():
    model = fit(TABLE, lam=1, loss="poisson", offset="years")
    for new, message in (
        (TABLE.drop(columns="age"), "'age' is not there"),
        (TABLE.drop(columns="years"), "'years' is not there"),
        (TABLE.assign(age="old"), "row 1, column 'age': 'old' is text"),
        (TABLE.assign(age=np.nan), "row 1, column 'age': missing"),
        (np.ones((3, model.width)), "no names"),
        (TABLE.set_axis(range(6), axis=1), "not there"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict(new)
    with pytest.warns(UserWarning, match="'Kiel'"):
        model.predict(TABLE.assign(town="Kiel"))
    with pytest.warns(UserWarning, match="Left out 1 row"):
        found = model.predict(TABLE.assign(age=TABLE.age.drop(2)), missing="drop")
    assert_allclose(found, np.where(np.arange(80) == 2, np.nan, model.predict(TABLE)))
    assert_allclose(model.predict(TABLE.rename(columns={"years": "t"}), offset="t"), model.predict(TABLE))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of lam"),
        ({"lam": 1, "cv": 3}, "exactly one of lam"),
        ({"lam": 1, "standardise": True}, "Is it 'standardize'"),
        ({"lam": 1, "delta": 1}, "delta is for loss='huber'"),
        ({"lam": 1, "ridge": 1, "mcp": 3}, "at most one"),
        ({"lam": 1, "target": "town"}, "is text: give loss='logistic'"),
        ({"lam": 1, "loss": "cox"}, "needs the time as target, and event"),
        ({"lam": 1, "out": "model.xlsx"}, "saved as JSON"),
    ],
)
def test_bad_options_are_worded_for_python(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(TABLE, **options)


@pytest.mark.parametrize(
    ("flags", "column", "value"),
    [
        ("--loss cox --event died --entry years", "years", 99),
        ("--loss gamma", "y", 0),
        ("--weights years", "years", -1),
    ],
)
@pytest.mark.parametrize("task", ["fit --lam 1", "path"])
def test_errors_name_the_line_of_the_file(task, flags, column, value, command):
    table = TABLE.copy()
    table.loc[:9, "age"], table.loc[30, column] = np.nan, value
    table.to_csv("t.csv", index=False)
    assert f"t.csv: line 32, column {column!r}" in command(f"{task} t.csv {flags} --missing drop", 2).err


def test_a_workbook_is_written_as_one(command):
    command("fit t.csv --lam 1 --loss multinomial --target town --out model --coefficients c.xlsx")
    command("predict model t.csv --out p.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook("p.xlsx").active.rows]
    assert [cell.value for cell in cells] == load_model("model").predict(TABLE).tolist()
    assert {cell.data_type for cell in cells} == {"s"} and "=Jena" in [cell.value for cell in cells]
    assert load("c.xlsx", id="feature", target=False).A[0].tolist() == load_model("model").intercept
    assert "saved as CSV" in command("predict model t.csv --out p.parquet", 2).err


def random_table(random):
    m = random.integers(30, 60)
    makers = [
        lambda: random.normal(0, 10.0 ** random.integers(-3, 6), m).round(8),
        lambda: random.integers(-5, 2000, m),
        lambda: random.random(m) < 0.5,
        lambda: random.choice(["north east", "Süd", "a,b", 'q"r', "x;y"], m),
        lambda: random.choice([1, 2, 10, 420], m),
        lambda: random.choice(["0420", "420", "250.1", "250.10", "V10"], m),
    ]
    kinds = [0, *random.integers(len(makers), size=5)]
    frame = pd.DataFrame({f"c {at}": makers[kind]() for at, kind in enumerate(kinds)})
    for name, kind in zip(frame, kinds, strict=True):
        if kind != 2 and random.random() < 0.5:
            frame[name] = frame[name].mask(random.random(m) < 0.1)
    frame.insert(random.integers(6), "key", [f"k{i}" for i in range(m)])
    codes = [f"c {at}" for at, kind in enumerate(kinds) if kind > 3]
    return frame.assign(y=random.normal(0, 1, m).round(6)), {"id": "key", "categorical": codes}


def every_form(frame, folder):
    frame.to_csv(folder / "t.csv.gz", index=False)
    frame.to_csv(folder / "t.tsv", sep="\t", index=False, encoding="utf-16")
    frame.to_csv(folder / "commas.csv", sep=";", decimal=",", index=False)
    frame.to_excel(folder / "t.xlsx", index=False)
    frame.to_parquet(folder / "t.parquet", row_group_size=7)
    return [*sorted(folder.iterdir()), pa.table(frame), pl.from_pandas(frame), frame.convert_dtypes()]


@pytest.mark.parametrize("seed", range(12))
def test_one_table_is_the_same_in_every_form(seed, tmp_path):
    frame, options = random_table(np.random.default_rng(seed))
    options["missing"] = ["mean", "drop"][seed % 3 == 0]
    expected, model = (
        load(frame, **options),
        fit(frame, lam_ratio=0.05, standardize=True, tol=1e-12, **options),
    )
    for source in every_form(frame, tmp_path):
        data = load(source, **options)
        assert (data.names, data.ids.tolist(), data.notes) == (
            expected.names,
            expected.ids.tolist(),
            expected.notes,
        )
        assert_allclose(
            np.column_stack([data.A, data.b]), np.column_stack([expected.A, expected.b]), rtol=1e-14
        )
        if options["missing"] == "mean":
            assert_allclose(model.predict(source), model.result.predict(expected.A), atol=1e-12)


def test_ranks_fit_the_same_model(tmp_path):
    table = pd.concat([TABLE.assign(dx=np.resize(["07", "7", "x", "x", "x"], 80))] * 2, ignore_index=True)
    table.loc[160] = table.sum(numeric_only=True)
    table.to_csv(file := tmp_path / "t.csv", index=False)
    in_new_process(
        f"""
        import pandas as pd
        file, options = {str(file)!r}, dict(lam=5, unpenalised="town", standardize=True, tol=1e-12)
        alone, frame = fpa_rs.fit(file, **options), pd.read_csv(file, dtype=dict(dx=str))
        assert "totals" in alone.notes[0] and "dx=07" in alone.names
        for source, shard in (file, "rows"), (file, "columns"), (frame, "rows"), (frame, "columns"):
            model = fpa_rs.fit(source, comm=comm, shard=shard, **options)
            assert model.names == alone.names and model.notes[1:] == alone.notes[1:]
            np.testing.assert_allclose(model.predict(frame[:160]), alone.predict(frame[:160]), atol=1e-4)
        frame.loc[150, "y"] = -1
        with pytest.raises(ValueError, match="row 151, column 'y'"):
            fpa_rs.fit(frame[:160], comm=comm, shard="rows", loss="poisson", lam=1)
        """,
        ranks=3,
    )
