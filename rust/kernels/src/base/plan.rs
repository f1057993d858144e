//! Which routes a call must or must not take, and a count of those that it has taken.

use std::sync::atomic::{AtomicU64, Ordering};

use strum::{EnumCount, EnumString, IntoStaticStr, VariantArray};

/// A route or a heuristic. Outside the kernels each goes by its name in snake case.
#[derive(Clone, Copy, PartialEq, EnumCount, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Choice {
    /// A pass lists the blocks that are nearly violators too.
    NearViolators,
    /// The KKT check looks first at just the two ends of a stretch of the path.
    CheckByEnds,

    /// The model's Hessian is held in single precision.
    SinglePrecision,
    /// Newton's method leaves single precision as soon as its steps stop growing.
    EarlyDouble,
    /// The working columns of a row-major matrix are copied as they are.
    HeldColumns,
    /// Products read a copy of the set in single precision.
    CompactCopy,
    /// That copy has 16 bits an entry.
    ShortEntries,
    /// It has 8, in columns with a few evenly spaced values.
    ByteEntries,
    /// One matrix product with it serves all outputs.
    JointProducts,

    /// The set's Gram matrix is stored. If this is forced, there are no products with columns.
    Gram,
    /// It is made sooner where the set is most of the columns.
    LastingGram,
    /// It is made sooner where a second-order solver would be cheap.
    GramForNewton,
    /// It is made from lists of each row's entries.
    SparseGram,
    /// It is made whole, in one read of the rows.
    TallGram,
    /// The same, from a sample of them.
    SampledGram,
    /// The same for the multinomial loss, by pairs of classes.
    PairedGram,
    /// The same for Cox's loss, as the rows' matrix less that of the risk sets' means.
    LoweredGram,
    /// It is kept although the rows' curvatures have changed.
    LaggedGram,
    /// Its columns are dealt out among the ranks.
    SharedGram,

    /// The preconditioner has a term for the direction that the columns share.
    RankOne,
    /// Conjugate gradients step past kinks, which saves a product.
    StraightSteps,
    /// Anderson's extrapolation goes before conjugate gradients.
    Anderson,
    /// A second-order solver is used. If this is forced, it is used at once.
    SecondOrder,
    /// First-order steps get another try as that grows costly.
    FirstOrderRetry,
    /// The second-order solver is the active-set method, rather than semismooth Newton.
    ActiveSet,
    /// That method starts with a wide proximal term.
    SingularStart,
    /// It probes coordinates that its step takes only near a kink.
    ProbeMargin,
    /// Its successive steps on one face are conjugate.
    ConjugateFaces,
    /// Several targets under groups go to Newton's method on the groups' norms. If this is forced, at once.
    Reweighting,

    /// The forcing term follows Eisenstat and Walker.
    AdaptiveForcing,
    /// Along a least-squares path, the first response at each lam is exact.
    ExactWarmStart,
    /// A solver goes past its forcing term while that is cheap.
    CheapSteps,
    /// A concave penalty is linearised anew within a response.
    Relinearising,
    /// The first model takes the damping that the loss asks for.
    FirstDamping,
    /// All rows get a share of the mean curvature.
    UniformDamping,
    /// Rows get the curvature of barriers at the loss's kinks.
    Barrier,

    /// From here on, nothing is chosen and all is only counted. Products with `A`, its transpose, or some
    /// columns.
    Products,
    /// Runs of proximal conjugate gradients.
    ConjugateGradients,
    /// Runs of semismooth Newton.
    SemismoothNewton,
}

pub struct Plan {
    forced: [Option<bool>; Choice::COUNT],
    counts: [AtomicU64; Choice::COUNT],
}

/// For kernels outside the default method. It forces nothing, and nobody reads its counts.
pub static UNPLANNED: Plan = Plan::new();

impl Default for Plan {
    fn default() -> Self {
        Self::new()
    }
}

impl Plan {
    pub const fn new() -> Self {
        Self { forced: [None; Choice::COUNT], counts: [const { AtomicU64::new(0) }; Choice::COUNT] }
    }

    /// All ranks must force the same.
    pub fn forcing(mut self, choice: Choice, is_taken: bool) -> Self {
        self.forced[choice as usize] = Some(is_taken);
        self
    }

    pub fn forced(&self, choice: Choice) -> Option<bool> {
        self.forced[choice as usize]
    }

    /// Whether to take a route that is possible, and that the caller would take `by_default` or not.
    pub fn allows(&self, choice: Choice, by_default: bool) -> bool {
        self.forced(choice).unwrap_or(by_default)
    }

    /// The same, for a caller that is about to act on the answer.
    pub fn takes(&self, choice: Choice, by_default: bool) -> bool {
        let is_taken = self.allows(choice, by_default);
        self.count(choice, usize::from(is_taken));
        is_taken
    }

    pub fn count(&self, choice: Choice, times: usize) {
        self.counts[choice as usize].fetch_add(times as u64, Ordering::Relaxed);
    }

    /// The names of all that has run, and how often.
    pub fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let all = Choice::VARIANTS.iter().zip(&self.counts);
        all.map(|(choice, count)| (choice.into(), count.load(Ordering::Relaxed)))
            .filter(|(_, count)| *count > 0)
    }

    /// The names of all that can be forced.
    pub fn choices() -> impl Iterator<Item = &'static str> {
        Choice::VARIANTS.iter().take_while(|&&choice| choice != Choice::Products).map(Into::into)
    }
}
