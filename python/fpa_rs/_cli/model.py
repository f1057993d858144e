"""The saved model: one JSON object, with a version."""

import json
from argparse import Namespace
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks, saving
from .._base.types import Floats
from .._driver.result import Result
from .._losses.named import as_loss
from .._matrices.conversion import as_matrix
from .._matrices.matrix import for_rows
from .._matrices.packed import means_of
from .._parallel.threads import team_of
from .training import Training

FORMAT, VERSION = "fpa_rs model", 2


@dataclass(frozen=True)
class Model:
    loss: str
    lam: float
    #: With several outputs, this and each coefficient are lists.
    intercept: Any
    #: The number of columns; and the nonzero coefficients, by their columns counted from 0.
    width: int
    columns: list[int]
    coefficients: list[Any]
    #: For a classifier, the classes in order.
    classes: list[Any] | None
    #: Of the training file: its columns' names, if it had any; its target; and its first LIBSVM index.
    names: list[str] | None
    target: str | None
    index_base: int | None
    #: From version 2 on. The loss's settings; and the columns of the offset and of the rows' names.
    settings: dict[str, Any] | None = None
    offset: str | None = None
    id: str | None = None
    #: If any column was encoded or may be filled in, each one's "name", "levels" and "fill".
    sources: list[dict[str, Any]] | None = None
    #: For genotypes, those of the last of the `columns`: "name", counted "allele", "other", and "mean".
    variants: list[dict[str, Any]] | None = None

    def save(self, path: Path) -> None:
        with saving.replacing(path) as file:
            file.write(json.dumps({"format": FORMAT, "version": VERSION, **asdict(self)}).encode() + b"\n")

    @classmethod
    def open(cls, path: Path) -> "Model":
        damaged = ValueError(f"{path} is damaged, or is not a model saved by fpa-rs fit --out")
        with path.open("rb") as file:
            head = file.read(64)
            try:
                facts = json.loads(head + file.read()) if b"{" in head else {}
                is_ours, version = (
                    facts.pop("format") == FORMAT,
                    checks.count("version", facts.pop("version")),
                )
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                raise damaged from None
        if is_ours and version > VERSION:
            raise ValueError(f"{path} is a model of format version {version}, which needs a newer fpa_rs")
        try:
            model = cls(**facts)
            if is_ours and model._is_sound():
                return model
        except (ValueError, TypeError, KeyError):
            pass
        raise damaged

    def _is_sound(self) -> bool:
        numbers = checks.finite(
            "coefficients", checks.real("coefficients", [self.intercept, *self.coefficients])
        )
        loss, outputs = as_loss(self.loss), np.size(self.intercept)
        sources = [(str(s["name"]), s["levels"], s["fill"]) for s in self.sources or ()]
        width = sum(1 if levels is None else len(list(map(str.strip, levels))) for _, levels, _ in sources)
        checks.vector("fills", [fill for _, _, fill in sources if fill is not None], None, "column")
        checks.vector(
            "means",
            [v["mean"] for v in self.variants or () if v["name"] + v["allele"] + v["other"]],
            None,
            "variant",
        )
        is_covered = width in (0, self.width)
        if self.variants is not None:
            is_covered = sum(column >= width for column in self.columns) == len(self.variants)
        return (
            len(numbers) == 1 + len(self.columns)
            and numbers.ndim <= 2
            and all(type(column) is int and 0 <= column < self.width for column in self.columns)
            and len(self.classes or ()) == (max(outputs, 2) if loss.classifies else 0)
            and (self.names is None or len(self.names) == self.width)
            and is_covered
        )

    def output_names(self) -> list[str]:
        """Empty for a single output."""
        count, targets = np.size(self.intercept), (self.target or "").split(", ")
        names = self.classes or (targets if len(targets) == count else range(count))
        return list(map(str, names)) if count > 1 else []

    def x(self) -> Floats:
        x = np.zeros((self.width, *np.shape(self.intercept)))
        x[self.columns] = np.reshape(self.coefficients, (-1, *x.shape[1:]))
        return x


def model_of(options: Namespace, task: Training, lam: float, result: Result) -> Model:
    """Collective."""
    data, names, variants = task.data, task.names, None
    sources, A = _as_trained(task)
    columns = np.flatnonzero(result.x.reshape(len(names), -1).any(axis=1)).tolist()
    if data.alleles is not None:
        first, means = data.columns.stop - len(data.alleles), means_of(A).tolist()
        own = [
            dict(
                zip(
                    ("name", "allele", "other", "mean"),
                    (names[j], *data.alleles[j - first], means[j - first]),
                    strict=True,
                )
            )
            for j in columns
            if first <= j < data.columns.stop
        ]
        variants = [variant for part in task.column_ranks.objects(own) for variant in part]
    return Model(
        options.loss,
        lam,
        np.asarray(result.intercept).tolist(),
        len(names),
        columns,
        result.x[columns].tolist(),
        None if result.classes is None else list(map(_label, result.classes.tolist())),
        names if isinstance(names, list) and variants is None else None,
        data.target,
        data.index_base,
        {name: value for name in ("power", "delta", "ties") if (value := getattr(options, name)) is not None}
        or None,
        options.offset,
        options.id,
        [dict(zip(("name", "levels", "fill"), source, strict=True)) for source in sources] or None,
        variants,
    )


def _as_trained(task: Training) -> tuple[list[tuple[str, Any, Any]], Any]:
    """Collective: the sources and the matrix, with the means of the rows that had weight in the fit."""
    from .._files.dataset import Source, source_numbers

    sources, weights, ranks = list(task.data.sources or ()), task.posing["sample_weight"], task.row_ranks
    if weights is None or not ranks.most((weights == 0).any()):
        return sources, task.data.A
    team, counts = team_of(ranks, None), (weights > 0) * 1.0
    A = for_rows(as_matrix(task.A, team), weights, ranks, team)
    if any(fill is not None for *_, fill in sources):
        means = task.column_ranks.concatenate(ranks.sum(counts @ A)) / ranks.total(counts.sum())
        firsts = source_numbers([Source(*source) for source in sources]).searchsorted(range(len(sources)))
        sources = [
            (name, levels, None if fill is None else float(means[first]))
            for (name, levels, fill), first in zip(sources, firsts, strict=True)
        ]
    return sources, A


def _label(label: Any) -> Any:
    return int(label) if isinstance(label, float) and label.is_integer() else label
