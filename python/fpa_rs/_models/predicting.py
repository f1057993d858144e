"""New rows, laid out as a model's training rows were, and its predictions for them."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.errors import Argument, Refusal
from .._base.types import Array, Mask
from .._driver.model import outcome
from .._files.dataset import Dataset, Source
from .._files.variants import Variant
from .._losses.named import LOSSES
from .options import Reading, listed
from .training import name_of


class Predicted(NamedTuple):
    #: For those of the source's rows that are `kept`; and their names, if they have any.
    values: Array
    ids: Array | None
    kept: Mask
    notes: list[str]


def predicted(model: Any, source: Any, reading: Reading, kind: str, needs_ids: bool = False) -> Predicted:
    """By a `Model`. If it `needs_ids`, they are looked for in the column that had them in training."""
    if (
        checks.choice("kind", kind, ("target", "linear", "probability")) == "probability"
        and LOSSES[model.loss].link != "logit"
    ):
        fault = f" needs a logistic or multinomial model, but this one has the {model.loss} loss"
        raise Refusal(Argument("probability", words="a probability"), fault)
    data = _aligned(model, source, reading, needs_ids)
    columns = np.array(model.columns, np.intp)
    x = np.reshape(model.coefficients, (len(columns), *np.shape(model.intercept)))
    if model.variants is None:
        z = data.A[:, columns] @ x
    else:  # Only the model's own variants have been read. They follow all the covariates.
        first, whole = data.A.shape[1] - len(model.variants), np.zeros((data.A.shape[1], *x.shape[1:]))
        whole[[*columns[columns < first], *range(first, len(whole))]] = x
        z = data.A @ whole
    z = ((z + model.intercept).T + sum(data.beside)).T
    if not (is_finite := np.isfinite(z.reshape(len(z), -1)).all(axis=1)).all():
        raise ValueError(f"{name_of(source)}: row {is_finite.argmin() + 1} has a missing or infinite value")
    counts = np.ones(len(z), bool) if data.sample_weight is None else data.sample_weight > 0
    values = outcome(z[counts], model.loss, model.classes and np.array(model.classes), kind)
    ids = None if data.ids is None else np.asarray(data.ids)[counts]
    return Predicted(values, ids, counts if data.kept is None else data.kept, list(data.notes))


def _aligned(model: Any, source: Any, reading: Reading, needs_ids: bool) -> Dataset:
    """The source's columns as the model has them: by name if it can be, and otherwise by position."""
    from .._files.loading import Layout, load

    if reading.missing == "mean":
        raise ValueError(
            'missing must be "error" or "drop": a model fills in only the means that it has from training'
        )
    sources = [Source(**each) for each in model.sources or ()] or None
    names = [source.name for source in sources or ()]
    given = reading.for_load() | {"index_base": model.index_base, "width": model.width}
    given["beside"] = listed(reading.offset or model.offset)
    if reading.id is None and (needs_ids or given["covariates"]):
        given["id"] = model.id
    if model.variants is not None:
        given["like"] = Layout(names, sources, [Variant(**each) for each in model.variants])
        return load(source, target=False, **given)
    given["like"] = Layout(model.names and (names or model.names), sources, None)
    if model.names is None and reading.target is None and (model.target or "").isdecimal():
        with contextlib.suppress(ValueError):  # It may be laid out as the training file was, classes and all.
            data = load(source, target=False, ignore=[*listed(reading.ignore), str(model.target)], **given)
            if data.A.shape[1] == model.width:
                return data
    data = load(
        source, target=False if reading.target is None else reading.target, ignore=reading.ignore, **given
    )
    if data.A.shape[1] != model.width:
        raise ValueError(f"{name_of(source)} has {data.A.shape[1]} columns, but the model has {model.width}")
    return data
