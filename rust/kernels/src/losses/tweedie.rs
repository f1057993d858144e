//! Half of Tweedie's deviance with the log link, for a power `p` from 1 (Poisson) to 2 (Gamma).
//!
//! Its slope is a *falling* term `b exp((1 - p) z)` less a *rising* one `exp((2 - p) z)`. At either end of
//! the range, one of them is constant.
use super::{Given, Kind, Loss, Row};
use crate::base::elementary::{exp, ln, ln_1p};

pub(super) fn build(given: Given) -> Option<Kind> {
    let &[power, typical] = given.settings else { return None };
    match power {
        1.0 => given.of_rows(Tweedie::<false, true> { power, typical }),
        2.0 => given.of_rows(Tweedie::<true, false> { power, typical }),
        _ => given.of_rows(Tweedie::<true, true> { power, typical }),
    }
}

pub struct Tweedie<const FALLS: bool, const RISES: bool> {
    pub power: f64,
    /// The curvature at the mean target.
    pub typical: f64,
}

impl<const FALLS: bool, const RISES: bool> Tweedie<FALLS, RISES> {
    #[inline(always)]
    fn rates(&self) -> (f64, f64) {
        (self.power - 1.0, 2.0 - self.power)
    }

    #[inline(always)]
    fn terms(&self, z: f64, b: f64) -> (f64, f64) {
        let (fall, rise) = self.rates();
        (if FALLS { (b * exp(-fall * z)).min(1e260) } else { b }, if RISES { exp(rise * z) } else { 1.0 })
    }
}

/// The Fenchel-Young gap of an exponential whose slope is taken `1 + change` times, over its value.
#[inline(always)]
fn divergence(change: f64) -> f64 {
    let change = if change > -1.0 - 1e-12 { change.max(-1.0) } else { f64::NAN };
    let gap = (1.0 + change) * ln_1p(change) - change;
    if gap.is_nan() { f64::INFINITY } else { gap }
}

impl<const FALLS: bool, const RISES: bool> Loss for Tweedie<FALLS, RISES> {
    const MAX_CURVATURE: f64 = f64::INFINITY;
    const SMOOTH: bool = true;

    #[inline(always)]
    fn at(&self, z: f64, b: f64) -> Row {
        let ((falling, rising), (fall, rise)) = (self.terms(z, b), self.rates());
        let value = if FALLS { falling * fall.recip() } else { -b * z }
            + if RISES { rising * rise.recip() } else { z };
        Row { value, slope: falling - rising, curvature: fall * falling + rise * rising }
    }

    /// An upper bound, from sharing `u` between the terms as a Newton step would. Exact if one is constant.
    #[inline(always)]
    fn gap(&self, z: f64, b: f64, u: f64) -> f64 {
        let ((falling, rising), (fall, rise)) = (self.terms(z, b), self.rates());
        let step = (falling - rising - u) / (fall * falling + rise * rising).max(f64::MIN_POSITIVE);
        let of_falling =
            if FALLS && falling > 0.0 { falling * fall.recip() * divergence(-fall * step) } else { 0.0 };
        of_falling
            + if RISES { rising.max(f64::MIN_POSITIVE) * rise.recip() * divergence(rise * step) } else { 0.0 }
    }

    fn max_curvature(&self) -> f64 {
        self.typical
    }

    #[inline(always)]
    fn constant(&self, b: f64) -> f64 {
        let (fall, rise) = self.rates();
        match (FALLS, RISES) {
            (false, _) => b * ln(b) - b,
            (_, false) => -ln(b) - 1.0,
            _ if b > 0.0 => -exp(rise * ln(b)) / (fall * rise),
            _ => 0.0,
        }
    }

    fn cancellation(&self) -> f64 {
        let (fall, rise) = self.rates();
        if FALLS && RISES { (fall * rise).recip() } else { 1.0 }
    }

    /// Exact, but for rounding: the two terms' sums follow from those given.
    fn intercept_step(&self, [slope, _, curvature]: [f64; 3]) -> f64 {
        let rising = (curvature - self.rates().0 * slope).max(0.0);
        (slope / rising).max(-1.0).ln_1p()
    }
}
