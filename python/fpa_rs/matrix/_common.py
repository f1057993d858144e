"""What the matrix calls share: their options, the checks of their data, and the run."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np

from .. import _native
from .._base import checks
from .._base.types import Floats
from .._driver.controls import Controls
from .._driver.loop import run
from .._driver.result import Report, Result, State
from .._driver.warning import warn_unless_converged
from .._matrices import frames
from .._matrices.sparse import check_indices, is_sparse
from .._parallel.joining import joined
from .._parallel.layout import Layout
from .._parallel.ranks import Ranks
from .._parallel.threads import blas_within, team_of
from .._problems.contract import Problem, Stepper
from .._problems.whole.seen import Entries, entries_in

#: The bytes that each seen entry takes for each mode, and as many again while it goes to its rank.
_ENTRY_BYTES = 24
LATER: Any = None


class Options(TypedDict, total=False):
    tol: float
    max_iter: int | None
    max_time: float | None
    threads: int | None
    comm: Any
    callback: Callable[[State], object] | None
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None


class Call(NamedTuple):
    """Every method is collective."""

    ranks: Ranks
    team: _native.Team
    controls: Controls
    #: The results that are to be warned of, if they have not converged, once the ranks have parted.
    results: list[Result]

    def solved(
        self,
        problem: Problem,
        method: Stepper,
        x0: Floats | None = None,
        shown: Callable[[Floats], Floats] | None = None,
    ) -> Result:
        """A callback sees `x` as it is `shown`."""
        controls, callback = self.controls, self.controls.callback
        if shown is not None and callback is not None:
            controls = controls.with_callback(lambda state: callback(replace(state, x=shown(state.x))))
        self.results.append(run(problem, method, x0, controls))
        return self.results[-1]

    def layout_of(self, name: str, shape: tuple[int, ...], is_tensor: bool = False) -> Layout:
        """That of the last mode, of which this rank has been given a run."""
        if len(shape) < 2 or (len(shape) > 2 and not is_tensor):
            raise ValueError(f"{name} must be a {'tensor' if is_tensor else 'matrix'}, but has shape {shape}")
        self.ranks.agree(
            **{f"the shape of {name}, but for its last length,": [int(length) for length in shape[:-1]]}
        )
        layout = Layout(self.ranks, shape[-1])
        if not 0 < min(*shape[:-1], layout.total) <= max(*shape[:-1], layout.total) < 2**32:
            raise ValueError(f"{name} must have entries, and no length of 2^32, but has shape {shape}")
        return layout

    def table(
        self, name: str, value: Any, copies: float, *, missing: bool = True, is_tensor: bool = False
    ) -> tuple[Floats, Layout]:
        """A checked array in double precision, which may be the caller's own, with NaN for what is `missing`.

        The solver will need the memory of so many more `copies` of it. A sparse matrix has zeros where it has
        nothing.
        """
        if missing and np.ma.isMaskedArray(value):
            value = np.where(np.ma.getmaskarray(value), np.nan, checks.real(name, value.data))
        if frames.is_frame(value):
            value = frames.matrix_of(name, value, missing=missing)
        if is_sparse(value):
            check_indices(value, self.team, name)
        else:
            value = checks.real(name, value)
        layout = self.layout_of(name, value.shape, is_tensor)
        copies += is_sparse(value) or value.dtype != float or not value.flags.forc
        self.ranks.reserve(8 * copies * math.prod(value.shape), f"a problem on {name} of shape {value.shape}")
        if is_sparse(value):  # Duplicates are summed on the way, which must not overflow.
            value = checks.real(name, value.astype(np.result_type(value.dtype, float)).toarray())
        _check_values(name, table := np.asarray(value, float), missing)
        return table, layout

    def entries(self, name: str, value: Any, is_tensor: bool = False) -> Entries:
        """Those that a sparse array stores, or those of a dense one. In neither is a NaN seen."""
        self.ranks.agree(**{f"whether {name} is sparse": is_sparse(value)})
        if not is_sparse(value):
            table, layout = self.table(name, value, 0.25, is_tensor=is_tensor)
            self.reserve_for(name, table.size - int(np.isnan(table).sum()), table.ndim + 1)
            entries = entries_in(table, layout)
        else:
            layout = self.layout_of(name, value.shape, is_tensor)
            self.reserve_for(name, value.nnz, value.ndim)
            entries = self._stored(name, value, layout)
        if not self.ranks.total(len(entries.values)):
            raise ValueError(f"{name} must have an entry that is not NaN")
        return entries

    def reserve_for(self, name: str, count: int, modes: int) -> None:
        self.ranks.reserve(
            _ENTRY_BYTES * count * modes * min(self.ranks.size, 2), f"the {count:,} entries of {name}"
        )

    def _stored(self, name: str, value: Any, layout: Layout) -> Entries:
        check_indices(value, self.team, name)
        value = value.tocoo(copy=False)
        coords = getattr(value, "coords", None) or (value.row, value.col)
        indices = [
            np.require(at.view(np.uint32) if at.dtype == np.int32 else at, np.uint32, ["C", "A"])
            for at in coords
        ]
        if layout.start:
            indices[-1] = indices[-1] + np.uint32(layout.start)
        values = np.require(checks.real(name, value.data), float, ["C", "A"])
        _check_values(name, values, True)
        entries = Entries(indices, values, (*value.shape[:-1], layout.total))
        return entries.only(~np.isnan(values)) if np.isnan(values.sum()) else entries


def _check_values(name: str, values: Floats, missing: bool) -> None:
    """Without a copy, unless there is a fault to find."""
    least, most = (np.fmin, np.fmax) if missing else (np.minimum, np.maximum)
    ends = np.array([extreme.reduce(values, axis=None, initial=0.0) for extreme in (least, most)])
    if not np.isfinite(ends).all():
        checks.finite(name, np.nan_to_num(values, posinf=np.inf, neginf=np.inf) if missing else values)
    checks.moderate(name, ends)


@contextlib.contextmanager
def calling(name: str, options: Options, tol: float = 1e-6) -> Iterator[Call]:
    given: dict[str, Any] = dict.fromkeys(Options.__annotations__) | {"tol": tol}
    with joined(options.get("comm"), name) as ranks:
        if unknown := options.keys() - given.keys():
            raise TypeError(f"unknown option {min(unknown)!r}: the options are {', '.join(given)}")
        given.update(options)
        _, threads = given.pop("comm"), given.pop("threads")
        call = Call(ranks, team_of(ranks, threads), Controls(ranks, **given), [])
        with blas_within(call.team.thread_count):
            yield call
    for result in call.results:
        warn_unless_converged(result.status, result.gap)


def report(result: Result) -> dict[str, Any]:
    """The fields that every kind of result has."""
    return {field.name: getattr(result, field.name) for field in fields(Report)}


def on_demand(kind: type, **builders: Callable[[Any], Any]) -> None:
    """Lets those fields of a result be given as `LATER`. Each is then built when it is first read."""
    for name, build in builders.items():
        setattr(kind, name, _OnDemand(name, build))


class _OnDemand:
    def __init__(self, name: str, build: Callable[[Any], Any]) -> None:
        self._name, self._build = name, build

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)[self._name] = value

    def __get__(self, result: Any, kind: Any = None) -> Any:
        if result is not None and vars(result).get(self._name) is None:
            vars(result)[self._name] = self._build(result)
        return self if result is None else vars(result)[self._name]
