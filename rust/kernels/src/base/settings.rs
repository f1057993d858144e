//! The kernels' settings. Each trades one way of computing against another, and none affects what is proved.
//!
//! Guards against rounding, and limits that only end a loop, stand beside the code that they guard.

use std::time::Duration;

/// Declares a struct and its one value together, so that each number stands beside its meaning.
macro_rules! settings {
    ($($(#[$about:meta])* $value:ident: $kind:ident { $($(#[$doc:meta])* $field:ident: $type:ty = $default:expr,)* })*) => {$(
        $(#[$about])*
        pub struct $kind { $($(#[$doc])* pub $field: $type,)* }
        pub const $value: $kind = $kind { $($field: $default,)* };
    )*};
}

settings! {
    /// The *work* of each operation: about the nanoseconds that it takes one core. Routes are chosen by these
    /// prices and never by a clock, so all ranks choose alike and runs repeat exactly.
    COST: Cost {
        /// To read one entry of a dense matrix.
        dense_entry: f64 = 0.4,
        /// The same, for an entry of one byte.
        byte_entry: f64 = 0.12,
        /// The same, for a genotype of two bits.
        packed_entry: f64 = 0.05,
        /// To gather or scatter one entry of a sparse matrix.
        sparse_entry: f64 = 1.0,
        /// To read one dense entry of the working set's compact copy.
        compact_dense_entry: f64 = 0.16,
        /// The same, for a sparse one.
        compact_sparse_entry: f64 = 0.75,
        /// A few operations on one entry of long vectors.
        vector_entry: f64 = 1.6,
        /// A joint loss's Hessian, on one prediction.
        coupled_entry: f64 = 5.0,
        /// To read one byte of a Gram matrix or its inverse, which often stay in cache.
        cached_byte: f64 = 0.03,
        /// One flop of a matrix product, for each byte of its number type.
        flop_byte: f64 = 0.0042,
        /// The vector operations of one inner step, for each coordinate.
        coordinate: f64 = 15.0,
        /// What the coordinator spends on an iteration of any size.
        coordinator: f64 = 200e3,
        /// One exchange between ranks, with its trip through the coordinator.
        exchange: f64 = 80e3,
        /// The least work for which one more thread is taken.
        thread: f64 = 17.5e3,
    }

    /// How loops are cut up for the caches and the threads.
    BLOCKING: Blocking {
        /// How long idle threads keep looking for work before they sleep.
        linger: Duration = Duration::from_micros(400),
        /// The most work in one job of a pass, whose pages must stay in memory while it reads them.
        job_work: f64 = 1e6,
        /// The side of a tile that runs along the matrix's storage. A tile stays in cache for several
        /// vectors.
        tile_length: usize = 1024,
        /// Its other side.
        tile_width: usize = 32,
        /// Up to so many vectors multiply a tile one after another, which needs no copy of it.
        few_vectors: usize = 3,
        /// Row-major columns are picked out singly if they are fewer than one in this many.
        row_major_spread: usize = 25,
        /// With so many rows for each thread, threads share out only the rows of a row-major matrix.
        row_major_rows: usize = 256,
        /// Threads share out the rows of a dense product in bands of at least this many, and beyond that the
        /// columns.
        dense_band: usize = 4096,
        /// The same, for a sparse product.
        sparse_band: usize = 16_384,
        /// A band of sparse rows has so many entries of each column, or it is not worth searching for.
        sparse_run: f64 = 300.0,
        /// With more rows than this for each sparse column, a pass reads band by band.
        sparse_rows: usize = 64,
        /// The entries in a band of rows that is to stay in cache while it is added to a Gram matrix.
        gram_band: usize = 1 << 16,
        /// The most bytes in all the threads' own sums of such bands.
        gram_sums_bytes: usize = 32 << 20,
        /// The bytes of a panel in which entering columns, or their products, go to all ranks.
        panel_bytes: usize = 1 << 20,
        /// The most coordinates that enter or leave an inverse at a time.
        inverse_panel: usize = 96,
    }

    /// What is kept of the working set, and in which form.
    STORAGE: Storage {
        /// A matrix of fewer entries gains nothing from single precision.
        least_single_entries: f64 = 2e4,
        /// The share of the spare memory that a Gram matrix may take, and a copy of the set likewise. The
        /// rest is for the inverse, for room to grow, and for new parts as they are built.
        memory_share: f64 = 0.125,
        /// The most bytes of a Gram matrix on one rank.
        gram_bytes: f64 = 512e6,
        /// A rank's copy of the set may take this share of its matrix's bytes.
        copy_share: f64 = 0.1,
        /// Or so many bytes, if that is more.
        copy_bytes: f64 = 48e6,
        /// Past so many entries the copy outgrows the cache, and dense columns try 8 or 16 bits an entry.
        cached_entries: f64 = 4e5,
        /// The most that this may change a column, relative to its norm.
        rounding_error: f64 = 1.5e-4,
        /// A sparse column with this share of its entries is copied as a dense one.
        dense_column: f64 = 0.25,
        /// Below this share of stored entries, Gram matrices are made from sparse rows.
        sparse_matrix: f64 = 0.1,
        /// The first rank holds a Gram matrix alone, until a product with it is the work of so many
        /// exchanges.
        shared_gram: f64 = 3.0,
        /// A Gram matrix is made in one read of the rows if it has at most so many columns.
        tall_columns: usize = 600,
        /// And if there are at least so many rows for each of them.
        tall_rows: usize = 6,
        /// The rows for each column in the first sample of such a matrix. Each later one has twice as many.
        sample_rows: f64 = 200.0,
        /// A sample is dropped unless it gives every column's square within this share.
        sample_error: f64 = 0.2,
        /// A costly Gram matrix is kept while `sum |h_i - old h_i| <= lagged_change * sum old h_i`.
        lagged_change: f64 = 0.1,
        /// And while each step with it leaves at most this share of the gap.
        lagged_progress: f64 = 0.2,
    }

    /// The choice of an inner solver: see `subproblem::route`.
    ROUTE: Routing {
        /// The fewest steps that a response is expected to take.
        least_steps: f64 = 8.0,
        /// A set that has all the columns will last, so it is expected to take `1 + lasting` times as many.
        lasting: f64 = 3.0,
        /// The most first-order steps in one response.
        most_steps: f64 = 500.0,
        /// A second-order solver takes over once first-order steps have cost so many fresh inverses.
        inverses_before: f64 = 0.6,
        /// The fresh inverses that it is expected to cost.
        expected_inverses: f64 = 4.0,
        /// The most that it may cost in one response.
        most_inverses: f64 = 40.0,
        /// First-order steps are tried again once it costs so many times those that they have wasted.
        retry_ratio: f64 = 4.0,
        /// Newton's method on the groups' norms goes first if it costs at most so many times the cheap work.
        reweighting_share: f64 = 6.0,
        /// The columns' common direction is preconditioned apart once its eigenvalue stands out by this
        /// factor.
        outlying_eigenvalue: f64 = 4.0,
    }

    /// How finely a subproblem is solved. Its *forcing term* is the factor by which its residual must fall.
    FORCING: Forcing {
        /// The least forcing term that the adaptive rule gives.
        least: f64 = 0.01,
        /// The greatest, which is also the first.
        greatest: f64 = 0.3,
        /// A solver goes on past that, towards the accuracy that ends the run, for this share of the work of
        /// the rest of an iteration. That often saves one.
        cheap_share: f64 = 0.35,
        /// It goes on past even that for this share, so that answers are more exact than `tol` asks.
        free_share: f64 = 0.035,
        /// Where each iteration has a new Hessian, it does so for at least this much work.
        free_work: f64 = 30e3,
        /// Near a solution, `gap ~ gap_per_residual * residual * |x|`.
        gap_per_residual: f64 = 5.0,
        /// A concave penalty is linearised anew within one response, for so many times the rest of an
        /// iteration.
        relinearising_share: f64 = 3.0,
        /// A block at zero is listed as a candidate once its slope is within this share of the penalty's.
        near_violation: f64 = 0.1,
    }

    /// Floors under the rows' curvatures `h_i`. A row that is flat where it lies may not be where a step
    /// takes it.
    DAMPING: Dampers {
        /// The least `share` in `h_i >= share * fallback_i`, without which flat rows would ask for endless
        /// steps.
        least_share: f64 = 1e-4,
        /// The share rises by this ratio after a step that had to be shortened, and falls by it after any
        /// other.
        ratio: f64 = 4.0,
        /// From the second such step, `h_i >= of_mean * share * mean(h)`, which also holds rows that have no
        /// slope.
        of_mean: f64 = 0.3,
        /// The forcing term is then at least `forcing * share`, since so rough a model is not worth a fine
        /// answer.
        forcing: f64 = 30.0,
        /// The least strength of the barriers at a loss's kinks after a shortened step, as a multiple of the
        /// gap.
        least_barrier: f64 = 1e-5,
    }

    /// Proximal conjugate gradients, and Anderson's extrapolation.
    FIRST_ORDER: FirstOrder {
        /// A step that does not lower the model shrinks by this factor.
        shrink: f64 = 0.4,
        /// A step may go straight past kinks if it keeps this share of the gain that it would have without
        /// any.
        straight_gain: f64 = 0.7,
        /// Momentum is dropped unless the step keeps this share of the plain one's rate of descent.
        downhill: f64 = 0.1,
        /// The steps that Anderson's method remembers.
        memory: usize = 30,
        /// The share of its residual that it adds to an extrapolated input, in each attempt.
        mixings: [f64; 3] = [0.4, 0.15, 0.03],
        /// Its first step, which knows nothing of the Hessian, takes this share of that.
        first_step: f64 = 0.025,
        /// It gives an attempt up after so many points in a row that are no lower.
        patience: usize = 20,
    }

    /// The search between an operator's products: see `problems::proximal`.
    SUBSPACE: Subspace {
        /// The moves that it remembers, each in two vectors.
        memory: usize = 3,
        /// Its line search ends at this share of the first slope.
        accuracy: f64 = 0.3,
        /// A secant in that search goes at least this share of the way, since kinks make it fall short.
        least_share: f64 = 0.3,
    }

    /// The active-set method and semismooth Newton. Both add a proximal term of weight `tau` to the model.
    SECOND_ORDER: SecondOrder {
        /// The least `tau` rises by this factor when rounding makes a system indefinite.
        retreat: f64 = 10.0,
        /// The precision is too low once that has taken it past this.
        greatest_tau: f64 = 1e-4,
        /// The active-set method's `tau` where the support is as large as the rows, and faces are singular.
        singular_tau: f64 = 1e-3,
        /// It falls by this factor once it has held steps back for the work of one inverse.
        singular_fall: f64 = 15.0,
        /// That method probes so many coordinates for each one that its step would take past a kink.
        probed_per_event: f64 = 1.5,
        /// But at most this share of the free coordinates, within half of `most_probed` and all of it.
        probed_share: f64 = 0.15,
        /// The most that it probes at a time.
        most_probed: f64 = 96.0,
        /// It expects a coordinate to move by its predicted step, and by this share of a typical one. It also
        /// expects this share of a coordinate to leave for each that enters, and somewhat less the other way
        /// round.
        probe_margin: f64 = 0.5,
        /// Newton's first `tau`.
        first_tau: f64 = 0.03,
        /// It falls by this factor after each proximal step, and rises by it from one response to the next.
        tau_ratio: f64 = 4.0,
        /// Newton's method asks for double precision after so many steps at the least `tau` that single
        /// allows.
        single_steps: usize = 8,
        /// Conjugate gradients on its linear system end at this relative error.
        system_error: f64 = 0.17,
    }
}
