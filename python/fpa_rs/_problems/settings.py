"""The coordinator's settings for the default method. None affects what is proved.

The kernels' own are in `rust/kernels/src/base/settings.rs`.
"""

from typing import NamedTuple


class Selection(NamedTuple):
    """How many blocks at zero join the support in the working set."""

    #: The set takes so many for each violator. Those that only nearly are one often save an iteration.
    per_violator: float = 1.5
    #: And so many for each block of the support, since a large one keeps changing at its edge.
    per_support: float = 0.02
    #: And so many more in any case.
    spare: int = 4
    #: The first set has about as many columns as can be solved for at the cost of a pass: this share of the
    #: rows.
    first_of_rows: float = 0.25
    #: But at least so many.
    first_least: int = 70
    #: But at most this multiple of the root of all columns, since a pass over few columns is cheap.
    first_of_root: float = 8.0
    #: And at most so many.
    first_most: int = 500
    #: Later sets grow by at most this share of the support.
    growth: float = 0.7
    #: A sparse solution has at most about as many blocks as rows. So a set also grows by at most
    #: `slow_of_rows * rows + slow_growth * support`.
    slow_of_rows: float = 0.3
    slow_growth: float = 0.1
    #: Unless the support is so many times the rows, and so is not sparse, as under a strong ridge.
    past_rows: float = 2.0
    #: Blocks that are no longer chosen stay, with their part of the Gram matrix, until they swell the set by
    #: `slack_share * chosen + slack_columns`.
    slack_share: float = 0.2
    slack_columns: int = 40


class Continuation(NamedTuple):
    """When a penalty is too weak to go straight for, and the stages by which it is then reached."""

    #: The support has filled this share of the rows, beyond which models get singular.
    filled: float = 0.5
    #: The support and the violators number so many times the rows, or `wanted_of_all` of all blocks.
    wanted_of_rows: float = 4.0
    wanted_of_all: float = 0.8
    #: The strength is below this share of the greatest slope.
    weak: float = 0.2
    #: The same for a loss with no quadratic pieces, whose own curvature keeps the first steps short.
    weak_if_smooth: float = 0.03
    #: Each stage has this share of the last one's strength.
    ratio: float = 0.4
    #: A stage is left once no slope exceeds its strength by more than this share.
    tol: float = 0.05
    #: Or after so many iterations.
    iterations: int = 20
    #: Or so many under a quadratic loss, whose steps are exact on the working set.
    exact_iterations: int = 2


class Steps(NamedTuple):
    """Corrections to a whole step, and the guesses from which the points of a path start."""

    #: An exact model's step gains half of what its linear part does. Below this share, a shorter one is
    #: tried.
    least_gain: float = 0.33
    #: Unless the step was to gain less than this share of the objective, which is not worth an evaluation.
    worthwhile: float = 1e-3
    #: Under a concave penalty, steps after so many are doubled for as long as that gains more.
    before_doubling: int = 4
    #: A guess goes at most so many times as far as the last two solutions are apart.
    furthest_guess: float = 2.0
    #: Rows that cross a kink of the loss spoil it, unless the strength keeps this share of the last.
    near_strength: float = 2 / 3


class Screening(NamedTuple):
    """The strong rule keeps the blocks with `|slope| >= lam - rate * (last lam - lam)`."""

    #: glmnet's rate is 1. Most slopes move far less, and the KKT check catches the rest.
    rate: float = 0.7
    #: Each failed check raises it by this.
    rate_rise: float = 0.25
    #: A rank's pass that is less work than this, in nanoseconds, is not worth sparing.
    least_work: float = 300e3
    #: The most strengths that one check confirms.
    most_points: int = 24
    #: The share of `A`'s bytes that their dual points may take.
    points_share: float = 1 / 16
    #: The greatest share of `A`'s entries that may be kept.
    kept_share: float = 0.3
    #: Kept columns of a row-major `A` are copied, in `copy_share` of its bytes, or `copy_bytes` if that is
    #: more.
    copy_share: float = 0.1
    copy_bytes: float = 32e6
    #: The share of the spare memory that they may fill, as copies or as pages of a file.
    memory_share: float = 0.4


class Reduction(NamedTuple):
    """When tall least squares is solved on the Cholesky factor of its Gram matrix."""

    #: There are at least so many rows for each column.
    rows_each: int = 4
    #: And at least so many entries.
    least_entries: float = 3e4
    #: There are at most `columns + columns_each * points` columns, counting up to a hundred points of a path.
    columns: int = 160
    columns_each: int = 8
    #: The allowance for rounding leaves no room for a `tol` below this.
    least_tol: float = 1e-10


class Proximal(NamedTuple):
    """The length of an operator's proximal steps, against 1 / the curvature that the last one met."""

    #: It grows towards that by this factor in each iteration.
    growth: float = 1.3
    #: A step that is so many times as long might not descend, and is taken again.
    overshoot: float = 2.0
    #: Then with at least this share of its length, unless the loss is quadratic.
    least_shrink: float = 0.1
    #: After a search, it must lower the objective by this share of its squared length over `length`.
    least_fall: float = 1e-3


