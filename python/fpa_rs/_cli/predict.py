"""`fpa-rs predict`."""

import contextlib
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.types import Floats
from .._driver.model import outcome
from .._losses.named import LOSSES
from .._matrices.packed import Genotypes, means_of
from .._matrices.stacked import parts_of
from .._parallel.ranks import Ranks
from . import common, output
from .model import Model

if TYPE_CHECKING:
    from .._files.dataset import Dataset


def predict(options: Namespace, ranks: Ranks) -> bool:
    if ranks.rank > 0:
        return True
    model = Model.open(options.model)
    output.check_outputs(options, Ranks(), [options.model, *options.file, options.covariates])
    if options.probability and LOSSES[model.loss].link != "logit":
        raise ValueError(
            f"--probability needs a logistic or multinomial model, but this one has the {model.loss} loss"
        )
    has_ids, data = options.ids or options.id is not None, _data(options, model)
    output.print_notes(data.notes)
    if has_ids and data.ids is None:
        raise ValueError(f"{options.file[0]} has no names for its rows: give --id with their column")
    z = (
        data.A[:, model.columns] @ model.x()[model.columns]
        if model.variants is None
        else _genetic(data, model)
    )
    z = ((z + model.intercept).T + sum(data.beside)).T
    if not (is_finite := np.isfinite(z.reshape(len(z), -1)).all(axis=1)).all():
        raise ValueError(f"{options.file[0]}: row {is_finite.argmin() + 1} has a missing or infinite value")
    classes = model.classes and np.array(model.classes, object)
    counts = np.ones(len(z), bool) if data.sample_weight is None else data.sample_weight > 0
    predictions = outcome(
        z[counts], model.loss, classes, "probability" if options.probability else "target"
    ).tolist()
    header = model.output_names() if z.ndim > 1 and (options.probability or not model.classes) else []
    ids = np.asarray(data.ids)[counts].tolist() if has_ids else []
    if not has_ids:  # Only its place tells which row a prediction is for.
        found = iter(predictions)
        predictions = [
            next(found) if is_kept else None for is_kept in (counts if data.kept is None else data.kept)
        ]
    rows = [value if isinstance(value, list) else [value] * (len(header) or 1) for value in predictions]
    if has_ids:
        header = [
            options.id or model.id or "id",
            *(header or ["probability" if options.probability else "prediction"]),
        ]
        rows = [[name, *row] for name, row in zip(ids, rows, strict=True)]
    rows = [header, *rows] if header else rows
    if options.out:
        output.save_csv(options.out, rows)
    if options.json:
        output.print_json({"predictions": predictions} | ({"ids": ids} if has_ids else {}))
    elif not options.out:
        print(output.csv_text(rows), end="")
    return True


def _data(options: Namespace, model: Model) -> "Dataset":
    """The file's columns as the model has them: by name if it can be, and otherwise by position."""
    from .._files.loading import load

    sources = [(s["name"], s["levels"], s["fill"]) for s in model.sources or ()] or None
    given: dict[str, Any] = common.reading(options) | {"index_base": model.index_base, "width": model.width}
    given |= {"like": sources, "beside": [name] if (name := options.offset or model.offset) else []}
    if given["id"] is None and (options.ids or options.covariates):
        given["id"] = model.id
    if model.variants is not None:
        if sources and options.covariates is None:
            raise ValueError(
                f"the model has covariates, such as {sources[0][0]!r}: give their table as --covariates"
            )
        return load(options.file, target=False, features=[source[0] for source in sources or ()], **given)
    if model.names is None and options.target is None and (model.target or "").isdecimal():
        with contextlib.suppress(ValueError):  # It may be laid out as the training file was, classes and all.
            data = load(options.file, target=False, ignore=[*options.ignore, str(model.target)], **given)
            if data.A.shape[1] == model.width:
                return data
    features = model.names and ([source[0] for source in sources] if sources else model.names)
    data = load(
        options.file, target=options.target or False, features=features, ignore=options.ignore, **given
    )
    if data.A.shape[1] != model.width:
        raise ValueError(f"{options.file[0]} has {data.A.shape[1]} columns, but the model has {model.width}")
    return data


def _genetic(data: "Dataset", model: Model) -> Floats:
    """Variants are matched by name, and a missing call counts as the mean in training."""
    from .._files.names import counted, listed

    if data.alleles is None:
        raise ValueError("the model is of genotypes, and needs .bed files")
    variants, first, x = model.variants or [], len(data.names) - len(data.alleles), model.x()
    places = {name: place for place, name in enumerate(data.names[first:])}
    if lacking := [variant["name"] for variant in variants if variant["name"] not in places]:
        raise ValueError(f"the files lack {len(lacking):,} of the model's variants: {listed(lacking)}")
    ours, means = np.zeros((len(data.names), *x.shape[1:])), means_of(data.A)
    ours[:first], shift, swapped = x[:first], np.zeros(x.shape[1:]), 0
    for variant, weight in zip(variants, x[model.columns[len(model.columns) - len(variants) :]], strict=True):
        place, pair = places[variant["name"]], (variant["allele"], variant["other"])
        is_swapped = not _agree(data.alleles[place], pair)
        if is_swapped and not _agree(data.alleles[place], pair[::-1]):
            raise ValueError(
                f"variant {variant['name']!r} has the alleles {data.alleles[place]}, but the model has {pair}"
            )
        ours[first + place], means[place] = (
            (-weight, 2 - variant["mean"]) if is_swapped else (weight, variant["mean"])
        )
        shift, swapped = shift + 2 * weight * is_swapped, swapped + is_swapped
    for part in parts_of(data.A):
        if isinstance(part, Genotypes):
            part.means, means = np.split(means, [part.shape[1]])
    output.print_notes(
        [f"Counted the other allele of {counted(swapped, 'variant')}, as the model does."] * bool(swapped)
    )
    return data.A @ ours + shift


def _agree(one: tuple[str, str], other: tuple[str, str]) -> bool:
    """PLINK writes 0 for an allele that it has not seen."""
    known = [(a.upper(), b.upper()) for a, b in zip(one, other, strict=True) if not {a, b} & {"0", "."}]
    return bool(known) and all(a == b for a, b in known)
