"""A fitted model that knows its data's layout, and its file: one JSON object, with a version."""

import json
import math
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks, saving
from .._base.pickles import Versioned, public
from .._base.types import Array
from .._base.warnings import warn
from .._driver.result import Result
from .._driver.validation_result import CrossValidation
from .._files.dataset import Source
from .._files.variants import Variant
from .._losses.named import LOSSES, as_loss
from .options import Reading
from .predicting import predicted

FORMAT, VERSION = "fpa_rs model", 3
#: How the notes begin that tell only of what a model is meant to do to new rows.
_ROUTINE = ("Filled ", "Counted ", "Read the sheet ")


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Model(Versioned):
    """What `fit` gives, and `load_model` opens.

    Attributes:
        loss, settings, lam: As fitted. `settings` has those of the loss that were given.
        intercept: With several outputs, this and each of the `coefficients` is a list.
        width: The number of features.
        columns, coefficients, features, spreads: For each nonzero: its feature's number from 0, its value,
            and that feature's name and standard deviation. The files of earlier releases lack the last two.
        classes: A classifier's, in order.
        names, target, index_base: The names of all features, if they had any; the target's; and a LIBSVM
            file's first index.
        offset, id: The columns of the offset and of the rows' names.
        sources: If any column was encoded or may be filled in: each one's "name", "levels", "fill" and
            "reference".
        variants: For genotypes, those of the last of the `columns`, each with its alleles, place and mean.
        notes: What was encoded, filled in or left out, and advice.
        scores: After cross-validation, the held-out measures at `lam`.
        converged, gap: As in a `Result`.
        result, validation: The `Result` and the `CrossValidation` behind it. A file has neither.
    """

    loss: str
    lam: float
    intercept: Any
    width: int
    columns: list[int]
    coefficients: list[Any]
    classes: list[Any] | None
    names: list[str] | None
    target: str | None
    index_base: int | None
    # From version 2 on.
    settings: dict[str, Any] | None = None
    offset: str | None = None
    id: str | None = None
    sources: list[dict[str, Any]] | None = None
    variants: list[dict[str, Any]] | None = None
    # From version 3 on.
    features: list[str] | None = None
    spreads: list[float] | None = None
    notes: list[str] = field(default_factory=list)
    scores: dict[str, float] = field(default_factory=dict)
    converged: bool | None = None
    gap: float | None = None
    result: Result | None = None
    validation: CrossValidation | None = None

    def predict(self, source: Any, kind: str = "target", **reading: Any) -> Array:
        """For each row of a frame, a file or a list of `.bed` files, encoded and aligned as in training.

        Args:
            kind: The expected "target" or its class; the "linear" prediction; or the "probability".
            reading: `covariates`, `id`, `missing`, `sheet` and the others that `load` takes for a file's
                layout; and `offset`, if that column has another name now.

        A row that `missing="drop"` leaves out gets NaN, or None for its class. That warns, as does a new
        level.
        """
        found = predicted(self, source, Reading.of(reading), kind)
        for note in found.notes:
            if not note.startswith(_ROUTINE):
                warn(note)
        if found.kept.all():
            return found.values
        has_classes = kind == "target" and self.classes is not None
        values = np.full((len(found.kept), *found.values.shape[1:]), None if has_classes else np.nan)
        values[found.kept] = found.values
        return values

    def table(self) -> dict[str, list[Any]]:
        """The nonzeros, from the greatest `effect` down: the coefficient times the standard deviation.

        The columns are "name"; "output", if there are several; "coefficient"; "effect"; and the odds, hazard
        or rate "ratio", where the loss has one. Effects are NaN in a model from the file of an earlier
        release.
        """
        x = np.reshape(self.coefficients, (len(self.columns), np.size(self.intercept)))
        rows, which = x.nonzero()
        values = x[rows, which]
        effects = values * (np.nan if self.spreads is None else np.array(self.spreads)[rows])
        order = np.argsort(-np.abs(values if self.spreads is None else effects), kind="stable")
        names, outputs = feature_names(self), output_names(self)
        table: dict[str, list[Any]] = {"name": [names[row] for row in rows[order]]}
        if outputs:
            table["output"] = [outputs[output] for output in which[order]]
        table |= {"coefficient": values[order].tolist(), "effect": effects[order].tolist()}
        if LOSSES[self.loss].ratio:
            with np.errstate(over="ignore"):
                table["ratio"] = np.exp(values[order]).tolist()
        return table

    def save(self, file: str | os.PathLike[str]) -> None:
        """As the file that `load_model` and the command open."""
        facts = {name: getattr(self, name) for name in _STORED}
        facts["scores"] = {
            name: score if math.isfinite(score) else None for name, score in self.scores.items()
        }
        with saving.replacing(Path(file)) as stream:
            stream.write(json.dumps({"format": FORMAT, "version": VERSION, **facts}).encode() + b"\n")

    def __repr__(self) -> str:
        return (
            f"Model(loss={self.loss!r}, target={self.target!r}, lam={self.lam:.6g}, "
            f"nonzeros={len(self.columns)}/{self.width}, converged={self.converged})"
        )


