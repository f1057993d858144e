//! `log(1 + exp(-b z))`, for `b` of -1 or 1.

use super::{Given, Kind, Loss, Row};
use crate::base::elementary::{exp, ln, ln_1p, ln_1p_of_share};

pub(super) fn build(given: Given) -> Option<Kind> {
    given.of_rows(Logistic)
}

pub struct Logistic;

impl Loss for Logistic {
    const MAX_CURVATURE: f64 = 0.25;
    const SMOOTH: bool = true;

    #[inline(always)]
    fn at(&self, z: f64, b: f64) -> Row {
        let margin = b * z;
        let small = exp(-margin.abs());
        let likelier = 1.0 / (1.0 + small);
        let (excess, wrong) = if margin < 0.0 { (-margin, likelier) } else { (0.0, small * likelier) };
        Row {
            value: excess + ln_1p_of_share(small),
            slope: b * wrong,
            curvature: small * likelier * likelier,
        }
    }

    #[inline(always)]
    fn gap(&self, z: f64, b: f64, u: f64) -> f64 {
        let p = b * u;
        let gap = self.at(z, b).value + u * z + p * ln(p.abs()) + (1.0 - p) * ln_1p(-p);
        if (0.0..=1.0).contains(&p) { gap } else { f64::INFINITY }
    }

    /// Exact if the two classes' slopes are exponentials of one rate, as they nearly are on the loss's tail.
    fn intercept_step(&self, [slope, size, curvature]: [f64; 3]) -> f64 {
        size / curvature * (slope / size).clamp(-1.0, 1.0).atanh()
    }
}
