"""What a release lets programs call and users keep. `python tests/specimens.py NUMBER` stores both.

Run it once, on the commit that is released: `stored/` is only ever added to.
"""

import dataclasses
import importlib
import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import fpa_rs
import numpy as np
import pandas as pd
from fpa_rs import estimators, matrix, methods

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


def parameters(function):
    """Each parameter's name, kind and default."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # A warning's class has none.
        return []
    return [[p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)] for p in found]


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


def objects(folder):
    """One of everything that a user might pickle."""
    np.save(folder / "X.npy", X)
    FRAME.assign(y=Y).to_csv(folder / "table.csv", index=False)
    states = []
    made = {
        "L1": fpa_rs.L1(2.0, [1, 2, 0, np.inf, 1, 1]),
        "L1L2": fpa_rs.L1L2(1.0, 3.0),
        "GroupL2": fpa_rs.GroupL2(2.0, list("aabbcc"), [1, 2, 3]),
        "SparseGroup": fpa_rs.SparseGroup(1.0, 2.0, 3),
        "FPA": methods.FPA(rho=0.25, step=methods.LineSearch(shrink=0.25), blocks=2, scaling="columns"),
        "Constant": methods.Constant(0.5),
        "Diminishing": methods.Diminishing(0.8),
        "ADMM": methods.ADMM(1.0),
        "FISTA": methods.FISTA(),
        "GRock": methods.GRock(1),
        "GaussSeidel": methods.GaussSeidel(),
        "Result": fpa_rs.solve(X, Y, 2.0, intercept=True, callback=states.append),
        "State": states[0],
        "Path": fpa_rs.path(X, Y, n_lams=4),
        "CrossValidation": fpa_rs.cross_validate(X, Y, n_lams=4, cv=3),
        "ConvergenceWarning": fpa_rs.ConvergenceWarning("a warning"),
        "Instance": fpa_rs.datasets.nesterov(5, 8, 0.25),
        "Dataset": fpa_rs.load(folder / "table.csv"),
        "Dataset without names": dataclasses.replace(fpa_rs.load(folder / "X.npy"), A=X),
        "Completion": matrix.complete(X[:6], 1.0),
        "Decomposition": matrix.robust_pca(X[:6], 2.0, 1.0),
        "Precision": matrix.graphical_lasso(np.corrcoef(X[:, :4].T), 0.1),
        "MatrixFactors": matrix.nmf(X[:6] + 5, 2),
        "TensorFactors": matrix.ntf((X[:4] + 5).reshape(2, 3, 4), 1),
    }
    for name in estimators.__all__:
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
    if hasattr(thing, "__len__"):
        return [contents(entry) for entry in thing]
    return {name: contents(value) for name, value in vars(thing).items() if not name.startswith("_")}


if __name__ == "__main__":
    import tempfile

    number = int(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        made = objects(Path(name))
    facts = {
        "calls": calls(),
        "flags": flags(),
        "contents": {name: contents(thing) for name, thing in made.items()},
        "predictions": {name: made[name].predict(FRAME).tolist() for name in estimators.__all__},
    }
    for part, entries in facts.items():
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
        with (STORED / f"{part}-{number}.json").open("x") as file:
            file.write(f"{{\n{lines}\n}}\n")
    with (STORED / f"objects-{number}.pickle").open("xb") as file:
        pickle.dump({name: pickle.dumps(thing) for name, thing in made.items()}, file)
