"""A user's linear map, of which only the products are known."""

from typing import Any

import numpy as np

from .. import _native
from .._base import checks
from .._base.types import Array
from .matrix import Matrix


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") or hasattr(A, "rmatvec")


class Operator(Matrix):
    """It is called on one thread, with a vector of its own in double precision. Its results are checked."""

    def __init__(self, source: Any, name: str) -> None:
        for part in ("shape", "dtype", "matvec", "rmatvec"):
            if getattr(source, part, None) is None:
                raise TypeError(
                    f"{name} is an operator with no {part}: it needs shape, dtype, matvec and rmatvec"
                )
        if np.shape(source.shape) != (2,):
            raise ValueError(f"{name} must have two dimensions, but has shape {source.shape}")
        rows, columns = (checks.count(f"the shape of {name}", size, least=0) for size in source.shape)
        if (kind := np.dtype(source.dtype)).kind not in "biufc":
            raise TypeError(f"{name} must be an operator on numbers, not on {kind}")
        self._source, self._name, self.shape, self._is_complex = (
            source,
            name,
            (rows, columns),
            kind.kind == "c",
        )
        #: The least precision that it declares, or that its products have shown.
        self._eps = _eps_of(kind)

    def _view(self) -> _native.Matrix:
        raise TypeError(f"{self._name} is an operator, whose entries cannot be read")

    def _arrays(self) -> list[Array]:
        return []

    def _rounding(self) -> float:
        return self._eps

    def _times(self, x: Array, team: _native.Team, is_adjoint: bool = False) -> Array:
        method, length = ("rmatvec", self.shape[1]) if is_adjoint else ("matvec", self.shape[0])
        kind, what = complex if self._is_complex else float, f"the result of the operator's {method}"
        if 0 in self.shape:
            return np.zeros(length, kind)
        try:
            product = getattr(self._source, method)(x.copy())
        except NotImplementedError as error:
            raise TypeError(f"{self._name} is an operator with no {method}, which is needed") from error
        except ValueError as error:  # SciPy and PyLops reshape a result without a word of their own.
            if "reshape" not in str(error):
                raise
            raise ValueError(
                f"the operator's {method} does not fit its shape {self.shape}: {error}"
            ) from error
        if checks.is_complex(product := checks.numbers_in(what, product)) and not self._is_complex:
            if np.abs(product.imag).max() > 100 * self._eps * np.abs(product.real).max():
                raise TypeError(
                    f"{what} is complex, but its dtype is {self._source.dtype}: give it a complex one"
                )
            product = product.real
        if product.size != length or length not in product.shape:
            raise ValueError(
                f"{what} must have {length} values, by its shape {self.shape}, but has shape {product.shape}"
            )
        self._eps = max(self._eps, _eps_of(product.dtype))
        product = np.array(product.ravel(), kind)
        if not np.isfinite(product.view(float)).all():
            checks.finite(what, product)
        return product


def _eps_of(kind: np.dtype[Any]) -> float:
    return float(np.finfo(np.float32 if kind in (np.float32, np.complex64) else float).eps)
