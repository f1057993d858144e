"""The command on messy tables, on the further models and on genotypes."""

import io
import json
import subprocess
import sys
from pathlib import Path

import genotypes
import launch
import numpy as np
import pandas as pd
import pytest
from fpa_rs import L1, load, solve
from fpa_rs.losses import Cox, Huber
from numpy.testing import assert_allclose

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "key": [f"p{i}" for i in range(90)],
        "town": RANDOM.choice(["Ulm", "Bonn", "=Jena"], 90),
        "area": RANDOM.uniform(500, 3000, 90),
        "latitude": RANDOM.normal(0, 0.01, 90),
        "years": RANDOM.uniform(0, 1, 90),
        "died": RANDOM.integers(2, size=90),
    }
)
TABLE["y"] = TABLE.area / 100 + 5 * (TABLE.town == "Ulm") + 100 * TABLE.latitude + RANDOM.exponential(1, 90)
TABLE.loc[3, "area"] = np.nan
FIT = "fit t.csv --id key --missing mean"


@pytest.fixture
def command(command):
    TABLE.to_csv("t.csv", index=False)
    return command


def table(text):
    return pd.read_csv(io.StringIO(text), index_col=0)


def test_new_rows_are_encoded_and_filled_as_in_training(command):
    assert "--missing mean" in command("fit t.csv --lam 1", 2).err
    assert "'town'" in command(f"{FIT} --lam 1 --tol 1e-12 --out model").err
    data = load("t.csv", id="key", missing="mean")
    expected = solve(data.A, data.b, 1.0, intercept=True, tol=1e-12).predict(data.A)
    TABLE.iloc[[3, 1], ::-1].to_csv("new.csv", index=False)
    command("predict model new.csv --ids --out out.csv")
    found = pd.read_csv("out.csv")
    assert found.key.tolist() == ["p3", "p1"]
    assert_allclose(found.prediction, expected[[3, 1]], rtol=1e-6)
    TABLE.assign(town="Kiel").to_csv("new.csv")
    assert "'Kiel'" in command("predict model new.csv").err


def test_the_summary_helps_to_judge(command):
    shown = command(f"{FIT} --cv 3 --standardize --least-ratio 0.1 --plot p.png")
    assert "edge" in shown.err and "R2" in shown.out and shown.out.split("spread)")[1].split()[0] == "area"
    TABLE.assign(key=range(90)).to_csv("t.csv", index=False)
    notes = command("fit t.csv --missing drop --lam 1 --target died").err
    assert all(word in notes for word in ("'key' looks like an ID", "--standardize", "--loss logistic"))
    line = f"{FIT} --target died --loss logistic --cv 3 --score auc --choose 1se --seed 2"
    line += " --fold-groups town --json"
    facts = json.loads(command(line).out)
    assert set(facts["scores"]) == {"loss", "accuracy", "auc"} and facts["lam"] == facts["lam_1se"]


def test_levels_enter_together_and_some_columns_always(command):
    facts = json.loads(
        command(f"{FIT} --standardize --lam-ratio 0.1 --groups levels --unpenalised years --json").out
    )
    assert {"town=Ulm", "town=Bonn", "town==Jena", "years"} <= set(facts["coefficients"])
    facts = json.loads(command(f"{FIT} --lam 1e9 --unpenalised town --json").out)
    assert facts["converged"] and all(name.startswith("town=") for name in facts["coefficients"])


@pytest.mark.parametrize(
    ("flags", "reading", "loss"),
    [
        ("--loss poisson --offset years", {"beside": "years"}, "poisson"),
        ("--loss huber --delta 0.5 --weights years", {"beside": "years"}, Huber(0.5)),
        ("--loss multinomial --target town", {"target": "town"}, "multinomial"),
        ("--target y --target years", {"target": ["y", "years"]}, "squared"),
        ("--loss cox --event died --ties breslow", {"target": ["y", "died"]}, Cox("breslow")),
    ],
)
def test_models_are_saved_and_predict(command, flags, reading, loss):
    data = load("t.csv", id="key", missing="mean", **reading)
    extra = {"offset" if "offset" in flags else "sample_weight": column for column in data.beside}
    expected = solve(data.A, data.b, 2.0, loss=loss, intercept=True, standardize=True, tol=1e-10, **extra)
    command(f"{FIT} {flags} --lam 2 --standardize --tol 1e-10 --out model --coefficients c.csv")
    kind = "probability" if loss == "multinomial" else "target"
    found = table(command("predict model t.csv --id key" + " --probability" * (kind != "target")).out)
    assert_allclose(
        found.squeeze(), expected.predict(data.A, offset=extra.get("offset"), kind=kind), atol=1e-3
    )
    assert "held out" in command(f"{FIT} {flags} --cv 3 --standardize --least-ratio 0.1").out
    command(f"path t.csv --id key --missing mean {flags} --n-lams 5 --standardize --out p.csv --plot p.png")


