"""The `fpa-rs` command."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fpa_rs import lam_max, solve
from fpa_rs._cli import main
from reference import regression

A, B = regression(60, 4)
TABLE = pd.DataFrame(A, columns=["=cmd()", "größe", "c", "d"]).assign(price=B)


@pytest.fixture
def command(command):
    TABLE.to_csv("data.csv", index=False)

    def text(line, code=0):
        shown = command(line, code)
        return shown.err if code == 2 else shown.out

    return text


def numbers(text):
    return np.array(text.split(), float)


def test_fit_agrees_with_solve(command):
    facts = json.loads(command("fit data.csv --lam-ratio 0.1 --json"))
    expected = solve(A, B, 0.1 * lam_max(A, B, intercept=True), intercept=True)
    assert facts["objective"] == pytest.approx(expected.objective) and facts["converged"] is True
    assert facts["nonzeros"] == np.count_nonzero(expected.x) and facts["gap"] < 1e-4 and facts["seconds"] > 0
    assert json.loads(command("fit data.csv --lam 1 --no-intercept --json"))["intercept"] == 0
    summary = command("fit data.csv --cv 3 --standardize --plot scores.png")
    assert all(word in summary for word in ("größe", "gap", "time", "target price"))
    assert Path("scores.png").read_bytes().startswith(b"\x89PNG")


def test_predict_matches_columns_by_name(command):
    command("fit data.csv --lam 1 --out model")
    TABLE.iloc[:, ::-1].drop(columns="price").assign(note="text").rename(columns=str.upper).to_csv(
        "new.csv", sep=";"
    )
    fit = solve(A, B, 1, intercept=True)
    np.testing.assert_allclose(numbers(command("predict model new.csv")), A @ fit.x + fit.intercept)
    TABLE.drop(columns="c").to_csv("short.csv")
    assert "'c' is not there" in command("predict model short.csv", 2)


def test_classes_keep_their_names(command):
    TABLE.assign(price=np.where(B > 0, "high", "low")).to_csv("data.csv", index=False)
    assert "--loss logistic" in command("fit data.csv --lam 1", 2)
    command("fit data.csv --lam 1 --loss logistic --out model")
    is_low = np.array(command("predict model data.csv").split()) == "low"
    assert (is_low == (numbers(command("predict model data.csv --probability")) > 0.5)).all()
    assert (is_low == (B <= 0)).mean() > 0.65


def test_libsvm_columns_are_numbered_as_in_training(command):
    Path("train").write_text("1 0:2 2:5\n-1 1:3\n")
    Path("new").write_text("1 1:4\n1 1:3 7:1\n")
    command("fit train --lam 0 --no-intercept --out model")
    np.testing.assert_allclose(numbers(command("predict model new")), [-4 / 3, -1], atol=1e-5)


def test_files_without_names_are_matched_by_position(command):
    np.save("both.npy", TABLE.to_numpy())
    np.save("features.npy", A)
    assert "--target" in command("fit both.npy --lam 1", 2)
    command("fit both.npy --target -1 --lam 1 --out model")
    np.testing.assert_allclose(
        numbers(command("predict model both.npy")), numbers(command("predict model features.npy"))
    )


def test_predict_passes_over_an_unnamed_column_of_classes(command):
    for name, classes in (("train", np.where(B > 0, "high", "low")), ("new", "?")):
        TABLE.assign(price=classes).to_csv(name, index=False, header=False)
    command("fit train --lam 1 --loss logistic --out model")
    assert command("predict model train") == command("predict model new")
    assert len(command("predict model new").split()) == len(B)


def test_no_arguments_show_the_help(capsys):
    with pytest.raises(SystemExit):
        main([])
    assert "examples:" in capsys.readouterr().out


def test_names_stay_text_in_a_spreadsheet(command):
    command("fit data.csv --lam 0.1 --coefficients fit.csv")
    assert "größe" in command("path data.csv --out path.csv --plot path.svg")
    for name in ("fit.csv", "path.csv"):
        assert "'=cmd()" in [
            cell for row in csv.reader(Path(name).read_text("utf-8-sig").splitlines()) for cell in row
        ]


def test_no_convergence_has_its_own_code_and_resumes(command):
    line = "fit data.csv --lam 0.1 --method fpa --json --checkpoint run"
    assert json.loads(command(f"{line} --max-iter 2", 3))["converged"] is False
    assert json.loads(command(line))["iterations"] > 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv --lam 1", "absent.csv: No such file"),
        ("fit . --lam 1", "directory"),
        ("fit data.csv --lam -1", "--lam"),
        ("fit data.csv --cv 1", "cv"),
        ("fit data.csv --lam 1 --loss logistic", "two classes"),
        ("fit data.csv --lam 1 --loss logistic", "target 'price' has 60"),
        ("fit data.csv --lam 1 --ridge -1", "--ridge"),
        ("fit data.csv --lam 1 --groups 3", "--groups"),
        ("fit data.csv --lam 1 --ignore 0 --ignore 1 --ignore 2 --ignore 3", "no columns besides"),
        ("fit data.csv --lam 1 --out data.csv", "overwrite"),
        ("fit data.csv --lam 1 --out no/model", "--out"),
        ("path data.csv --plot picture.doc", "--plot"),
        ("predict data.csv data.csv", "not a model"),
    ],
)
def test_bad_input(command, line, message):
    assert message in command(line, 2)


def test_model_versions(command):
    stored = json.loads((Path(__file__).parents[1] / "stored" / "model-1.json").read_text())
    Path("new.csv").write_text("weight,age\n2,10\n-3,0\n")
    for change, message in (({}, None), ({"version": 4}, "version 4"), ({"columns": [0, 9]}, "damaged")):
        Path("model").write_text(json.dumps(stored | change))
        shown = command("predict model new.csv", 2 if message else 0)
        assert message in shown if message else shown.split() == ["yes", "no"]


def test_demo(command):
    facts = json.loads(command("demo --rows 100 --columns 300 --json"))
    assert abs(facts["error"]) * facts["optimum"] <= facts["gap"] + 1e-12


def test_a_remedy_is_a_flag_and_the_users_text_stays(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("a,header=True,y\n1,word,2\n2,other,3\n")
    assert main(["fit", str(tmp_path / "t.csv"), "--lam", "1"]) == 2
    error = capsys.readouterr().err
    assert "'header=True'" in error and "leave it out with --ignore" in error
