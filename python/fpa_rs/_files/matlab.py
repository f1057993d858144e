"""MATLAB's files, of version 5 and 7.3."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from .._base.extras import require
from . import limits
from .arrays import damage_reported, of_variables
from .dataset import Dataset, Request
from .source import head_of


def read(path: Path, request: Request) -> Dataset:
    with damage_reported("a MATLAB file"):
        if head_of(path).startswith(b"MATLAB 7.3"):
            with require("h5py", "tables", "a MATLAB 7.3 file").File(path) as file:
                variables = {name: _of_hdf5(item) for name, item in file.items() if not name.startswith("#")}
        else:
            for _, shape, kind in scipy.io.whosmat(path, appendmat=False):
                limits.check_memory(8 * (sum(shape) if kind == "sparse" else math.prod(shape)))
            variables = scipy.io.loadmat(path, appendmat=False)
    return of_variables(
        {name: value for name, value in variables.items() if not name.startswith("__")}, request
    )


def _of_hdf5(item: Any) -> Any:
    if "MATLAB_sparse" in item.attrs:
        return sparse.csc_matrix(
            (item["data"], item["ir"], item["jc"]), (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        )
    if not hasattr(item, "shape") or item.attrs.get("MATLAB_class") == b"char":
        return np.array("not numbers")
    limits.check_memory(8 * item.size)
    return item[()].T
