"""The Rust kernels. Vectors must be contiguous, and cover this rank's rows or columns.

Where ranks share out the rows, all that sums over rows is collective. Every kernel looks for Ctrl-C. Those
that take `is_late` stop once time has run out, and answer with what they have.
"""

from collections.abc import Callable
from typing import Any, Self, final

from ._base.types import Array, Floats, Indices
from ._problems.penalised import Standing

__all__ = [
    "DEBUG",
    "BlockSolver",
    "Columns",
    "Datafit",
    "Dictionary",
    "Evaluation",
    "Matrix",
    "Penalty",
    "Plan",
    "Response",
    "Seen",
    "Subproblem",
    "Subspace",
    "Summary",
    "Team",
    "__version__",
    "always_ask_if_late",
    "by_columns",
    "column_starts",
    "concordance",
    "gauss_seidel",
    "improve_factor",
    "is_tidy",
    "parallel_seconds",
    "read_libsvm",
    "read_table",
    "sweep_covariance",
    "tally",
]

#: Tells whether this rank is out of time. All ranks give one, or none does.
_IsLate = Callable[[], bool] | None

__version__: str
DEBUG: bool

@final
class Team:
    """Threads, and the `Ranks` through which kernels make collective calls."""

    def __new__(cls, threads: int, rank: int, size: int, by_rows: bool, others: Any) -> Self: ...
    @property
    def thread_count(self) -> int: ...

def always_ask_if_late(wanted: bool) -> None:
    """For tests: has kernels ask wherever they can, and not every 50 ms."""

def parallel_seconds() -> float:
    """How long this process's callers have been in the kernels' parallel regions so far."""

@final
class Matrix:
    """A view of arrays, which it keeps alive."""

    @staticmethod
    def dense(array: Array) -> Matrix:
        """A complex one, dense or sparse, is seen as the real one of twice the size."""

    @staticmethod
    def sparse(values: Array, rows: Array, starts: Array, nrows: int) -> Matrix:
        """From tidy compressed columns."""

    @staticmethod
    def packed(bytes: Array, nrows: int, means: Floats) -> Matrix:
        """From each column's PLINK codes, and what its missing calls count as."""

    @staticmethod
    def stacked(parts: list[Matrix]) -> Matrix: ...
    def reordered(self, order: Indices) -> Matrix: ...
    def product(self, columns: Indices, values: Floats, team: Team) -> Floats: ...
    def dots(self, u: Floats, team: Team) -> Floats: ...
    def gram(
        self, beside: list[Floats], shifts: Floats, weights: Floats, team: Team, is_late: _IsLate
    ) -> Floats | None:
        """One triangle of the weighted Gram matrix of the columns and those `beside`, less their shifts.

        None if time has run out.
        """
    def block(self, rows: tuple[int, int], columns: Indices) -> Floats:
        """The transpose of a run of rows in some columns."""

def tally(bytes: Array, weights: Floats, team: Team) -> Floats:
    """For each column of PLINK codes in turn: the copies of the first allele, and the calls not missing.

    Only the rows that have any weight count.
    """

def is_tidy(starts: Array, indices: Array, limit: int, team: Team) -> bool:
    """Whether indices are sorted and distinct in each line. Raises if the structure is unsound."""

@final
class Evaluation:
    """The loss at some predictions, with the best intercept for them."""

    @property
    def value(self) -> float: ...
    @property
    def intercepts(self) -> list[float]: ...
    @property
    def has_drifted(self) -> bool:
        """Whether updates have left so much rounding that the predictions should be computed afresh."""

    @property
    def linear_fall(self) -> float:
        """How far the value would have fallen in the last update, had its slope stayed the same."""

    def z(self) -> Floats: ...
    def slope(self) -> Floats: ...
    def curvature(self) -> Floats: ...

@final
class Datafit:
    """A loss, by its name and settings, over all rows. Predictions go output after output."""

    def __new__(
        cls,
        loss: tuple[str, list[float]],
        targets: Floats,
        weights: Floats,
        intercept: bool,
        team: Team,
    ) -> Self: ...
    @property
    def max_curvature(self) -> float: ...
    def evaluate(self, z: Floats) -> Evaluation: ...
    def advance(self, start: Evaluation, step: Floats) -> tuple[Evaluation, float]:
        """The evaluation after the predictions move by `step`, and the accurate change of its value."""

    def against_slope(self, at: Evaluation, offset: Floats | None) -> list[float]:
        """`sqrt(sum u^2 / w)` and `u' (z - offset)`, for the slope `u`."""

    def gap(self, at: Evaluation, u: Floats | None, scale: float) -> float:
        """The loss's Fenchel-Young gap against `scale * u`; by default `u` is the slope."""

