//! How far the next model may trust the rows' own curvatures, judged by which steps had to be shortened.

use super::Request;
use crate::base::tuning::{BARRIER, CAUTION, DAMPING_RATIO, LEAST_CURVATURE};
use crate::losses::Damping;

#[derive(Default)]
pub struct Caution {
    /// The share of its fallback that a row's curvature has at least. It rises while steps are too long.
    share: Option<f64>,
    /// How many have been. One alone is common, and no cause for a floor under all rows.
    overshoots: usize,
    /// The barrier at a loss's kinks, as a multiple of the gap. There is none until a step has been too long.
    barrier: f64,
}

impl Caution {
    /// Takes note of how the last step went.
    pub fn next(&mut self, request: Request) -> Damping {
        let Request { datafit, was_shortened, .. } = request;
        self.overshoots += usize::from(was_shortened);
        let least = if self.overshoots > 1 { CAUTION.0 } else { LEAST_CURVATURE };
        let share = match self.share {
            None => datafit.traits.first_damping,
            Some(last) if was_shortened => (last * DAMPING_RATIO).clamp(least, 1.0),
            Some(last) => (last / DAMPING_RATIO).max(LEAST_CURVATURE),
        };
        self.share = Some(share);
        if !datafit.traits.has_kinks {
            // Under a concave penalty, flat rows must be free to go far.
            let of_mean = if request.penalty.is_convex() { CAUTION.1 * self.owed() } else { 0.0 };
            return Damping { share, of_mean, barrier: 0.0 };
        }
        self.barrier = match was_shortened {
            true if self.overshoots == 1 => BARRIER.0,
            true => (self.barrier * DAMPING_RATIO).max(BARRIER.1),
            false => self.barrier / DAMPING_RATIO,
        };
        Damping { share, of_mean: 0.0, barrier: self.barrier * request.gaps.1.unwrap_or(request.at.value) }
    }

    /// The part of the share that is owed to steps that were too long.
    pub fn owed(&self) -> f64 {
        self.share.filter(|_| self.overshoots > 1).map_or(0.0, |share| share - LEAST_CURVATURE)
    }
}
