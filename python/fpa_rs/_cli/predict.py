"""`fpa-rs predict`."""

import contextlib
from argparse import Namespace
from typing import Any

import numpy as np

from .._parallel.ranks import Ranks
from . import common
from .model import Model


def predict(options: Namespace, ranks: Ranks) -> bool:
    if ranks.rank > 0:
        return True
    model = Model.open(options.model)
    if options.probability and model.loss != "logistic":
        raise ValueError(f"--probability needs a logistic model, but this one has the {model.loss} loss")
    scores = model.scores(_features(options, model))
    if not np.isfinite(scores).all():
        raise ValueError(
            f"{options.file}: row {np.isfinite(scores).argmin() + 1} has a missing or infinite value"
        )
    if options.probability:
        predictions = np.exp(-np.logaddexp(0, -scores)).tolist()
    else:
        predictions = (
            [model.classes[score > 0] for score in scores.tolist()] if model.classes else scores.tolist()
        )
    if options.json:
        common.print_json({"predictions": predictions})
    else:
        print(common.csv_text([prediction] for prediction in predictions), end="")
    return True


def _features(options: Namespace, model: Model) -> Any:
    """The file's columns as the model has them: by name if it can be, and otherwise by position."""
    from .._files.loading import load

    given: dict[str, Any] = common.reading(options) | {
        "index_base": model.index_base,
        "width": model.width,
    }
    if model.names is None and options.target is None and (model.target or "").isdecimal():
        with contextlib.suppress(ValueError):  # It may be laid out as the training file was, classes and all.
            A = load(options.file, target=False, ignore=[*options.ignore, str(model.target)], **given).A
            if A.shape[1] == model.width:
                return A
    A = load(
        options.file, target=options.target or False, features=model.names, ignore=options.ignore, **given
    ).A
    if A.shape[1] != model.width:
        raise ValueError(f"{options.file} has {A.shape[1]} columns, but the model has {model.width}")
    return A
