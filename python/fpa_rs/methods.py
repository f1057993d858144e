"""Methods for `solve`, `path` and `minimize`, and the step rules of `FPA`."""

from ._methods.admm import ADMM
from ._methods.fista import FISTA
from ._methods.fpa import FPA
from ._methods.gauss_seidel import GaussSeidel
from ._methods.grock import GRock
from ._methods.method import Method
from ._methods.steps import Constant, Diminishing, LineSearch

__all__ = ["ADMM", "FISTA", "FPA", "Constant", "Diminishing", "GRock", "GaussSeidel", "LineSearch", "Method"]


def __dir__() -> list[str]:
    return __all__
