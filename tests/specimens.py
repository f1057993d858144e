"""What a release lets programs call and users keep. `python tests/specimens.py NUMBER` stores both.

Run it once, with the build of the commit that is released: `stored/` is only ever added to.
"""

import dataclasses
import importlib
import inspect
import itertools
import json
import pickle
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import fpa_rs
import genotypes
import numpy as np
import pandas as pd
from fpa_rs import estimators, losses, matrix, methods
from scipy import sparse

STORED = Path(__file__).with_name("stored")
MODULES = [
    "fpa_rs",
    "fpa_rs.datasets",
    "fpa_rs.estimators",
    "fpa_rs.losses",
    "fpa_rs.matrix",
    "fpa_rs.methods",
]

_ROWS, _COLUMNS = np.arange(30)[:, None], np.arange(6)
X = (_ROWS * 7 + _COLUMNS**2 * 3 + _ROWS * _COLUMNS) % 11 - 5.0
Y = X[:, 0] - 2 * X[:, 3] + np.arange(30) % 5
FRAME = pd.DataFrame(X, columns=list("abcdef"))
#: Genotypes with missing calls, and a table of the same people with a category and a gap.
CALLS = np.where((_ROWS + 2 * _COLUMNS) % 13 == 0, np.nan, (X + 5) % 3)
PEOPLE = (
    FRAME[["a", "d"]]
    .assign(
        IID=[f"s{i}" for i in range(30)],
        town=np.array(["Oslo", "Åre", "Bonn"])[np.arange(30) % 3],
        dose=np.where(np.arange(30) % 7 == 3, np.nan, X[:, 1]),
        exposure=np.arange(30) % 4 / 4,
        died=np.arange(30) % 3 > 0,
        count=np.abs(Y) + 1,
        kind=np.array(["low", "middle", "high"])[np.digitize(Y, [-2, 5])],
        y=Y,
    )
    .astype({"died": int})
)
_TABLE = "people.csv --id IID --missing mean --standardize"
#: The options of `fit` for each stored model, and those of `predict`.
MODELS = {
    "categories": (f"{_TABLE} --target y --lam 2", "people.csv --ids"),
    "classes": (f"{_TABLE} --target kind --loss multinomial --lam 1", "people.csv --probability"),
    "targets": (f"{_TABLE} --target y --target count --groups levels --lam 2", "people.csv"),
    "offset": (f"{_TABLE} --target count --offset exposure --loss tweedie --power 1.3 --lam 1", "people.csv"),
    "survival": (f"{_TABLE} --target count --event died --loss cox --ties breslow --lam 1", "people.csv"),
    "variants": (
        "set.bed --covariates people.csv --target y --ignore kind --ignore d --missing mean --lam 2",
        "set.bed --covariates people.csv",
    ),
}


def parameters(function):
    """Each parameter's name, kind and default."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # A warning's class has none.
        return []
    return [[p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)] for p in found]


def linear_estimators():
    return [name for name in estimators.__all__ if hasattr(getattr(estimators, name), "predict")]


def calls():
    """The parameters of every public function, class and method of ours; None for other attributes."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            found[full] = parameters(thing) if callable(thing) else None
            for base in getattr(thing, "__mro__", ()):
                for member in vars(base) if base.__module__.startswith("fpa_rs") else ():
                    if not member.startswith("_"):
                        value = getattr(thing, member)
                        found[f"{full}.{member}"] = parameters(value) if inspect.isfunction(value) else None
    return found


def flags():
    """The options that each command's help lists."""
    found = {}
    for command in ("", "fit", "predict", "path", "demo"):
        words = [sys.executable, "-m", "fpa_rs", *command.split(), "--help"]
        usage = subprocess.run(words, capture_output=True, text=True, check=True).stdout.partition("\n\n")[0]
        found[command] = sorted(re.findall(r"--[\w-]+(?: [A-Z]+)?", " ".join(usage.split())))
    return found


def target_for(estimator, X, y):
    """One that suits the estimator of that name."""
    if "MultiTask" in estimator:
        return np.column_stack([y, X[:, 0]])
    if "Cox" in estimator:
        return np.column_stack([np.exp(-y / y.std()), X[:, 0] < X[:, 0].max()])
    is_classifier = "Logistic" in estimator or "SVC" in estimator
    return np.array(["low", "middle", "high"])[np.digitize(y, [-2, 5])] if is_classifier else y