_STORED = [field.name for field in fields(Model) if field.name not in ("result", "validation")]


def load_model(file: str | os.PathLike[str]) -> Model:
    """Opens what `Model.save` or `fpa-rs fit --out` has saved, in this release or an earlier one."""
    damaged = ValueError(f"{file} is damaged, or is not a model saved by fpa-rs fit --out")
    with Path(file).open("rb") as stream:
        head = stream.read(64)
        try:
            facts = json.loads(head + stream.read()) if b"{" in head else {}
            is_ours, version = facts.pop("format") == FORMAT, checks.count("version", facts.pop("version"))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise damaged from None
    if is_ours and version > VERSION:
        raise ValueError(f"{file} is a model of format version {version}, which needs a newer fpa_rs")
    try:
        scores = {
            name: math.nan if score is None else float(score)
            for name, score in facts.get("scores", {}).items()
        }
        if is_ours and set(facts) <= set(_STORED) and _is_sound(model := Model(**facts | {"scores": scores})):
            return model
    except (ValueError, TypeError, KeyError, AttributeError):
        pass
    raise damaged


def _is_sound(model: Model) -> bool:
    numbers = checks.finite(
        "coefficients", checks.real("coefficients", [model.intercept, *model.coefficients])
    )
    loss, outputs = as_loss(model.loss), np.size(model.intercept)
    sources, variants = (
        [Source(**each) for each in model.sources or ()],
        [Variant(**v) for v in model.variants or ()],
    )
    texts = [text for source in sources for text in (source.name, *source.all_levels())]
    texts += [*(text for variant in variants for text in variant[:3]), *(model.features or ()), *model.notes]
    checks.vector("fills", [source.fill for source in sources if source.fill is not None], None, "column")
    checks.vector("means", [variant.mean for variant in variants], None, "variant")
    checks.vector("spreads", model.spreads or [], len(model.columns) if model.spreads else 0, "nonzero")
    width = sum(len(source.features()) for source in sources)
    is_covered = width in (0, model.width)
    if model.variants is not None:
        is_covered = sum(column >= width for column in model.columns) == len(variants)
    return (
        len(numbers) == 1 + len(model.columns) == 1 + len(model.features or model.columns)
        and numbers.ndim <= 2
        and all(isinstance(text, str) for text in texts)
        and all(type(column) is int and 0 <= column < model.width for column in model.columns)
        and len(model.classes or ()) == (max(outputs, 2) if loss.classifies else 0)
        and (model.names is None or len(model.names) == model.width)
        and is_covered
    )


def output_names(model: Model) -> list[str]:
    """Empty for a single output."""
    count, targets = np.size(model.intercept), (model.target or "").split(", ")
    names = model.classes or (targets if len(targets) == count else range(count))
    return list(map(str, names)) if count > 1 else []


def feature_names(model: Model) -> list[str]:
    """Those of the nonzeros."""
    if model.features is not None:
        return model.features
    known = model.names or [name for source in model.sources or () for name in Source(**source).features()]
    named = [known[j] if j < len(known) else str(j + (model.index_base or 0)) for j in model.columns]
    variants = [variant["name"] for variant in model.variants or ()]
    return [*named[: len(named) - len(variants)], *variants]


def by_size(model: Model) -> list[int]:
    """The positions of the nonzeros, from the greatest down."""
    return sorted(range(len(model.columns)), key=lambda at: -np.abs(model.coefficients[at]).max())


def coefficient_rows(model: Model) -> list[list[Any]]:
    """With a header, and a column of coefficients for each output; and for genotypes, both alleles."""
    extra, blank = (["allele", "other_allele"], ["", ""]) if model.variants is not None else ([], [])
    pairs = [[variant["allele"], variant["other"]] for variant in model.variants or ()]
    alleles, names = [blank] * (len(model.columns) - len(pairs)) + pairs, feature_names(model)
    return [
        ["feature", *(output_names(model) or ["coefficient"]), *extra],
        ["(intercept)", *np.ravel(model.intercept).tolist(), *blank],
        *([names[at], *np.ravel(model.coefficients[at]).tolist(), *alleles[at]] for at in by_size(model)),
    ]
