//! `(z - b)^2 / 2`.

use super::{Loss, Row};

pub struct Squared;

impl Loss for Squared {
    const MAX_CURVATURE: f64 = 1.0;
    const QUADRATIC: bool = true;

    #[inline(always)]
    fn at(&self, z: f64, b: f64) -> Row {
        Row { value: 0.5 * (b - z) * (b - z), slope: b - z, curvature: 1.0 }
    }

    #[inline(always)]
    fn gap(&self, z: f64, b: f64, u: f64) -> f64 {
        0.5 * (b - z - u) * (b - z - u)
    }
}
