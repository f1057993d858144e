"""Programs written against a release, and all that they stored, keep working."""

import io
import json
import pickle

import fpa_rs
import launch
import numpy as np
import pandas as pd
import pytest
import specimens
from specimens import FRAME, STORED, X, Y

RELEASES = [1, 2]
#: scikit-learn warns of any estimator that another of its own versions pickled.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def stored(part, release):
    return json.loads((STORED / f"{part}-{release}.json").read_text())


def pickles(release):
    return pickle.loads((STORED / f"objects-{release}.pickle").read_bytes())


@pytest.mark.parametrize("release", RELEASES)
def test_names_arguments_and_defaults(release):
    today = specimens.calls()
    for name, before in stored("calls", release).items():
        assert name in today
        now = today[name] or []
        positional = [parameter for parameter in before or [] if parameter[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert all(parameter in now for parameter in before or []), name
        added = [parameter for parameter in now if parameter not in (before or [])]
        assert all(default != "required" or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("release", RELEASES)
def test_flags(release):
    today = specimens.flags()
    for command, before in stored("flags", release).items():
        # An option may have gained a name for its value.
        assert set(before) <= {*today[command], *(option.split()[0] for option in today[command])}


def assert_holds(thing, expected):
    """Every attribute that was stored is still there, with its value."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(getattr(thing, name), value)
    else:
        np.testing.assert_equal(specimens.contents(thing), expected)


@pytest.mark.parametrize("release", RELEASES)
def test_pickles_open_whole(release):
    contents = stored("contents", release)
    for name, pickled in pickles(release).items():
        thing = pickle.loads(pickled)
        assert type(thing).__name__ == name.split()[0] and repr(thing)
        assert_holds(thing, contents[name])
        assert_holds(pickle.loads(pickle.dumps(thing)), contents[name])


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_objects_still_work(release):
    things = {name: pickle.loads(pickled) for name, pickled in pickles(release).items()}
    for name, expected in stored("predictions", release).items():
        ours = things[name].predict(FRAME)
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, expected, rtol=1e-12, atol=1e-12)
        else:
            assert ours.tolist() == expected
        target = specimens.target_for(name, X, Y)
        assert things[name].fit(FRAME, target).score(FRAME, target) > 0.5
    for name in things.keys() & {"L1", "L1L2", "GroupL2", "SparseGroup", "MCP", "SCAD"}:
        assert fpa_rs.solve(X, Y, things[name]).converged
    for name in things.keys() & {"Genotypes", "Stacked"}:
        assert fpa_rs.solve(things[name], Y, 2.0).objective == pytest.approx(
            fpa_rs.solve(things[name].toarray(), Y, 2.0).objective
        )
    for name in things.keys() & {"Cox", "Huber", "Tweedie"}:
        b = specimens.PEOPLE[["count", "died"] if name == "Cox" else "count"]
        assert fpa_rs.solve(X, b, 2.0, loss=things[name]).converged
    for name in ("FPA", "ADMM", "FISTA", "GRock", "GaussSeidel"):
        result = fpa_rs.solve(X, Y, 2.0, intercept=True, method=things[name])
        assert result.objective == pytest.approx(things["Result"].objective, rel=2e-6)
    assert things["Path"].converged.all() and things["CrossValidation"].best_lam in things["Path"].lams


@pytest.mark.parametrize("name", specimens.MODELS)
def test_models_predict_as_they_did(name, tmp_path):
    specimens.write_files(tmp_path)
    saved = stored("models", 2)[name]
    (tmp_path / "model").write_text(saved["file"])
    predicted = json.loads(specimens.command(tmp_path, f"predict model {specimens.MODELS[name][1]} --json"))
    np.testing.assert_allclose(predicted["predictions"], saved["predicted"]["predictions"], rtol=1e-12)
    assert predicted.get("ids") == saved["predicted"].get("ids")


def resumed(task, folder):
    """The run from its stored checkpoint, the states that it passed, and the same run from scratch."""
    specimens.write_files(folder)
    run, seen = specimens.runs(folder)[task], []
    (folder / "run").write_bytes((STORED / f"{task}-2.checkpoint").read_bytes())
    return run(checkpoint=folder / "run", callback=seen.append), seen, run()


@pytest.mark.parametrize("task", ["solve", "classes", "scad", "path", "survival", "genotypes"])
def test_checkpoints_resume(task, tmp_path):
    ours, seen, fresh = resumed(task, tmp_path)
    if isinstance(ours, fpa_rs.Path):
        np.testing.assert_allclose(ours.objectives, fresh.objectives, rtol=2e-6)
        assert len(seen) < ours.iterations.sum()
    else:
        assert ours.objective == pytest.approx(fresh.objective, rel=2e-6) and seen[0].iteration == 3


@pytest.mark.parametrize("task", specimens.matrix_runs())
def test_checkpoints_of_matrix_problems_resume(task, tmp_path):
    run, seen = specimens.matrix_runs()[task], []
    (tmp_path / "run").write_bytes((STORED / f"{task}-2.checkpoint").read_bytes())
    ours = run(checkpoint=tmp_path / "run", callback=seen.append)
    assert ours.objective == pytest.approx(run().objective, rel=1e-5) and seen[0].iteration == 3


@pytest.mark.parametrize("task", ["gaps", "ties", "ordered"])
def test_checkpoints_of_corrected_problems_give_a_start(task, tmp_path):
    with pytest.warns(UserWarning, match="from release 0.2, which posed this problem wrongly"):
        ours, _, fresh = resumed(task, tmp_path)
    np.testing.assert_allclose(ours.x, fresh.x, atol=2e-3)
    with pytest.raises(ValueError, match="other data"):
        specimens.runs(tmp_path)[task](checkpoint=tmp_path / "run", bounds=(-9, 9))


def test_pickles_name_public_modules_and_have_a_version(tmp_path):
    class Opener(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("fpa_rs") or module in specimens.MODULES, (module, name)
            return super().find_class(module, name)

    for name, thing in specimens.objects(tmp_path).items():
        opened = Opener(io.BytesIO(pickle.dumps(thing))).load()
        assert_holds(opened, specimens.contents(thing))
        if name != "ConvergenceWarning":
            assert vars(opened).keys() == vars(thing).keys()
            with pytest.raises(ValueError, match="needs a newer fpa_rs"):
                opened.__setstate__(thing.__getstate__() | {"_fpa_rs_version": 99})


def test_old_pickles_open_before_fpa_rs_is_imported():
    for name in ("Result", "FPA", "Dataset without names"):
        code = f"import pickle, sys; pickle.loads(pickle.load(open(sys.argv[1], 'rb'))[{name!r}])"
        assert launch.run(None, "-c", code, STORED / "objects-1.pickle").returncode == 0


@pytest.mark.parametrize("name", specimens.MODELS)
def test_models_open_in_python_and_are_saved_again(name, tmp_path):
    specimens.write_files(tmp_path)
    saved = stored("models", 2)[name]
    (tmp_path / "old").write_text(saved["file"])
    model = fpa_rs.load_model(tmp_path / "old")
    facts = {
        key: value for key, value in json.loads(saved["file"]).items() if key not in ("format", "version")
    }
    assert {key: getattr(model, key) for key in facts} == facts
    assert len(model.table()["name"]) == np.count_nonzero(model.coefficients)
    model.save(tmp_path / "model")
    predicted = json.loads(specimens.command(tmp_path, f"predict model {specimens.MODELS[name][1]} --json"))
    np.testing.assert_allclose(predicted["predictions"], saved["predicted"]["predictions"], rtol=1e-12)


def test_a_model_of_version_1_predicts_from_a_frame():
    model = fpa_rs.load_model(STORED / "model-1.json")
    frame = pd.DataFrame(np.eye(model.width), columns=model.names).iloc[:, ::-1]
    found = model.predict(frame, kind="linear") - model.intercept
    np.testing.assert_allclose(found[model.columns], model.coefficients)
    assert model.table()["name"][0] in model.names