def write_files(folder):
    np.save(folder / "X.npy", X)
    FRAME.assign(y=Y).to_csv(folder / "table.csv", index=False)
    PEOPLE.to_csv(folder / "people.csv", index=False)
    genotypes.write(folder / "set", CALLS)


def command(folder, line):
    words = [sys.executable, "-m", "fpa_rs", *line.split()]
    return subprocess.run(words, capture_output=True, text=True, check=True, cwd=folder).stdout


def runs(folder):
    """Calls that take a checkpoint, by name. The last three have since been given right answers."""
    G, lams = fpa_rs.load(folder / "set.bed").A, [16, 8, 4, 2, 1]
    survival, weights = PEOPLE[["count", "died"]].to_numpy(), np.arange(30) % 4
    ages = 20 + np.arange(30) * 2.1
    rounded = np.column_stack([(ages + (survival[:, 0] % 4 + 1) / 10) - ages, survival[:, 1]])
    ordered = pd.Categorical(np.where(Y > 0, "case", "control"), ["control", "case"], ordered=True)
    solve, path = (partial(call, intercept=True) for call in (fpa_rs.solve, fpa_rs.path))
    return {
        "solve": partial(solve, X, Y, 2.0, method="fpa"),
        "classes": partial(solve, X, PEOPLE.kind, fpa_rs.GroupL2(0.5, 1), loss="multinomial"),
        "scad": partial(solve, X, Y, fpa_rs.SCAD(0.5), x0=np.zeros(6), method="fpa"),
        "path": partial(path, X, survival[:, 0], loss="poisson", offset=weights / 4, n_lams=5),
        "survival": partial(path, X, survival, loss="cox", sample_weight=weights, lams=lams),
        "genotypes": partial(path, fpa_rs.hstack([X[:, :2], G]), Y, standardize=True, lams=lams),
        "gaps": partial(path, G, Y, standardize=True, sample_weight=weights, n_lams=5),
        "ties": partial(path, X, rounded, loss="cox", lams=lams),
        "ordered": partial(solve, X, ordered, 0.5, loss="logistic"),
    }


def matrix_runs():
    """The same for the matrix problems."""
    return {
        "complete": partial(matrix.complete, np.where((_ROWS + _COLUMNS) % 4 > 0, X, np.nan), 4.0),
        "robust_pca": partial(matrix.robust_pca, X, 4.0, 1.0),
        "graphical_lasso": partial(matrix.graphical_lasso, X @ X.T + 1, 4.0),
        "nmf": partial(matrix.nmf, X + 5, 3),
        "ntf": partial(matrix.ntf, (X + 5).reshape(5, 6, 6), 2),
    }


