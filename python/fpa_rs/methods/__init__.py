from ._method import Method
from ._working_set import WorkingSet
def _as_method(m, r): return WorkingSet()