class Probing(NamedTuple):
    """The random products that estimate the sizes of an operator's columns."""

    #: So many show whether the sizes differ. If they do, there are `most` in all.
    first: int = 4
    most: int = 24
    #: They count as different if the logarithms of their squares have this variance.
    least_variance: float = 0.5


class Bands(NamedTuple):
    """When an operator's columns are read as those of a band matrix, and how many at a time."""

    #: Neighbours have at least this correlation, which makes first-order steps slow.
    alike: float = 0.5
    #: At least so many fit end to end in the rows.
    least_cells: int = 16
    #: The band is taken to be wider on each side by this share than the columns that were sampled.
    margin: float = 0.05
    #: The columns that are held may have the entries of so many vectors of each length, or so many in all.
    vectors: float = 6.0
    entries: float = 1e6
    #: An iteration reads so many in each run that is as long as the band is wide, with twice as many
    #: products.
    each_cell: int = 8
    #: They are those that would enter at this share of the strength.
    near: float = 0.95
    #: Their problem is solved to this share of the present gap.
    forcing: float = 0.1


class Pursuit(NamedTuple):
    """The penalised problems of basis pursuit. Strengths are shares of the greatest slope at zero."""

    #: Each is solved until `gap / strength <= forcing * |residual - sigma| * |y|`.
    forcing: float = 0.3
    #: The strength falls by at most this factor at a time.
    first_fall: float = 0.03
    #: A secant goes at most so many times as far as the lam that is sure not to overshoot.
    reach: float = 4.0
    #: Below this strength, the targets are shifted instead.
    floor: float = 3e-3
    #: The floor falls by `reach` unless that leaves at most this share of the distance from sigma.
    progress: float = 0.3
    #: Least squares is asked whether sigma can be met once a `weak` strength leaves `level` of the last
    #: residual.
    weak: float = 1e-2
    level: float = 0.9
    #: The share of `tol` that is spent on aiming inside sigma.
    inside: float = 0.1


class Coding(NamedTuple):
    """When several targets are solved as independent problems, and not as one."""

    #: A dictionary needs so many targets, and one for every `columns_each` columns, to pay for its Gram
    #: matrix.
    least_targets: int = 8
    columns_each: int = 16
    #: That has at most so many columns.
    most_columns: int = 8000
    #: The dense copy of `A` may have so many entries, or as many as the targets and the result.
    entries: float = 6e6
    #: A target with more nonzeros is left to the working set, whose steps change many at once.
    most_nonzeros: int = 256
    #: Targets are weighted and centred in batches of about so many entries.
    batch_entries: float = 3e5
    #: Without a dictionary, at most so many targets share their passes, in at most so many bytes.
    batch_targets: int = 64
    batch_bytes: float = 128e6


class LowRank(NamedTuple):
    """Completion and robust PCA."""

    #: A row's conjugate gradients take at most so many steps, until they leave this share of its slope.
    most_steps: int = 8
    forcing: float = 0.3
    #: The sweeps between two looks at the slope.
    sweeps: int = 3
    #: A look has `spare + spare_share * rank` spare directions, or up to four times as many while they all
    #: enter.
    spare: int = 8
    spare_share: float = 0.2
    #: Before each look, a polynomial of this degree damps what is below `filter_edge * lam` in them.
    filter_degree: int = 3
    filter_edge: float = 0.8
    #: Each stage has this share of the last one's lam. It ends at this relative gap, or after so many
    #: iterations.
    stage_ratio: float = 0.2
    stage_tol: float = 0.05
    stage_iterations: int = 20
    #: Under Huber's loss, the first has this share of the norm of `M`.
    first_of_size: float = 2e-3
    #: `lam="cv"` holds out this share of the entries, and solves to `path_tol` of the loss at lams that fall
    #: by `path_ratio`.
    held_share: float = 0.1
    path_tol: float = 1e-2
    path_ratio: float = 0.8
    #: It stops once two of them lower the error by less than `least_gain`, or at `least_ratio` of the first.
    least_gain: float = 1e-3
    least_ratio: float = 1e-4


class Gaps(NamedTuple):
    """The sweeps that start a factorisation with gaps, each with a share of the curvature as its ridge."""

    damped_sweeps: int = 8
    first_damping: float = 1.0
    damping_ratio: float = 0.5


SELECTION, CONTINUATION, STEPS = Selection(), Continuation(), Steps()
SCREENING, REDUCTION = Screening(), Reduction()
PROXIMAL, PROBING, BANDS, PURSUIT, CODING = Proximal(), Probing(), Bands(), Pursuit(), Coding()
LOW_RANK = LowRank()
GAPS = Gaps()
