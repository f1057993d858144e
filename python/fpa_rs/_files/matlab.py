"""MATLAB's files, of version 5 and 7.3."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from .._base.extras import require
from . import limits
from .arrays import as_sparse_arrays, damage_reported, of_variables
from .dataset import Dataset
from .request import Request
from .source import head_of
from .table import Sheet


def read(path: Path, request: Request) -> Dataset | Sheet:
    with damage_reported("a MATLAB file"):
        if head_of(path).startswith(b"MATLAB 7.3"):
            with require("h5py", "tables", "a MATLAB 7.3 file").File(path) as file:
                variables = dict(_of_hdf5(file, ""))
        else:
            for _, shape, kind in scipy.io.whosmat(path, appendmat=False):
                limits.check_memory(8 * (sum(shape) if kind == "sparse" else math.prod(shape)))
            variables = dict(
                _fields(scipy.io.loadmat(path, appendmat=False, **as_sparse_arrays(scipy.io.loadmat)), "")
            )
    return of_variables(variables, request)


def _fields(struct: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """The variables, with those in a struct as `struct.field`."""
    for name, value in struct.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _fields(
                {field: value.flat[0][field] for field in value.dtype.names}, f"{prefix}{name}."
            )
        elif not name.startswith("__") and hasattr(value, "shape"):
            yield prefix + name, value


def _of_hdf5(struct: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, item in struct.items():
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            parts = (_numbers(item["data"]), item["ir"], item["jc"]) if "data" in item else shape
            yield prefix + name, sparse.csc_matrix(parts, shape)
        elif not hasattr(item, "shape"):
            yield from () if name.startswith("#") else _of_hdf5(item, f"{prefix}{name}.")
        elif item.attrs.get("MATLAB_class") != b"char":
            limits.check_memory(max(8, item.dtype.itemsize) * item.size)
            yield prefix + name, _numbers(item).T


def _numbers(item: Any) -> Any:
    """A complex number is a struct of its two parts there."""
    values = item[()]
    if item.dtype.names != ("real", "imag"):
        return values
    kind = np.float32 if item.dtype["real"] == np.float32 else float
    return values.astype([("real", kind), ("imag", kind)], copy=False).view(
        np.result_type(kind, np.complex64)
    )
