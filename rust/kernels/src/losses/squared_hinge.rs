//! `max(0, 1 - b z)^2`, for `b` of -1 or 1.

use super::{Given, Kind, Loss, Row};

pub(super) fn build(given: Given) -> Option<Kind> {
    given.of_rows(SquaredHinge)
}

pub struct SquaredHinge;

impl Loss for SquaredHinge {
    const MAX_CURVATURE: f64 = 2.0;
    const KINKED: bool = true;

    #[inline(always)]
    fn at(&self, z: f64, b: f64) -> Row {
        let (short, curvature) = if b * z < 1.0 { (1.0 - b * z, 2.0) } else { (0.0, 0.0) };
        Row { value: short * short, slope: 2.0 * b * short, curvature }
    }

    #[inline(always)]
    fn gap(&self, z: f64, b: f64, u: f64) -> f64 {
        let (p, short) = (b * u, 1.0 - b * z);
        let gap = if short > 0.0 { (short - 0.5 * p) * (short - 0.5 * p) } else { p * (0.25 * p - short) };
        if p >= 0.0 { gap } else { f64::INFINITY }
    }

    #[inline(always)]
    fn clearance(&self, z: f64, b: f64) -> f64 {
        (b * z - 1.0).max(0.0)
    }
}