@final
class Penalty:
    """The penalty of all ranks: rows of (l1, l2, lower, upper), and the groups' starts and strengths."""

    def __new__(
        cls,
        terms: Floats,
        columns: int,
        groups: tuple[Indices, Floats] | None,
        own: tuple[int, int],
        concave: tuple[float, float, float] | None,
        moduli: int,
    ) -> Self: ...
    def scaled(self, factor: float) -> Penalty: ...
    def value(self, x: Floats) -> float: ...
    def step(self, x: Floats, columns: Indices, values: Floats) -> tuple[Floats, float, float]:
        """A copy of `x` with `values` in `columns`, the penalty there, and its accurate change."""

    def prox(self, v: Floats, steps: Floats) -> Floats: ...
    def gauge(self, v: Floats) -> float:
        """The least multiple of the penalty that holds penalised columns at zero against the slope `v`."""

@final
class Plan:
    """The kernels' half of the coordinator's `Plan`."""

    def __new__(cls, forced: dict[str, bool]) -> Self: ...
    @staticmethod
    def choices() -> list[str]: ...
    def counts(self) -> list[tuple[str, int]]: ...

@final
class Columns:
    """A matrix after one pass, which has measured its columns and found their slopes at `start`."""

    def __new__(
        cls, matrix: Matrix, datafit: Datafit, penalty: Penalty, start: Evaluation, plan: Plan
    ) -> Self: ...
    @property
    def passes(self) -> float: ...
    @property
    def stored(self) -> int:
        """The entries, over the rows of all ranks."""

    @property
    def pass_work(self) -> float: ...
    @property
    def is_row_major(self) -> bool: ...
    def under(self, live: Indices, datafit: Datafit, penalty: Penalty, start: Evaluation) -> Columns:
        """The same matrix under another loss. Only the `live` columns are read; the others count as zero."""

    def multiply(self, factors: Floats, penalty: Penalty) -> None:
        """From now on, each column is read times its factor."""

    def entries(self) -> Floats: ...
    def all_slopes(self, at: Evaluation) -> Floats: ...
    def block(self, rows: tuple[int, int], columns: Indices) -> Floats: ...
    def entries_kept(self, penalty: Penalty, x: Floats) -> int:
        """Those of the blocks that are away from zero, or would be under `penalty`, by their last slopes."""

    def screen(self, penalty: Penalty, x: Floats, share: float) -> None:
        """Keeps passes to those blocks, which are that `share` of all."""

    def check_discarded(self, penalty: Penalty, duals: list[tuple[Floats, float]]) -> int:
        """Ends that. Counts the leading dual points, each with a strength, that keep the others at zero."""

    def squares(self) -> Floats:
        """Weighted sums of squares about `means`, which are zero without an intercept."""

    def means(self) -> Floats: ...
    def find_unusable(self) -> int | None:
        """A column that is not finite, or too large or small to square."""

    def product(self, columns: Indices, values: Floats) -> Floats: ...
    def dots(self, u: Floats) -> Floats: ...
    def run_pass(
        self,
        penalty: Penalty,
        x: Floats,
        at: Evaluation,
        u: Floats | None,
        blur: float,
        steps: Floats | None,
    ) -> Summary:
        """The pass against a dual point `u`, by default the slope, whose error has the length `blur`."""

@final
class Summary:
    """This rank's terms of a `Pass`."""

    scale: float
    share: float
    unproven: float
    squared_stationarity: float
    support: int
    violators: int
    listed: int
    blocks: Indices
    scores: Floats
    #: The columns that a proximal step of the lengths `steps` would move, and their new values.
    moved: Indices
    responses: Floats

@final
class Subproblem:
    """Collective: the working set's solver, with all that it keeps between responses."""

    def __new__(
        cls,
        columns: Columns,
        edges: list[int],
        matrix_bytes: float,
        lanes: float,
        spare_bytes: float,
        is_late: _IsLate,
    ) -> Self:
        """`edges` are the ranks' first columns. `lanes` is how many solves run on the matrix at once."""

    def restart(self) -> None:
        """To be called when the penalty has changed."""

    def respond(
        self,
        columns: Columns,
        penalty: Penalty,
        blocks: Indices,
        x: Floats,
        at: Evaluation,
        standing: Standing,
    ) -> tuple[Indices, Floats]:
        """The joint response of `blocks`, after a pass at `x`."""

#: A step for each column, a length that multiplies them, and whether bounds keep any column away from zero.
_Metric = tuple[Floats, float, bool]

@final
class Response:
    """A proximal-gradient step from a base, with this rank's terms of the gap and of its own size."""

    x: Floats
    step: Floats
    scale: float
    conjugate: float
    unproven: float
    inner: float
    square: float
    value: float

    def __new__(
        cls,
        penalty: Penalty,
        metric: _Metric,
        base: Floats,
        slopes: Floats,
        noise: tuple[Floats, float],
        loss_value: float,
        team: Team,
    ) -> Self:
        """The slopes' rounding errors are the product of `noise`."""

