"""Programs written against a release, and the objects that they pickled, keep working."""

import io
import json
import pickle

import fpa_rs
import launch
import numpy as np
import pytest
import specimens
from specimens import FRAME, STORED, X, Y

RELEASES = [1]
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
        assert ours.tolist() == (expected if "Sparse" in name else pytest.approx(expected, rel=1e-12))
        assert things[name].fit(FRAME, expected).score(FRAME, expected) > 0.5
    for name in ("L1", "L1L2", "GroupL2", "SparseGroup"):
        assert fpa_rs.solve(X, Y, things[name]).converged
    for name in ("FPA", "ADMM", "FISTA", "GRock", "GaussSeidel"):
        result = fpa_rs.solve(X, Y, 2.0, intercept=True, method=things[name])
        assert result.objective == pytest.approx(things["Result"].objective, rel=2e-6)
    assert things["Path"].converged.all() and things["CrossValidation"].best_lam in things["Path"].lams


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
