"""Checks of single arguments. Each returns a value that the rest can trust, or names what is wrong."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from ._types import Array, Floats


def number(name: str, value: Any, *, positive: bool = False, at_most: float = math.inf) -> float:
    """A finite number that is not negative."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if not (math.isfinite(value) and 0 <= float(value) <= at_most) or (positive and value == 0):
        least = "positive" if positive else "not negative"
        most = "finite" if at_most == math.inf else f"at most {at_most:g}"
        raise ValueError(f"{name} must be {most} and {least}, but is {value}")
    return float(value)


def count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if not least <= int(value) <= most:
        limit = f"at least {least}" if value < least else f"at most {most}"
        raise ValueError(f"{name} must be {limit}, but is {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def real(name: str, value: Any) -> Array:
    """An array of float32 or float64, which is `value` itself if that is one."""
    if isinstance(value, np.ndarray) and hasattr(value, "filled") and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill or remove them")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype == np.float64 or array.dtype == np.float32:
        return array
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but has complex entries")
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    if array.dtype.kind == "O":
        for entry in array.flat:
            if not isinstance(entry, (numbers.Real, np.bool_)):
                raise TypeError(f"{name} must hold real numbers, but has {entry!r:.60}")
        return array.astype(np.float64)
    raise TypeError(f"{name} must hold real numbers, not {array.dtype}")


def finite(name: str, array: Array) -> Array:
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0]
        kind = "NaN" if np.isnan(array[tuple(where)]) else "infinity"
        raise ValueError(f"{name} must be finite, but has {kind} at index {', '.join(map(str, where))}")
    return array


def flat(name: str, array: Array, length: int | None, each: str) -> Array:
    """One dimension, from one or from a single column."""
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or (length is not None and len(array) != length):
        expected = "" if length is None else f" ({length})"
        raise ValueError(f"{name} must have one value for each {each}{expected}, but has shape {array.shape}")
    return array


def vector(name: str, value: Any, length: int | None, each: str, *, infinite: bool = False) -> Floats:
    """A copy in double precision, without NaN."""
    array = np.array(flat(name, real(name, value), length, each), dtype=np.float64)
    finite(name, np.where(np.isinf(array), 0.0, array) if infinite else array)
    return array


def weights(name: str, value: Any, length: int | None, each: str, *, infinite: bool = False) -> Floats:
    array = vector(name, value, length, each, infinite=infinite)
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative, but has {array.min()} at index {array.argmin()}")
    return array


def moderate(name: str, array: Array) -> Array:
    """Entries whose squares and products stay within double precision."""
    size = float(np.abs(array).max(initial=0.0))
    if size != 0 and not 1e-100 <= size <= 1e100:
        raise ValueError(f"{name} has entries of size {size:.0e}, outside 1e-100 to 1e100: rescale it")
    return array