@final
class Subspace:
    """The last few moves of the base."""

    def __new__(cls) -> Self: ...
    def extrapolate(
        self,
        objective: tuple[Datafit, Penalty],
        metric: _Metric,
        vectors: tuple[Floats, Floats, Floats, Floats],
        at: Evaluation,
        square: float,
    ) -> tuple[Floats, Evaluation]:
        """Collective: the next base, from a response, its slopes, its step and that step's image."""

@final
class Dictionary:
    """Dense columns, one after another, and their Gram matrix. A code has `room` for so many nonzeros."""

    def __new__(cls, atoms: Floats, penalty: Penalty, room: int, team: Team) -> Self: ...
    def code(
        self, targets: Floats, starts: tuple[Indices, Indices, Floats], effort: str
    ) -> tuple[Indices, Indices, Floats, Floats]:
        """From compressed columns, each target's number of nonzeros; their columns and values; and each one's
        objective, gap and squared stationarity. The `effort` is "evaluate", "certify" or "solve".
        """

@final
class Seen:
    """The seen entries of a matrix or a tensor, in lines. A matrix's factors have widths of 8, 16, ..."""

    def __new__(cls, indices: list[Array], values: Floats, lengths: list[int], team: Team) -> Self:
        """From each mode's `uint32` indices, and its length. The first mode is that of the lines."""

    @staticmethod
    def dense(table: Floats, team: Team) -> Seen:
        """Its rows are the lines, and it is read in place. NaN is not seen."""

    def repeated(self) -> tuple[int, list[int]] | None:
        """A line that has an entry twice, and that entry's other indices."""

    def times(self, factors: Floats | None, vector: Floats) -> Floats:
        """The product of a sparse matrix that has these `factors`, or else ones, in place of the entries."""

    def respond(
        self, own: Floats, other: Floats, level: float, ridges: Floats, effort: tuple[int, float]
    ) -> float:
        """Lowers Huber's loss of `M - own other'` plus a ridge on `own`, in place. Gives the loss.

        `effort` is the most steps of conjugate gradients, and the share of the slope that they may leave.
        """

    def products(
        self, own: Floats, other: Floats, level: float, block: Floats, squares: bool
    ) -> tuple[Floats, list[float]]:
        """For each line, the slopes times `block`, and perhaps the weights times its `squares`.

        Also the sums of the loss, of `slope^2` and of `slope * value`.
        """

    def slopes(self, own: Floats, other: Floats, level: float) -> Floats: ...
    def times_block(self, factors: Floats, block: Floats) -> Floats: ...
    def respond_with_gaps(
        self, own: Floats, others: list[Floats], is_nonnegative: bool, damping: float
    ) -> list[float]:
        """Least squares for each row of a factor, in place: the new loss, and the old stationarity^2."""

@final
class BlockSolver:
    """Blocks that answer one by one. `members` and `scalings` are flat arrays, with each block's start."""

    def __new__(
        cls,
        surrogate: str,
        members: tuple[Indices, Indices],
        scalings: tuple[Floats, Indices],
        least: Floats,
        is_late: _IsLate,
    ) -> Self: ...
    def respond(
        self,
        columns: Columns,
        penalty: Penalty,
        x: Floats,
        at: Evaluation,
        asked: tuple[Indices, Floats],
        accuracy: tuple[float, float],
    ) -> tuple[Indices, Floats]:
        """The responses of the blocks `asked`, each with its tau."""

def gauss_seidel(columns: Columns, penalty: Penalty, x: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """`x` and the residual after one sweep."""

def improve_factor(factor: Floats, gram: Floats, cross: Floats, sweeps: int, team: Team) -> None:
    """Sweeps of nonnegative least squares, in place."""

def sweep_covariance(s: Floats, lam: float, w: Floats, betas: Floats, team: Team, is_late: _IsLate) -> None:
    """One sweep over the dual of the graphical Lasso, in place."""

def column_starts(rows: tuple[Array, Array], width: int) -> Indices:
    """From the starts and the indices of tidy compressed rows."""

def by_columns(rows: tuple[Array, Array], starts: Indices, values: Array | None, team: Team) -> Array:
    """The `values` of those rows, or else their numbers, column after column."""

def read_table(
    share: tuple[Any, int, int, int],
    marks: tuple[int, int],
    places: Indices,
    is_verbatim: list[bool],
    team: Team,
) -> tuple[tuple[Floats, Array, list[bytes]] | None, int]:
    """The cells, their rows' lines and the words, and the number of lines; or None, and a line that is
    refused.

    `share` is a file, its first byte of data, and the bytes in which this rank's lines start. `marks` are the
    delimiter and the decimal mark. `places` has each cell's column in the result, or -1. A column
    that `is_verbatim` gets only words; that list is empty if none is.
    """

def read_libsvm(
    share: tuple[Any, int, int, int], most: int, team: Team
) -> tuple[tuple[Floats, Array, Array, Floats] | None, int]:
    """The same for labels, the rows' lengths, indices and values."""

def concordance(subjects: Floats, risk: Floats, weights: Floats) -> list[float]:
    """The weight of the concordant pairs, and that of the comparable ones."""
