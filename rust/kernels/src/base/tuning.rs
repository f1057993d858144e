//! Every threshold that trades one way of computing against another. None affects what is proved.

/// Work to stream one entry of a dense matrix.
pub const DENSE_ENTRY: f64 = 0.4;
/// The same for an entry of one byte, and of two bits.
pub const BYTE_ENTRY: f64 = 0.12;
pub const PACKED_ENTRY: f64 = 0.05;
/// Work to gather or scatter one entry of a sparse matrix.
pub const SPARSE_ENTRY: f64 = 1.0;
/// The same two for the single-precision copy of a working set.
pub const COMPACT_DENSE_ENTRY: f64 = 0.16;
pub const COMPACT_SPARSE_ENTRY: f64 = 0.75;
/// Work of a few operations on each entry of long vectors.
pub const VECTOR_ENTRY: f64 = 1.6;
/// Work to stream one byte of a Gram matrix or its factor, which often stay in cache.
pub const CACHED_BYTE: f64 = 0.03;
/// Work of one flop in a matrix product, per byte of its number type.
pub const FLOP_BYTE: f64 = 0.0042;
/// Work of the vector operations in one inner iteration, per coordinate.
pub const COORDINATE: f64 = 15.0;
/// Work that the coordinator spends on an iteration of any size.
pub const COORDINATOR: f64 = 200e3;

/// Work of one exchange between ranks, with its trip through the coordinator.
pub const EXCHANGE: f64 = 80e3;
/// Work of each byte of a large exchange, which every rank makes room for and reads.
pub const EXCHANGED_BYTE: f64 = 0.4;
/// The exchanges in an iteration, apart from those of its subproblem's solver.
pub const ITERATION_EXCHANGES: f64 = 5.0;

/// The least work for which one more thread is taken.
pub const THREAD_WORK: f64 = 17.5e3;
/// The first rank holds a Gram matrix by itself, until a product with it is the work of this many exchanges.
pub const SHARED_GRAM: f64 = 3.0;
/// How long idle threads keep looking for work before they sleep.
pub const LINGER: std::time::Duration = std::time::Duration::from_micros(400);

/// Row-major columns are picked out singly if they are fewer than one in this many.
pub const ROW_MAJOR_SPREAD: usize = 25;
/// Threads share out row-major columns in runs of at least this many, and beyond that the rows.
pub const ROW_MAJOR_RUN: usize = 2048;
/// With so many rows for each thread, they share out only those, and so read the matrix in order.
pub const ROW_MAJOR_ROWS: usize = 256;
/// The most work in one job of a pass, whose pages must stay in memory while it reads them.
pub const JOB_WORK: f64 = 1e6;
/// The rows and the columns of a tile that stays in cache while several vectors multiply it.
pub const TILE: (usize, usize) = (1024, 32);
/// Up to so many vectors do so one after another, which needs no copy of it.
pub const FEW_VECTORS: usize = 3;
/// Threads share out the rows of a product in bands of at least this many, and beyond that the columns.
pub const DENSE_BAND: usize = 4096;
pub const SPARSE_BAND: usize = 16_384;
/// Long sparse columns are read in bands of so many rows, or of so many entries for each if that is more.
pub const CACHED_BAND: (usize, f64) = (32_768, 300.0);
/// With more rows than this for each sparse column, a pass is left free to read in such bands.
pub const SPARSE_ROWS: usize = 64;
/// A zero block is a candidate for the working set once this close, relatively, to entering.
pub const NEARLY_ENTERING: f64 = 0.1;

