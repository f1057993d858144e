//! Every threshold that trades one way of computing against another. None affects what is proved.

/// Work to stream one entry of a dense matrix.
pub const DENSE_ENTRY: f64 = 0.4;
/// Work to gather or scatter one entry of a sparse matrix.
pub const SPARSE_ENTRY: f64 = 1.0;
/// The same two for the single-precision copy of a working set.
pub const COMPACT_DENSE_ENTRY: f64 = 0.16;
pub const COMPACT_SPARSE_ENTRY: f64 = 0.75;
/// Work to stream one byte of a Gram matrix or its factor, which often stay in cache.
pub const CACHED_BYTE: f64 = 0.03;
/// Work of one flop in a matrix product, per byte of its number type.
pub const FLOP_BYTE: f64 = 0.0042;
/// Work of the vector operations in one inner iteration, per coordinate.
pub const COORDINATE: f64 = 15.0;
/// Work that the coordinator spends on an iteration of any size.
pub const COORDINATOR: f64 = 200e3;

/// Less work than this stays on one thread.
pub const THREADED_WORK: f64 = 35e3;
/// Less work than this is repeated by every rank, which is quicker than exchanging results.
pub const SHARED_WORK: f64 = 200e3;
/// How long idle threads keep looking for work before they sleep.
pub const LINGER: std::time::Duration = std::time::Duration::from_micros(400);

/// Row-major columns are picked out singly if they are fewer than one in this many.
pub const ROW_MAJOR_SPREAD: usize = 25;
/// A zero block is a candidate for the working set once this close, relatively, to entering.
pub const NEARLY_ENTERING: f64 = 0.1;

/// The largest Gram matrix, in bytes.
pub const GRAM_BYTES: f64 = 512e6;
/// The share of the spare memory that a Gram matrix may take, and a copy of the working set likewise. The
/// rest is for the factor, for room to grow and for new parts as they are built.
pub const MEMORY_SHARE: f64 = 0.125;
/// The size, in bytes, of the panel of entering columns that is packed at a time.
pub const PANEL_BYTES: usize = 1 << 20;
/// The entries in a band of sparse rows that is to stay in cache.
pub const BAND_ENTRIES: usize = 30_000;
/// The largest single-precision copy of a working set, in bytes for each rank.
pub const COMPACT_BYTES: f64 = 512e6;
/// A sparse column with this share of its entries is held dense in that copy.
pub const DENSE_ENOUGH: f64 = 0.25;
/// Below this share of stored entries, Gram matrices are made from sparse rows.
pub const SPARSE_ENOUGH: f64 = 0.1;
/// The columns' common direction is preconditioned apart once its eigenvalue stands out by this factor.
pub const OUTLYING_EIGENVALUE: f64 = 4.0;
/// A Gram matrix is rebuilt once any row's curvature has changed by this share.
pub const STALE_CURVATURE: f64 = 0.2;
/// Newton's method takes over once descent has cost this many factorisations.
pub const FACTORISATIONS_BEFORE_NEWTON: f64 = 3.0;
/// The columns in one panel of a Cholesky factorisation.
pub const CHOLESKY_PANEL: usize = 128;

/// A problem whose pass is less work than this gains nothing from single precision.
pub const DOUBLE_PRECISION_PASS: f64 = 4e3;
/// The least and the greatest factor by which a response must lower its residual.
pub const FORCING: (f64, f64) = (0.01, 0.3);
/// A response goes on past that for this share of the work of the rest of an iteration.
pub const CHEAP_SHARE: f64 = 0.35;
/// Near a solution, the duality gap is about this many times the residual times the size of `x`.
pub const GAP_PER_RESIDUAL: f64 = 5.0;
/// The fewest products with the columns that are expected, and the most that one response makes.
pub const LEAST_PRODUCTS: f64 = 8.0;
pub const MOST_PRODUCTS: f64 = 500.0;
/// The share of past products that counts towards buying a Gram matrix.
pub const PAST_PRODUCTS: f64 = 0.25;
/// The fresh factorisations that Newton's method is expected to cost.
pub const NEWTON_STEPS: f64 = 8.0;
/// Descent follows a penalty's curvature once a product is this many times the work of its vector operations.
pub const STRAIGHT_STEPS: f64 = 10.0;
