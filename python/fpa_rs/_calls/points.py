"""The solved points of a path."""

import math
from typing import Any

import numpy as np

from .._base.types import Array, Floats, Indices
from .._driver.checkpoint import Saved
from .._driver.loop import Trajectory
from .._driver.path_result import Path, SparseRows
from .._driver.result import SOLVED
from .._parallel.ranks import Ranks
from .._problems.penalised import Penalised


class Points:
    """The points solved so far, held by their nonzeros, from the greatest lam down."""

    def __init__(self) -> None:
        self.columns: list[Array] = []
        self.values: list[Floats] = []
        #: For each point: the intercepts, objective, gap and iterations.
        self.numbers: list[tuple[float, ...]] = []
        self.statuses: list[str] = []
        #: This rank's nonzeros at the last points, which `columns` and `values` do not have yet.
        self._own: list[tuple[Array, Floats]] = []

    def __len__(self) -> int:
        return len(self.statuses)

    def add(self, trajectory: Trajectory, status: str) -> None:
        problem = trajectory.problem
        self._own.append(problem.nonzeros(trajectory.point))
        gap = math.nan if trajectory.certificate.gap is None else trajectory.certificate.gap
        self.numbers.append(
            (*problem.intercepts(trajectory.point), trajectory.point.objective, gap, len(trajectory.log))
        )
        self.statuses.append(status)

    def gather(self, ranks: Ranks) -> None:
        """Collective: completes `columns` and `values`."""
        if not self._own:
            return
        sizes = [len(columns) for columns, _ in self._own]
        own = np.repeat(np.arange(len(sizes)), sizes), *map(np.concatenate, zip(*self._own, strict=True))
        table = ranks.concatenate(np.column_stack(own))
        table = table[table[:, 0].argsort(kind="stable")]
        ends = table[:, 0].searchsorted(np.arange(1, len(sizes)))
        self.columns += np.split(table[:, 1].astype(np.int64), ends)
        self.values += np.split(table[:, 2], ends)
        self._own = []

    def saved(self, count: int, x: Floats, tol: float) -> Saved:
        """A checkpoint of the first `count` points, and of the next one's `x` so far."""
        return {"statuses": self.statuses[:count], "tol": tol}, {
            "x": x,
            "sizes": np.array([len(columns) for columns in self.columns[:count]], np.int64),
            "columns": np.concatenate([np.empty(0, np.int64), *self.columns[:count]]),
            "values": np.concatenate([np.empty(0), *self.values[:count]]),
            "numbers": np.reshape(self.numbers[:count], (-1, len(self.numbers[0]) if self.numbers else 4)),
        }

    def load(self, facts: dict[str, Any], arrays: dict[str, Array], tol: float) -> None:
        """Takes over the leading points that met a tolerance as tight as `tol`."""
        statuses = facts["statuses"] if facts["tol"] <= tol else []
        count = next((i for i, status in enumerate(statuses) if status not in SOLVED), len(statuses))
        ends = arrays["sizes"].cumsum()
        self.columns, self.values = (np.split(arrays[name], ends)[:count] for name in ("columns", "values"))
        self.numbers, self.statuses = list(map(tuple, arrays["numbers"][:count].tolist())), statuses[:count]

    def path(self, lams: Floats, order: Indices, problem: Penalised, seconds: float) -> Path:
        """Collective: the result. The points are those of `lams[order]`."""
        self.gather(problem.column_ranks)
        outputs = problem.shape.outputs
        back = np.argsort(order)
        values, columns = ([parts[at] for at in back] for parts in (self.values, self.columns))
        x: Any = SparseRows(
            np.concatenate(values),
            np.concatenate(columns),
            np.cumsum([0, *map(len, values)]),
            (len(lams), problem.shape.columns // outputs, *[outputs] * (outputs > 1)),
        )
        *intercepts, objectives, gaps, iterations = np.array(self.numbers)[back].T
        return Path(
            lams,
            x,
            np.column_stack(intercepts) if outputs > 1 else intercepts[0],
            objectives,
            gaps,
            np.array(self.statuses)[back],
            iterations.astype(int),
            seconds,
            problem.passes(),
            counts=problem.counts(),
            **problem.about(),
        )
