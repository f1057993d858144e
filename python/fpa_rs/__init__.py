from ._path import Path, lam_max, path
from ._penalties import L1, L1L2, GroupL2, SparseGroup
from ._run import ConvergenceWarning, History, Result, State
from ._solve import solve
