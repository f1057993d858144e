"""What keeps pickles readable: classes under their public names, a version, and the names of release 0.1."""

import importlib
import sys
from collections.abc import Callable
from dataclasses import MISSING
from functools import partial
from types import ModuleType
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

#: A state that has no version is of version 1. From version 2 on, a path may hold just its nonzeros. From
#: version 3 on, the parts of an `hstack` are plain arrays; before, they are a `Dense` or a `Sparse`. And a
#: `Completion` or a `Precision` may then hold just its factors or its nonzeros.
VERSION, _KEY = 3, "_fpa_rs_version"
#: The private modules that the pickles of release 0.1 name, and where their classes are now.
_MOVED = {
    **dict.fromkeys(["_cross_validate", "_path", "_run", "_run.result", "_run.warning", "_io"], ""),
    **{f"methods._{name}": ".methods" for name in ("admm", "fista", "fpa", "gauss_seidel", "grock", "steps")},
    "_io.dataset": "._files.dataset",
}


def public(module: str = "") -> Callable[[C], C]:
    """Has a class go by its public name, in `fpa_rs` or in one of its modules."""

    def rename(kind: C) -> C:
        kind.__module__ = f"fpa_rs.{module}".rstrip(".")
        return kind

    return rename


class Versioned:
    """Pickles its attributes together with the version of their layout."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _KEY: VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.get(_KEY, 1)) > VERSION:
            raise ValueError(
                f"this {type(self).__name__} has format version {version}, which needs a newer fpa_rs"
            )
        # An older state may lack fields. A plain default is the class's own, and the others are made here.
        for field in getattr(self, "__dataclass_fields__", {}).values():
            if field.name not in state and field.default_factory is not MISSING:
                vars(self)[field.name] = field.default_factory()
        vars(self).update({name: value for name, value in state.items() if name != _KEY})


def answer_to_old_names() -> None:
    for old, new in _MOVED.items():
        module = sys.modules[f"fpa_rs.{old}"] = ModuleType(f"fpa_rs.{old}")
        vars(module)["__getattr__"] = partial(_moved, f"fpa_rs{new}")


def _moved(module: str, name: str) -> Any:
    if not name[:1].isupper():  # Tools search every loaded module, which must not set off imports.
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