def test_abbreviations_keep_their_meaning(command):
    command(f"{FIT} --lam 1 --s --co c.csv --i years --o=model")
    assert Path("c.csv").exists() and "years" not in Path("model").read_text()


def test_genotypes_by_variant_and_allele(command, tmp_path):
    calls, names = genotypes.calls(90, 30), [f"rs{j}" for j in range(30)]
    A = np.column_stack([TABLE.years, genotypes.filled(calls)])
    b = A[:, :4] @ [2, 1, -1, 1] + TABLE.latitude
    pd.DataFrame({"IID": [f"s{i}" for i in range(90)], "age": A[:, 0], "b": b})[::-1].to_csv(
        "c.csv", index=False
    )
    genotypes.write(tmp_path / "a", calls[:, :9], names=names[:9])
    genotypes.write(tmp_path / "b", calls[:, 9:], names=names[9:])
    line = (
        "fit a.bed b.bed --covariates c.csv --target b --lam 3 --tol 1e-12 --out model --coefficients w.csv"
    )
    command(line)
    assert pd.read_csv("w.csv", index_col=0).loc["rs1"].tolist()[1:] == ["A", "G"]
    expected = solve(A, b, L1(3, np.arange(31) > 0), intercept=True, tol=1e-12).predict(A)
    genotypes.write(tmp_path / "new", 2 - calls[:20, ::-1], names=names[::-1], alleles=["G A"] * 30)
    for shard in ("columns", "rows"):
        assert launch.run(3, "-m", "fpa_rs", *line.split(), "--shard", shard).returncode == 0
        assert_allclose(
            table(command("predict model new.bed --covariates c.csv --ids").out).prediction,
            expected[:20],
            atol=1e-5,
        )
    genotypes.write(tmp_path / "new", calls, names=names, alleles=["C T"] * 30)
    assert "alleles" in command("predict model new.bed --covariates c.csv", 2).err
    assert "lack" in command("predict model b.bed --covariates c.csv", 2).err


def test_ranks_and_standard_input(command):
    line = f"{FIT} --cv 3 --standardize --tol 1e-10 --json"
    alone = json.loads(command(line).out)
    for shard in ("auto", "columns"):
        done = launch.run(2, "-m", "fpa_rs", *line.split(), "--shard", shard, "--progress")
        assert json.loads(done.stdout)["scores"] == pytest.approx(alone["scores"], rel=1e-4)
        assert "3 folds" in done.stderr and done.stderr.count("Encoded") == 1
    piped = line.replace("t.csv", "-").split()
    done = subprocess.run(
        [sys.executable, "-m", "fpa_rs", *piped], input=Path("t.csv").read_bytes(), capture_output=True
    )
    assert json.loads(done.stdout)["lam"] == alone["lam"]


def test_rows_that_are_dropped_keep_their_place(command):
    command("fit t.csv --ignore key --missing drop --lam 1 --loss multinomial --target town --out model")
    found = pd.read_csv(io.StringIO(command("predict model t.csv --missing drop --probability").out))
    assert (
        list(found) == ["'=Jena", "Bonn", "Ulm"] and found.Ulm.isna().tolist() == TABLE.area.isna().tolist()
    )


def test_events_may_be_coded_as_in_r(command):
    line = f"{FIT} --loss cox --event died --lam 1 --json"
    expected = json.loads(command(line).out)["objective"]
    TABLE.assign(died=TABLE.died + 1).to_csv("t.csv", index=False)
    assert json.loads((shown := command(line)).out)["objective"] == expected and "as R does" in shown.err
    TABLE.assign(died=TABLE.died * 3).to_csv("t.csv", index=False)
    assert "--event 'died'" in command(line, 2).err


def test_many_notes_of_a_kind_become_one(command):
    TABLE.assign(**dict.fromkeys("abcdef", TABLE.town)).to_csv("t.csv", index=False)
    notes = command(f"{FIT} --lam 1").err
    assert notes.count("Encoded") == 1 and "'town', 'a', 'b', 'c', 'd', 'e', 'f'" in notes
