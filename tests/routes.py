"""For each choice of the default method, a problem on which it can be forced; and the check of such a run."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import fpa_rs
import models
import numpy as np
from fpa_rs._methods.working_set import WorkingSet
from fpa_rs.losses import Cox, Huber
from reference import Model, assert_certified, regression
from scipy import sparse


def _posed(A, b, ratio, loss="squared", groups=None, kind=Model):
    """At `ratio` of lam_max, with an intercept."""
    shape = fpa_rs.L1(1) if groups is None else fpa_rs.GroupL2(1, groups)
    lam = ratio * fpa_rs.lam_max(A, b, shape, loss=loss, intercept=True)
    return kind(A, b, replace(shape, lam=lam), loss, intercept=True)


def _further(name, m, loss=None, ratio=0.05):
    return _posed(*models.data(name, m, 12), ratio, loss or models.LOSSES[name], kind=models.General)


def _counts():
    A, b = regression(60, 120)
    return np.round(np.clip(A, -1, 1)), b


MODELS = {
    "lasso": lambda: _posed(*regression(60, 120, correlation=0.5), 0.02),
    "wide": lambda: _posed(*regression(30, 600, correlation=0.2), 0.2),
    "weak": lambda: _posed(*regression(40, 240, correlation=0.3), 1e-3),
    "counts": lambda: _posed(*_counts(), 0.05),
    "sparse": lambda: (lambda A, b: _posed(sparse.csc_array(A), b, 0.05))(*regression(90, 120, density=0.2)),
    "groups": lambda: _posed(*regression(40, 120, correlation=0.5), 1e-3, groups=4),
    "tall": lambda: _posed(*regression(300, 12, correlation=0.5), 0.05),
    "logistic": lambda: _posed(*regression(60, 120, loss="logistic"), 0.05, "logistic"),
    "weak logistic": lambda: _posed(*regression(24, 240, loss="logistic", correlation=0.3), 1e-2, "logistic"),
    "tall logistic": lambda: _posed(*regression(4500, 3, loss="logistic"), 0.05, "logistic"),
    "hinge": lambda: _posed(*regression(60, 120, loss="squared_hinge"), 0.02, "squared_hinge"),
    "huber": lambda: _further("huber", 60, Huber(0.1)),
    "gamma": lambda: _further("gamma", 60, ratio=0.01),
    "several": lambda: _further("several", 60),
    "joined": lambda: _posed(*models.data("several", 8, 12), 0.01, groups=2, kind=models.General),
    "multinomial": lambda: _further("multinomial", 90),
    "cox": lambda: _further("breslow", 60),
    "mcp": lambda: replace(model("lasso"), penalty=fpa_rs.MCP(2.0, 3.0, rows=60)),
}


class Route(NamedTuple):
    model: str
    #: What else is forced, for the choice to come up.
    beside: dict
    #: If more than one, the model is reached along a path.
    points: int = 1


COLUMNS, GRAM = {"gram": False}, {"gram": True}
COMPACT, HARD = COLUMNS | {"single_precision": True, "compact_copy": True}, GRAM | {"second_order": True}
ROUTES = {
    "reduction": Route("tall", {}),
    "screening": Route("wide", {}, 40),
    "check_by_ends": Route("wide", {"screening": True}, 40),
    "extrapolation": Route("logistic", {}, 10),
    "kink_guard": Route("hinge", {}, 10),
    "continuation": Route("lasso", {}),
    "late_continuation": Route("weak logistic", {}),
    "short_stages": Route("weak", {}),
    "small_first_set": Route("tall logistic", {}),
    "slow_growth": Route("weak", {}),
    "whole_set": Route("lasso", {}),
    "slack": Route("logistic", {}),
    "near_violators": Route("lasso", {}),
    "shorter_steps": Route("gamma", {}),
    "doubled_steps": Route("mcp", {}),
    "relinearising": Route("mcp", {}),
    "single_precision": Route("lasso", {}),
    "early_double": Route("groups", HARD | {"single_precision": True}),
    "held_columns": Route("lasso", {}),
    "compact_copy": Route("sparse", COMPACT),
    "short_entries": Route("lasso", COMPACT),
    "byte_entries": Route("counts", COMPACT),
    "joint_products": Route("several", COMPACT),
    "gram": Route("lasso", {}),
    "sparse_gram": Route("sparse", GRAM),
    "tall_gram": Route("logistic", GRAM),
    "sampled_gram": Route("tall logistic", GRAM),
    "paired_gram": Route("multinomial", GRAM),
    "lowered_gram": Route("cox", GRAM),
    "lagged_gram": Route("logistic", GRAM, 10),
    "shared_gram": Route("lasso", HARD),
    "rank_one": Route("lasso", COLUMNS),
    "straight_steps": Route("lasso", COLUMNS),
    "anderson": Route("groups", GRAM),
    "second_order": Route("groups", GRAM),
    "first_order_retry": Route("lasso", {"second_order": True}, 10),
    "active_set": Route("lasso", HARD),
    "singular_start": Route("lasso", HARD),
    "probe_margin": Route("lasso", HARD),
    "conjugate_faces": Route("lasso", HARD | {"singular_start": True}),
    "reweighting": Route("joined", {}),
    "adaptive_forcing": Route("logistic", {}),
    "exact_warm_start": Route("lasso", {}, 10),
    "cheap_steps": Route("lasso", {}),
    "first_damping": Route("huber", {}),
    "uniform_damping": Route("logistic", {}),
    "barrier": Route("hinge", {}),
}
#: These are only terms in the price of a Gram matrix. The kernels test them where that is reckoned.
PRICED = {"lasting_gram", "gram_for_newton"}
#: These are for operators and for many targets, and are tested with those.
OF_SIGNALS = {"subspace", "probed_scaling", "band", "dictionary", "batches"}
#: These need all columns on one rank.
UNSHARED = {"reduction", "tall_gram", "sampled_gram", "paired_gram", "lowered_gram"}


@cache
def model(name):
    return MODELS[name]()


@cache
def optimum(name):
    """The conic solver's. MCP has none."""
    return None if name == "mcp" else float(model(name).optimum())


