//! `r^2 / 2` of the residual `r` up to `delta`, and then `delta |r| - delta^2 / 2`.
use super::{Given, Kind, Loss, Row};

pub(super) fn build(given: Given) -> Option<Kind> {
    let &[delta] = given.settings else { return None };
    given.of_rows(Huber { delta })
}

pub struct Huber {
    pub delta: f64,
}

impl Loss for Huber {
    const MAX_CURVATURE: f64 = 1.0;
    const KINKED: bool = true;
    const FIRST_DAMPING: f64 = 1.0;

    #[inline(always)]
    fn at(&self, z: f64, b: f64) -> Row {
        let slope = (b - z).max(-self.delta).min(self.delta);
        Row { value: slope * (b - z - 0.5 * slope), slope, curvature: if slope == b - z { 1.0 } else { 0.0 } }
    }

    #[inline(always)]
    fn gap(&self, z: f64, b: f64, u: f64) -> f64 {
        let slope = self.at(z, b).slope;
        let gap = (slope - u) * (b - z - 0.5 * (slope + u));
        if u.abs() <= self.delta * (1.0 + 1e-12) { gap } else { f64::INFINITY }
    }

    /// That of the least parabola above the loss.
    #[inline(always)]
    fn fallback(&self, z: f64, b: f64, slope: f64) -> f64 {
        slope.abs() / (b - z).abs().max(self.delta)
    }

    #[inline(always)]
    fn clearance(&self, z: f64, b: f64) -> f64 {
        ((b - z).abs() - self.delta).max(0.0)
    }
}
