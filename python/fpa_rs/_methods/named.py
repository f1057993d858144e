"""The methods that have names, and the check of a caller's choice."""

from typing import Any

from .._base import checks
from .._parallel.ranks import Ranks
from .._problems.contract import Stepper
from .admm import ADMM
from .fista import FISTA
from .fpa import FPA
from .gauss_seidel import GaussSeidel
from .grock import GRock
from .method import Method, as_stepper
from .working_set import WorkingSet

NAMED: dict[str, Method] = {
    "auto": WorkingSet(),
    "fpa": FPA(),
    "fista": FISTA(),
    "grock": GRock(),
    "gauss_seidel": GaussSeidel(),
    "admm": ADMM(),
}
DEFAULT = as_stepper(NAMED["auto"])


def stepper_of(method: Any, ranks: Ranks) -> Stepper:
    """Collective."""
    if isinstance(method, str):
        method = NAMED[checks.choice("method", method, NAMED)]
    if not isinstance(method, Method):
        raise TypeError(
            f"method must be a name or an object from fpa_rs.methods, such as FPA(), not {method!r}"
        )
    stepper = as_stepper(method)
    ranks.agree(method=stepper.settings)
    return stepper