def objects(folder):
    """One of everything that a user might pickle."""
    write_files(folder)
    states, cohort = [], fpa_rs.load(folder / "set.bed", covariates=folder / "people.csv", missing="mean")
    made = {
        "L1": fpa_rs.L1(2.0, [1, 2, 0, np.inf, 1, 1]),
        "L1L2": fpa_rs.L1L2(1.0, 3.0),
        "GroupL2": fpa_rs.GroupL2(2.0, list("aabbcc"), [1, 2, 3]),
        "SparseGroup": fpa_rs.SparseGroup(1.0, 2.0, 3),
        "MCP": fpa_rs.MCP(2.0, 0.1, [1, 2, 0, np.inf, 1, 1]),
        "SCAD": fpa_rs.SCAD(0.5, 3.0),
        "Cox": losses.Cox("breslow", np.arange(30) % 2),
        "Huber": losses.Huber(0.5),
        "Tweedie": losses.Tweedie(1.2),
        "Genotypes": fpa_rs.load(folder / "set.bed").A,
        "Stacked": fpa_rs.hstack([X, sparse.csc_matrix(X), fpa_rs.load(folder / "set.bed").A]),
        "LineSearch": methods.LineSearch(0.01),
        "FPA": methods.FPA(rho=0.25, step=methods.LineSearch(shrink=0.25), blocks=2, scaling="columns"),
        "Constant": methods.Constant(0.5),
        "Diminishing": methods.Diminishing(0.8),
        "ADMM": methods.ADMM(1.0),
        "FISTA": methods.FISTA(),
        "GRock": methods.GRock(1),
        "GaussSeidel": methods.GaussSeidel(),
        "Result": fpa_rs.solve(X, Y, 2.0, intercept=True, callback=states.append),
        "State": states[0],
        "History": fpa_rs.solve(X, Y, 2.0).history,
        "Result of classes": fpa_rs.solve(FRAME, PEOPLE.kind, 1.0, loss="multinomial", intercept=True),
        "Path": fpa_rs.path(X, Y, n_lams=4),
        "Path of classes": fpa_rs.path(FRAME, PEOPLE.kind, loss="multinomial", n_lams=3, lam_ratio=0.1),
        "CrossValidation": fpa_rs.cross_validate(X, Y, n_lams=4, cv=3),
        "ConvergenceWarning": fpa_rs.ConvergenceWarning("a warning"),
        "Instance": fpa_rs.datasets.nesterov(5, 8, 0.25),
        "Dataset": fpa_rs.load(folder / "table.csv"),
        "Dataset without names": dataclasses.replace(fpa_rs.load(folder / "X.npy"), A=X),
        "Dataset with categories": fpa_rs.load(folder / "people.csv", id="IID", missing="mean"),
        "Dataset of genotypes": cohort,
        "Completion": matrix.complete(X[:6], 1.0),
        "Decomposition": matrix.robust_pca(X[:6], 2.0, 1.0),
        "Precision": matrix.graphical_lasso(np.corrcoef(X[:, :4].T), 0.1),
        "MatrixFactors": matrix.nmf(X[:6] + 5, 2),
        "TensorFactors": matrix.ntf((X[:4] + 5).reshape(2, 3, 4), 1),
    }
    for name in linear_estimators():
        options = {"alphas": 4, "cv": 3} if name.endswith("CV") else {"alpha": 0.05}
        made[name] = getattr(estimators, name)(**options).fit(FRAME, target_for(name, X, Y))
    return made


def contents(thing):
    """An object's public attributes, all the way down, as plain values."""
    if isinstance(thing, (np.ndarray, np.generic)):
        return thing.tolist()
    if isinstance(thing, (str, int, float, type(None))):
        return thing
    if isinstance(thing, Warning):
        return str(thing)
    if hasattr(thing, "toarray"):
        return thing.toarray().tolist()
    if isinstance(thing, dict):
        return [[name, contents(value)] for name, value in thing.items()]
    if hasattr(thing, "__len__"):
        return [contents(entry) for entry in thing]
    names = [*vars(thing), *["x"] * isinstance(thing, fpa_rs.Path)]
    return {name: contents(getattr(thing, name)) for name in names if not name.startswith("_")}


def models(folder):
    """For each model, its file as the command saved it, and what the command predicted from it."""
    made = {}
    for name, (fitting, predicting) in MODELS.items():
        command(folder, f"fit {fitting} --out model")
        predicted = json.loads(command(folder, f"predict model {predicting} --json"))
        made[name] = {"file": (folder / "model").read_text(), "predicted": predicted}
    return made


def stopping_after(count):
    calls = itertools.count(1)
    return lambda _: next(calls) >= count


if __name__ == "__main__":
    import tempfile

    number = int(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        made, saved = objects(Path(name)), models(Path(name))
        for task, run in (runs(Path(name)) | matrix_runs()).items():
            count = 5 if run.func is fpa_rs.path else 2
            run(checkpoint=STORED / f"{task}-{number}.checkpoint", callback=stopping_after(count))
    facts = {
        "calls": calls(),
        "flags": flags(),
        "models": saved,
        "contents": {name: contents(thing) for name, thing in made.items()},
        "predictions": {name: made[name].predict(FRAME).tolist() for name in linear_estimators()},
    }
    for part, entries in facts.items():
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
        with (STORED / f"{part}-{number}.json").open("x") as file:
            file.write(f"{{\n{lines}\n}}\n")
    with (STORED / f"objects-{number}.pickle").open("xb") as file:
        pickle.dump({name: pickle.dumps(thing) for name, thing in made.items()}, file)