def _own(posed, comm, shard):
    """This rank's `A` and `b`. The shares are uneven, and keep groups whole."""
    if comm is None:
        return posed.A, posed.b
    count = posed.A.shape[shard == "columns"]
    step = 4 if count % 4 == 0 else 1
    edges = (np.linspace(0, 1, comm.size + 1) ** 1.5 * (count // step)).astype(int) * step
    own = slice(*edges[comm.rank : comm.rank + 2])
    return (posed.A[:, own], posed.b) if shard == "columns" else (posed.A[own], posed.b[own])


def _run(route, forced, comm, shard):
    """The last point, with the counts of the whole call."""
    posed = model(route.model)
    options = {"loss": posed.loss, "intercept": True, "comm": comm, "shard": shard, "tol": 1e-8}
    options["method"] = WorkingSet(route.beside | forced)
    if route.points == 1:
        return fpa_rs.solve(*_own(posed, comm, shard), posed.penalty, **options)
    lams = posed.penalty.lam * np.geomspace(4 if route.points > 10 else 60, 1, route.points)
    path = fpa_rs.path(*_own(posed, comm, shard), posed.penalty, lams=lams, **options)
    last = {"x": path.x, "intercept": path.intercepts, "objective": path.objectives, "gap": path.gaps}
    last = {name: values[-1] for name, values in last.items()}
    return SimpleNamespace(**last, converged=path.converged.all(), counts=path.counts)


def check(choice, best, comm=None, shard="columns"):
    """With the `choice` and without it, the answer is the `best`; and the counts show which it was."""
    route, size = ROUTES[choice], 1 if comm is None else comm.size
    posed = model(route.model)
    if isinstance(posed.loss, Cox) and shard == "rows":
        return
    is_possible = (choice != "shared_gram" or size > 1) and not (
        choice in UNSHARED and size > 1 and shard == "columns"
    )
    for is_taken in (True, False):
        result = _run(route, {choice: is_taken}, comm, shard)
        assert (choice in result.counts) == (is_taken and is_possible), (choice, shard, result.counts)
        if best is None:
            assert result.converged and _violation(posed, result) < 1e-6
        else:
            assert_certified(posed, result, best, 1e-8)
        assert comm is None or all(counts == result.counts for counts in comm.allgather(result.counts))


def _violation(posed, result):
    """MCP of so many `rows` is the plain one of the rows' mean loss."""
    rows, penalty = len(posed.b) ** 0.5, posed.penalty
    plain = fpa_rs.MCP(penalty.lam / penalty.rows, penalty.gamma)
    mean = SimpleNamespace(x=result.x, intercept=result.intercept / rows)
    return models.stationarity(posed.A / rows, posed.b / rows, plain, mean)
