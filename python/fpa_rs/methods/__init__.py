"""Methods for `solve`, `path` and `minimize`, and the step rules of `FPA`."""

from typing import Any

from .. import _checks
from .._parallel import Ranks
from ._admm import ADMM
from ._fista import FISTA
from ._fpa import FPA
from ._gauss_seidel import GaussSeidel
from ._grock import GRock
from ._method import Method
from ._steps import Constant, Diminishing, LineSearch
from ._working_set import WorkingSet as _WorkingSet

__all__ = ["ADMM", "FISTA", "FPA", "Constant", "Diminishing", "GRock", "GaussSeidel", "LineSearch", "Method"]

_NAMED: dict[str, Method] = {
    "auto": _WorkingSet(),
    "fpa": FPA(),
    "fista": FISTA(),
    "grock": GRock(),
    "gauss_seidel": GaussSeidel(),
    "admm": ADMM(),
}


def _as_method(method: Any, ranks: Ranks) -> Method:
    """Collective."""
    if isinstance(method, str):
        method = _NAMED[_checks.choice("method", method, _NAMED)]
    if not isinstance(method, Method):
        raise TypeError(
            f"method must be a name or an object from fpa_rs.methods, such as FPA(), not {method!r}"
        )
    ranks.agree(method=method._settings())
    return method
