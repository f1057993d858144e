"""Checks of single arguments. Each returns a value that the rest can trust, or names what is wrong."""

import math
import numbers
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from . import categories, memory
from .types import Array, Floats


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


def unmasked(name: str, value: Any) -> Any:
    """`value` in a form whose missing entries NumPy keeps. Masked ones it would lose, so they are refused."""
    if masked := sys.modules.get("numpy.ma"):
        parts = value if isinstance(value, (list, tuple)) else [value]
        if any(isinstance(part, masked.MaskedArray) and masked.is_masked(part) for part in parts):
            raise ValueError(f"{name} has masked entries: fill or remove them")
    return categories.decoded(value)


def real(name: str, value: Any) -> Array:
    """An array of float32 or float64, which is `value` itself if that is one."""
    value = unmasked(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype == np.float64 or array.dtype == np.float32:
        return array
    if hasattr(value, "matvec"):
        raise TypeError(f"{name} must be an array here, not an operator")
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but has complex entries")
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    for kind in set(map(type, array.flat)) if array.dtype.kind == "O" else ():
        # A decimal is a number, though not registered as a real one.
        is_decimal = issubclass(kind, numbers.Number) and not issubclass(kind, numbers.Complex)
        if not (is_decimal or issubclass(kind, (numbers.Real, np.bool_))):
            entry = next(entry for entry in array.flat if type(entry) is kind)
            raise TypeError(f"{name} must hold real numbers, but has {entry!r:.60}")
    memory.require(8 * array.size, f"{name} in double precision")
    return array.astype(np.float64)


def is_complex(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(map(is_complex, value))
    if hasattr(value, "dtypes") and hasattr(value, "columns"):
        return any(getattr(kind, "kind", None) == "c" for kind in value.dtypes)
    return isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", None) == "c"


def numbers_in(name: str, value: Any) -> Array:
    """As `real`; or an array of complex64 or complex128, if there are complex entries."""
    if not is_complex(value):
        return real(name, value)
    value = unmasked(name, value)
    try:
        array = np.asarray(value)
        return array if array.dtype == np.complex64 else array.astype(complex, copy=False)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None


def labels(name: str, value: Any) -> Array:
    """An array of the names or numbers of classes or groups, none of them missing."""
    array = np.asarray(value := unmasked(name, value))
    if array.dtype.kind in "fc":
        finite(name, array)
    elif array.dtype.kind in "mMOT" or (array.dtype.kind in "US" and not isinstance(value, np.ndarray)):
        # NumPy would spell a NaN among text as "nan".
        entries = (array if array.dtype.kind in "mM" else np.asarray(value, object)).ravel().tolist()
        for index, entry in enumerate(entries):
            if not isinstance(entry, str) and _is_missing(entry):
                raise ValueError(f"{name} has a missing value (NaN, None or the like) at index {index}")
    return array


def _is_missing(entry: Any) -> bool:
    # pandas's NA is neither equal nor unequal to itself.
    return entry is None or (np.ndim(entry) == 0 and (entry == entry) not in {True})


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


def entries(name: str, value: Any, outputs: int, *, infinite: bool = False) -> Floats:
    """A vector of one value for each column; with several `outputs`, from a row of them for each."""
    if outputs > 1 and (value := real(name, value)).shape[1:] != (outputs,):
        raise ValueError(
            f"{name} must have a row of {outputs} values for each column, but has shape {value.shape}"
        )
    return vector(name, value.ravel() if outputs > 1 else value, None, "column", infinite=infinite)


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