/// The largest part of a Gram matrix on one rank, in bytes.
pub const GRAM_BYTES: f64 = 512e6;
/// The share of the spare memory that a Gram matrix may take, and a copy of the working set likewise. The
/// rest is for the factor, for room to grow and for new parts as they are built.
pub const MEMORY_SHARE: f64 = 0.125;
/// The size, in bytes, of the panels in which entering columns, and their products, go to all ranks.
pub const PANEL_BYTES: usize = 1 << 20;
/// The least rows of such a panel on one rank, and the most.
pub const PANEL_ROWS: (usize, usize) = (512, 2048);
/// A whole Gram matrix is made in one read if it has at most so many columns, and so many rows for each.
pub const TALL: (usize, usize) = (600, 6);
/// The entries in each tile of that read; its least and most rows, if it is dense; and the most bytes in all the
/// threads' own sums.
pub const TALL_ENTRIES: usize = 1 << 16;
pub const TALL_ROWS: (usize, usize) = (256, 1024);
pub const TALL_BYTES: usize = 32 << 20;
/// While its curvatures still change, a sample of the rows will do: at first so many for each column, then so many
/// times more at each iteration, while that is at most one row in so many.
pub const SAMPLE: (f64, f64, usize) = (200.0, 2.0, 3);
/// It must give the square of every column within this share.
pub const SAMPLE_ERROR: f64 = 0.2;
/// The entries in a band of sparse rows that is to stay in cache.
pub const BAND_ENTRIES: usize = 30_000;
/// A rank's single-precision copy of a working set may take this share of its matrix, or else these bytes.
pub const COMPACT_BYTES: (f64, f64) = (0.1, 48e6);
/// Past so many entries that copy outgrows the cache. Dense columns then take 8 or 16 bits an entry, if that
/// changes them by at most this share.
pub const ROUNDED: (f64, f64) = (4e5, 1.5e-4);
/// A sparse column with this share of its entries is held dense in that copy.
pub const DENSE_ENOUGH: f64 = 0.25;
/// Below this share of stored entries, Gram matrices are made from sparse rows.
pub const SPARSE_ENOUGH: f64 = 0.1;
/// The columns' common direction is preconditioned apart once its eigenvalue stands out by this factor.
pub const OUTLYING_EIGENVALUE: f64 = 4.0;
/// A row's curvature in the model is at least this share of its fallback. The share rises by a ratio after a
/// step that was too long, and falls by it after any other.
pub const LEAST_CURVATURE: f64 = 1e-4;
pub const DAMPING_RATIO: f64 = 4.0;
/// After a second such step the share is at least the first number. While it lasts, every row has at least the second times it
/// of the mean curvature, and a response need lower its residual to no less than the third times it.
pub const CAUTION: (f64, f64, f64) = (0.03, 0.3, 30.0);
/// A loss with kinks has barriers in place of that floor. After the first such step their strength is the first
/// number times the gap, and after any other at least the second. It rises and falls by the same ratio.
pub const BARRIER: (f64, f64) = (1.0, 1e-5);
/// A response linearises a concave penalty at most so often, and for so many times the rest of an iteration.
pub const MOST_LINEARISATIONS: usize = 200;
pub const LINEARISED_WORK: f64 = 3.0;
/// Work of a joint loss's Hessian on one prediction.
pub const COUPLED_ENTRY: f64 = 5.0;
/// A product reads one triangle of a Gram matrix that is over so many bytes for each worker.
pub const TRIANGLE_BYTES: usize = 500_000;
/// The most digits for which a Gram matrix is expected to serve.
pub const DIGITS_AHEAD: f64 = 3.0;
/// A dear Gram matrix is rebuilt once the rows' curvatures have changed by this share in all, or a step with
/// the old ones has left more than this share of the gap.
pub const STALE_CURVATURE: f64 = 0.1;
pub const STALE_PROGRESS: f64 = 0.2;
/// Newton's method takes over once descent has cost this many inverses.
pub const INVERSES_BEFORE_NEWTON: f64 = 0.6;
/// Descent is tried again once a response by Newton's method costs so many times the products that were made in vain.
pub const RETRIAL: f64 = 4.0;
/// The most coordinates that enter or leave an inverse at a time.
pub const INVERSE_PANEL: usize = 96;

/// A matrix of fewer entries than this gains nothing from single precision.
pub const DOUBLE_PRECISION_ENTRIES: f64 = 2e4;
/// The least and the greatest factor by which a response must lower its residual.
pub const FORCING: (f64, f64) = (0.01, 0.3);
/// A response goes on past that for this share of the work of the rest of an iteration.
pub const CHEAP_SHARE: f64 = 0.35;
/// It goes on past the accuracy that should end the run for this share.
pub const FREE_SHARE: f64 = 0.035;
/// Except for least squares of one target or along a path, it does so for at least this much work.
pub const FREE_WORK: f64 = 30e3;
/// Near a solution, the duality gap is about this many times the residual times the size of `x`.
pub const GAP_PER_RESIDUAL: f64 = 5.0;
/// The fewest products with the columns that are expected, and the most that one response makes.
pub const LEAST_PRODUCTS: f64 = 8.0;
pub const MOST_PRODUCTS: f64 = 500.0;
/// A set that has all the columns will last, and so many times more products are expected of it.
pub const LASTING: f64 = 3.0;
/// The share of past products that counts towards building a Gram matrix.
pub const PAST_PRODUCTS: f64 = 0.25;
/// The fresh inverses that Newton's method is expected to cost.
pub const NEWTON_STEPS: f64 = 4.0;
/// The most that one response spends.
pub const MOST_NEWTON_STEPS: f64 = 40.0;
/// Conjugate gradients on Newton's system end at this relative error, or after so many iterations.
pub const SYSTEM_FORCING: f64 = 0.17;
pub const SYSTEM_ITERATIONS: usize = 20;
/// The active-set method probes so many coordinates for each change that it foresees.
pub const PROBED_PER_EVENT: f64 = 1.5;
/// It foresees this share of a leaving coordinate for each that enters, and the other way round.
pub const KNOCK_ON: (f64, f64) = (0.5, 0.2);
/// It probes at most this share of the free coordinates, within the first two limits; or up to the third, while
/// coordinates crowd their kinks.
pub const PROBED_SHARE: f64 = 0.15;
pub const PROBED: (f64, f64, f64) = (48.0, 96.0, 192.0);
/// Once the support is so many times the rows: the active-set method starts with a wide proximal term; it
/// leaves the thinning out to Newton's; and a Gram matrix is due at once.
pub const SINGULAR: (f64, f64, f64) = (0.95, 1.5, 2.0);
