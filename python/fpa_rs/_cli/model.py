"""The saved model: one JSON object, with a version."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks, saving
from .._base.types import Floats
from .._losses.named import as_loss

FORMAT, VERSION = "fpa_rs model", 1


@dataclass(frozen=True)
class Model:
    loss: str
    lam: float
    intercept: float
    #: The number of columns; and the nonzero coefficients, by their columns counted from 0.
    width: int
    columns: list[int]
    coefficients: list[float]
    #: For a classifier, the lesser and the greater class.
    classes: list[Any] | None
    #: Of the training file: its columns' names, if it had any; its target; and its first LIBSVM index.
    names: list[str] | None
    target: str | None
    index_base: int | None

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
        except (ValueError, TypeError):
            pass
        raise damaged

    def _is_sound(self) -> bool:
        checks.vector("coefficients", [self.intercept, *self.coefficients], 1 + len(self.columns), "column")
        in_range = all(type(column) is int and 0 <= column < self.width for column in self.columns)
        has_classes = len(self.classes or ()) == (2 if as_loss(self.loss).classifies else 0)
        return in_range and has_classes and (self.names is None or len(self.names) == self.width)

    def scores(self, A: Any) -> Floats:
        return A[:, self.columns] @ np.array(self.coefficients) + self.intercept
